"""A fitted model together with the encoding of its table."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from egflow._support.arrays import Floats
from egflow._support.progress import Bars
from egflow.losses import family_of
from egflow.tables._options import ReadOptions
from egflow.tables.schema._columns import Column, NumberColumn, Offset, variables_of
from egflow.tables.schema._new_rows import NewRows


class TableWarning(UserWarning):
    """Something in a table was filled in, skipped or guessed.

    Examples
    --------
    >>> import tempfile
    >>> from egflow.cli import main
    >>> from egflow.tables import load_model
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = f"{folder}/model.json"
    ...     main(["fit", "--alpha=1", "--max-features=1", "--out", file], standalone_mode=False)
    ...     model = load_model(file)
    Gaussian model of target, from 442 rows...
    >>> import pandas as pd
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     predictions = model.predict(pd.DataFrame({"bmi": [0.0, None]}))
    >>> caught[0].category is TableWarning
    True
    """


class Predictions(NamedTuple):
    """For one chunk of rows."""

    values: Any  # numbers, or the likeliest classes
    probabilities: Floats  # a column for each class
    kept: list[list[Any]]  # the cells of the columns that were asked for


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What ``egflow fit`` finds. Get one from `load_model`.

    Attributes
    ----------
    family : {"gaussian", "huber", "poisson", "logistic", "multinomial"}
    target : str
    classes : tuple of str
        Empty for a regression. A logistic model gives the log-odds of the second.
    variables : tuple of str
    coefficients : array of shape (k, p)
        In the units of the table; k is 1, or the number of classes of a multinomial model.
    intercepts : array of shape (k,)
    training : mapping
        How the model was chosen: ``alpha``, ``t``, ``cv_score`` and more.
    na : tuple of str
        The markers of an empty cell that were named in training. They hold for new rows too.
    default_na : bool
        False if the usual markers were turned off in training, and so are for new rows.

    Examples
    --------
    >>> import tempfile
    >>> from egflow.cli import main
    >>> from egflow.tables import load_model
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = f"{folder}/model.json"
    ...     main(["fit", "--alpha=1", "--max-features=1", "--out", file], standalone_mode=False)
    ...     model = load_model(file)
    Gaussian model of target, from 442 rows...
    >>> import pandas as pd
    >>> average, heavy = model.predict(pd.DataFrame({"bmi": [0.0, 0.1]}))
    >>> print(round(average), heavy > average)
    152 True
    """

    family: str
    target: str
    columns: tuple[Column, ...]
    coefficients: Floats
    intercepts: Floats
    classes: tuple[str, ...]
    offset: Offset | None
    training: Mapping[str, Any]
    na: tuple[str, ...] = ()
    default_na: bool = True

    @property
    def variables(self) -> tuple[str, ...]:
        return variables_of(self.columns)

    def predict(self, table: Any, *, options: ReadOptions | None = None) -> Any:
        """The expected target, or the likeliest class, of each row of a file or data frame.

        Columns are matched by name, and only those with a coefficient other than zero are
        needed. Empty cells and unseen levels are reported by a `TableWarning`.
        """
        return np.concatenate([part.values for part in self._predict_all(table, options)])

    def predict_proba(self, table: Any, *, options: ReadOptions | None = None) -> Floats:
        """As `predict`, but the probability of each of `classes`, in shape (n, classes)."""
        if not self.classes:
            raise ValueError(f"a {self.family} model has no classes; use predict")
        return np.concatenate([part.probabilities for part in self._predict_all(table, options)])

    def __repr__(self) -> str:
        chosen = np.count_nonzero(self.coefficients.any(axis=0))
        return (
            f"<{self.family} model of {self.target!r}: {chosen} of {len(self.variables)} variables>"
        )

    def _predict_all(self, table: Any, options: ReadOptions | None) -> list[Predictions]:
        rows = open_rows(self, table, options)
        rows.scan(None)
        for note in rows.notes:
            warnings.warn(note, TableWarning, stacklevel=3)
        return list(predict_chunks(self, rows, None))


def open_rows(
    model: Model, table: Any, options: ReadOptions | None, keep: tuple[str, ...] = ()
) -> NewRows:
    decimals = {c.decimal for c in model.columns if isinstance(c, NumberColumn) and c.decimal}
    decimal = decimals.pop() if len(decimals) == 1 else None
    options = options or ReadOptions()
    default_na = model.default_na and options.default_na
    options = replace(options, na=(*model.na, *options.na), default_na=default_na)
    return NewRows(table, options, _needed(model)[0], model.offset, keep, decimal)


def predict_chunks(model: Model, rows: NewRows, bars: Bars | None) -> Iterator[Predictions]:
    """The predictions for rows that have been scanned."""
    coefficients, loss = _needed(model)[1], family_of(model.family).make()
    for batch, chunk in rows.batches(bars, "Predicting"):
        kept = [chunk.column(position).to_pylist() for position in rows.kept]
        with np.errstate(over="ignore", invalid="ignore"):
            linear = batch.X @ coefficients.T + model.intercepts + batch.offset[:, None]
            mean = linear if model.classes else loss.mean(linear)
        if (overflow := ~np.isfinite(mean).all(axis=1)).any():
            place = rows.source.place(chunk.lines[overflow.argmax()])
            raise rows.source.error(f"the prediction for {place} overflows. Check its values.")
        if not model.classes:
            yield Predictions(mean[:, 0], mean[:, :0], kept)
            continue
        # One column is the log-odds of the second class, and its negative that of the first.
        probabilities = loss.mean(linear * [-1, 1] if linear.shape[1] == 1 else linear)
        likeliest = np.array(model.classes)[probabilities.argmax(axis=1)]
        yield Predictions(likeliest, probabilities, kept)


def _needed(model: Model) -> tuple[list[Column], Floats]:
    """The columns that a prediction depends on, and their coefficients."""
    owner = np.repeat(range(len(model.columns)), [len(c.variables) for c in model.columns])
    needed = np.unique(owner[model.coefficients.any(axis=0)])
    return [model.columns[at] for at in needed], model.coefficients[:, np.isin(owner, needed)]
