"""The horizontal axis of a path, and the choice of variables to name."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from egflow._support.arrays import Floats, Indices
from egflow.plot._style import prominent
from egflow.plot._text import plain

Against = Literal["norm", "time"]
Variables = Sequence[int | str] | Indices | None
Labels = Sequence[str] | Mapping[Any, str] | None

_LABELS = {"norm": r"size of the model, $\Vert\beta\Vert_1$", "time": "time, $t$"}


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


def label_variables(labels: Labels, names: Sequence[str], chosen: Iterable[int]) -> list[str]:
    """The text for each chosen variable: the author's label, or else its name as plain text."""
    own = own_labels(labels, names)
    return [own[d] if d in own else plain(names[d]) for d in chosen]


def own_labels(labels: Labels, names: Sequence[str]) -> dict[int, str]:
    """The author's labels, by the index of their variable."""
    if labels is None:
        return {}
    if isinstance(labels, Mapping):
        return {_index(key, names, "labels"): str(label) for key, label in labels.items()}
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise ValueError(f"labels must be a list or a dict, not {labels!r}")
    own = dict(enumerate(map(str, labels)))
    if len(own) != len(names):
        raise ValueError(
            f"labels has {len(own)} entries for {len(names)} variables: give one for each, or a "
            "dict from name or index to label"
        )
    return own


def _index(variable: object, names: Sequence[str], argument: str = "variables") -> int:
    if isinstance(variable, str) and variable in names:
        return names.index(variable)
    if isinstance(variable, Integral) and 0 <= int(variable) < len(names):
        return int(variable)
    raise ValueError(f"{argument} has {variable!r}: not a name, nor an index below {len(names)}")
