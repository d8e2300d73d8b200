"""The horizontal axis of a path, and the choice of variables to name."""

from collections.abc import Sequence
from numbers import Integral
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from egflow._support.arrays import Floats, Indices
from egflow.plot._style import prominent

Against = Literal["norm", "time"]
Variables = Sequence[int | str] | Indices | None

_LABELS = {"norm": "size of the model, ‖β‖₁", "time": "time, t"}


def check_against(against: str) -> None:
    if against not in _LABELS:
        raise ValueError(f'against must be "norm" or "time", not {against!r}')


def positions(against: Against, times: Floats, coefs: Floats) -> Floats:
    return times if against == "time" else np.abs(coefs).sum(axis=1)


def finish_axis(ax: Axes, against: Against, end: float) -> None:
    ax.set_xlabel(_LABELS[against])
    ax.set_xlim(0, 1.01 * end or 1.0)  # a path may end with a vertical stretch


def choose(variables: Variables, names: Sequence[str], coefs: Floats, limit: int = 10) -> Indices:
    """The indices of the variables asked for, or else of the most prominent."""
    if variables is None:
        return prominent(coefs, limit)
    wanted = [variables] if isinstance(variables, str | Integral) else variables
    return np.array([_index(variable, names) for variable in wanted], dtype=np.intp)


def _index(variable: object, names: Sequence[str]) -> int:
    if isinstance(variable, str) and variable in names:
        return names.index(variable)
    if isinstance(variable, Integral) and 0 <= int(variable) < len(names):
        return int(variable)
    raise ValueError(f"variables has {variable!r}: not a name, nor an index below {len(names)}")
