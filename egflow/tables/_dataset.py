"""A whole table as arrays."""

from collections.abc import Iterable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from egflow._support.arrays import Floats
from egflow._support.progress import Bars
from egflow.tables._options import ReadOptions

# The paper's names, which for the six blood serum measurements are not scikit-learn's.
_DIABETES_NAMES = ("age", "sex", "bmi", "bp", "tc", "ldl", "hdl", "tch", "ltg", "glu")


@dataclass(frozen=True)
class Dataset:
    """A table as numbers, in the units of the file.

    Attributes
    ----------
    X : array of shape (n, p)
    y : array of shape (n,)
    names : tuple of str
        Of the p variables; an indicator is called ``column=level``.
    target : str
    notes : tuple of str
        Sentences that tell what was filled in, skipped or left out.

    Examples
    --------
    >>> import pandas as pd
    >>> data = read_table(pd.DataFrame({"dose": [1, 2, 3], "effect": [2, None, 7]}), "effect")
    >>> data.y, data.notes
    (array([2., 7.]), ("Dropped 1 row with no value of 'effect'.",))
    """

    X: Floats
    y: Floats
    names: tuple[str, ...]
    target: str
    notes: tuple[str, ...] = ()


def read_table(
    table: Any,
    target: str,
    *,
    drop: Iterable[str] = (),
    categorical: Iterable[str] = (),
    options: ReadOptions | None = None,
    progress: Bars | None = None,
) -> Dataset:
    """Read a text or Parquet file, a workbook or a data frame, for a regression on `target`.

    Parameters
    ----------
    table : path or pandas data frame
    target : str
        A column of numbers. Rows where it is empty are dropped.
    drop : iterable of str
        Columns to leave out.
    categorical : iterable of str
        Columns to turn into indicators, whatever they hold.
    options : ReadOptions, optional
    progress : callable, optional
        Makes a progress bar, as ``tqdm.tqdm`` does.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"size": [1, None, 3], "side": ["N", "S", "S"], "y": [2, 4, 7]})
    >>> data = read_table(frame, "Y")
    >>> data.names, data.X.tolist()
    (('size', 'side=S'), [[1.0, 0.0], [2.0, 1.0], [3.0, 1.0]])
    """
    from egflow.tables.schema._training import Roles, TrainingTable  # Arrow is slow to load

    roles = Roles(target, _names(drop), _names(categorical))
    training = TrainingTable(table, roles, options, "gaussian")
    training.scan(progress)
    X, y, _ = training.load(progress)
    return Dataset(X, y, training.variables, training.target.name, tuple(training.notes))


def diabetes() -> Dataset:
    """The numbers of scikit-learn's ``load_diabetes``, without the wait for its import."""
    package = find_spec("sklearn")
    folder = Path((package and package.origin) or "").parent / "datasets" / "data"
    try:
        raw = np.loadtxt(folder / "diabetes_data_raw.csv.gz")
        y = np.loadtxt(folder / "diabetes_target.csv.gz")
        X = (raw - raw.mean(axis=0)) / raw.std(axis=0) / len(y) ** 0.5  # its rounding, too
    except OSError:  # scikit-learn does not promise where its files are
        from sklearn.datasets import load_diabetes

        X, y = load_diabetes(return_X_y=True)
    return Dataset(X, y, _DIABETES_NAMES, "target")


def _names(names: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
