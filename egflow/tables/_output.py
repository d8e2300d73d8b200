"""Writing predictions as CSV."""

import csv
import io
from collections.abc import Callable
from typing import Any

from egflow._support.progress import Bars
from egflow.tables._cells import as_text
from egflow.tables._model import Model, predict_chunks
from egflow.tables._new_rows import NewRows


def write_predictions(
    model: Model, rows: NewRows, write: Callable[[str], object], bars: Bars | None
) -> None:
    """The kept columns, the prediction, and a classifier's probabilities; a line for each row."""
    header = [*rows.kept_names, "prediction", *(f"probability_{name}" for name in model.classes)]
    write(_as_csv([[name] for name in header]))
    for part in predict_chunks(model, rows, bars):
        write(_as_csv([*part.kept, part.values.tolist(), *part.probabilities.T.tolist()]))


def _as_csv(columns: list[list[Any]]) -> str:
    cells = [[as_text(v) if isinstance(v, str) else v for v in column] for column in columns]

    def lines(quoting: Any) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n", quoting=quoting).writerows(zip(*cells, strict=True))
        return text.getvalue()

    plain = lines(csv.QUOTE_MINIMAL)
    # Older Pythons leave a carriage return unquoted, and readers would end the row there.
    return lines(csv.QUOTE_NONNUMERIC) if "\r" in plain else plain
