"""A whole table as arrays."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from egflow._support.arrays import Floats
from egflow.tables._progress import Progress
from egflow.tables._source import ReadOptions
from egflow.tables._training import Roles, TrainingTable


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
    progress: Progress | None = None,
) -> Dataset:
    """Read a CSV, TSV, Parquet or xlsx file, or a data frame, for a regression on `target`.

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
    roles = Roles(target, _names(drop), _names(categorical))
    training = TrainingTable(table, roles, options, "gaussian")
    training.survey(progress)
    X, y, _ = training.load(progress)
    return Dataset(X, y, training.variables, training.target.name, tuple(training.notes))


def _names(names: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
