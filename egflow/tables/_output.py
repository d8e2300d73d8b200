"""Writing predictions as CSV."""

import csv
from typing import Any, TextIO

from egflow._support.progress import Bars
from egflow.tables._cells import as_text
from egflow.tables._model import Model, predict_chunks
from egflow.tables._new_rows import NewRows


def write_predictions(model: Model, rows: NewRows, out: TextIO, bars: Bars | None) -> None:
    """The kept columns, the prediction, and a classifier's probabilities; a line for each row."""
    writer = csv.writer(out, lineterminator="\n")
    header = [*rows.kept_names, "prediction", *(f"probability_{name}" for name in model.classes)]
    writer.writerow(_as_cells(header))
    for part in predict_chunks(model, rows, bars):
        columns = [*part.kept, part.values.tolist(), *part.probabilities.T.tolist()]
        writer.writerows(zip(*map(_as_cells, columns), strict=True))


def _as_cells(values: list[Any]) -> list[Any]:
    return [as_text(value) if isinstance(value, str) else value for value in values]
