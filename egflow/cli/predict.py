"""`egflow predict`."""

import csv
import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from egflow._support.console import visible
from egflow._support.files import atomic_write
from egflow._support.progress import terminal_bar
from egflow.cli._common import check_output, print_notes, reading_options

if TYPE_CHECKING:
    from egflow.tables import Model, NewRows, ReadOptions


@click.command()
@click.argument("model_file", metavar="MODEL", type=click.Path(path_type=Path))
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), help="Write the CSV here, not to stdout.")
@click.option(
    "--keep", metavar="COLUMN", multiple=True, help="Copy to the output; may be repeated."
)
@reading_options
def predict(
    model_file: Path, file: Path, out: Path | None, keep: tuple[str, ...], options: "ReadOptions"
) -> None:
    """Apply a model from `egflow fit` to a table, and write CSV.

    Columns are matched by name. The output has a line for each row of FILE, with the prediction
    and, for a classifier, the probability of each class.
    """
    from egflow.tables import load_model, open_rows

    check_output(out, others=[model_file, file])
    if out is not None and out.suffix.lower() in (".xlsx", ".parquet", ".tsv", ".json"):
        raise ValueError(f"cannot write {out}: predictions are CSV, so end the name in .csv")
    model = load_model(model_file)
    rows = open_rows(model, file, options, keep)
    rows.scan(terminal_bar)
    print_notes(rows.notes)
    if out is None:
        with _standard_output() as write:
            _write_predictions(model, rows, write)
    else:
        with atomic_write(out) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
            _write_predictions(model, rows, stream.write)
        click.echo(f"Wrote {out}", err=True)


def _write_predictions(model: "Model", rows: "NewRows", write: Callable[[str], object]) -> None:
    """The kept columns, the prediction, and a classifier's probabilities; a line for each row."""
    from egflow.tables import predict_chunks

    kept = [rows.source.names[position] for position in rows.kept]
    header = [*kept, "prediction", *(f"probability_{name}" for name in model.classes)]
    write(_as_csv([[name] for name in header]))
    for part in predict_chunks(model, rows, terminal_bar):
        write(_as_csv([*part.kept, part.values.tolist(), *part.probabilities.T.tolist()]))


def _as_csv(columns: list[list[Any]]) -> str:
    from egflow.tables import as_text

    cells = [[as_text(v) if isinstance(v, str) else v for v in column] for column in columns]

    def lines(quoting: Any) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n", quoting=quoting).writerows(zip(*cells, strict=True))
        return text.getvalue()

    plain = lines(csv.QUOTE_MINIMAL)
    # Older Pythons leave a carriage return unquoted, and readers would end the row there.
    return lines(csv.QUOTE_NONNUMERIC) if "\r" in plain else plain


@contextmanager
def _standard_output() -> Iterator[Callable[[str], None]]:
    """Writes UTF-8, and tells if a cell had to change: even a pipe may end in a terminal."""
    changed = False

    def write(text: str) -> None:
        nonlocal changed
        shown = visible(text)
        changed |= shown != text
        sys.stdout.write(shown)

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    yield write
    sys.stdout.flush()
    if changed:
        print_notes(["Control characters are printed as escapes; --out keeps them as they are."])
