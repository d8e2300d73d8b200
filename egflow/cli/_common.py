"""What the commands share: the arguments that name a table, and ways of printing."""

import functools
import json
import math
import os
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from egflow._support.files import check_destination
from egflow._support.messages import Parameter, render
from egflow._support.progress import terminal_bar

if TYPE_CHECKING:
    from egflow.tables import Dataset, ReadOptions

Command = Callable[..., Any]

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")

_READING_OPTIONS = [
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook.  [default: detected]"),
    click.option("--encoding", metavar="NAME", help="Such as cp1250.  [default: detected]"),
    click.option("--separator", metavar="CHAR", help="Or 'tab' or 'space'.  [default: detected]"),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="The decimal separator.  [default: detected]",
    ),
    click.option(
        "--na", metavar="MARKER", multiple=True, help="Marks a missing value; may be repeated."
    ),
    click.option(
        "--no-default-na", is_flag=True, help="NA, null, ? and so on are values, unless in --na."
    ),
    click.option("--no-header", is_flag=True, help="Call the unnamed columns x1, x2, ..."),
]
_COLUMN_OPTIONS = [
    click.option("--target", metavar="COLUMN", help="The column of FILE to predict."),
    click.option("--drop", metavar="COLUMN", multiple=True, help="Leave out; may be repeated."),
    click.option(
        "--categorical",
        metavar="COLUMN",
        multiple=True,
        help="Turn into indicators even if it holds numbers; may be repeated.",
    ),
]


@dataclass(frozen=True)
class TableArguments:
    """The table that the user named; without a file, scikit-learn's diabetes data."""

    file: Path | None
    target: str
    drop: tuple[str, ...]
    categorical: tuple[str, ...]
    options: "ReadOptions"

    @property
    def title(self) -> str:
        return "diabetes" if self.file is None else self.file.name

    def source(self) -> Any:
        if self.file is not None:
            return self.file
        import pandas as pd

        from egflow.tables import diabetes

        data = diabetes()
        return pd.DataFrame(data.X, columns=data.names).assign(**{data.target: data.y})

    def load(self) -> "Dataset":
        from egflow.tables import diabetes, read_table

        if self.file is None and not self.drop and not self.categorical:
            return diabetes()  # as it is, it needs neither pandas nor Arrow
        data = read_table(
            self.source(),
            self.target,
            drop=self.drop,
            categorical=self.categorical,
            options=self.options,
            progress=terminal_bar,
        )
        print_notes(data.notes)
        return data


def reading_options(command: Command) -> Command:
    """Add the options for an ambiguous file, and pass them on as `options`."""

    @functools.wraps(command)
    def run(*, separator: Any, decimal: Any, no_header: bool, **others: Any) -> Any:
        from egflow.tables import ReadOptions

        options = ReadOptions(
            sheet=others.pop("sheet"),
            encoding=others.pop("encoding"),
            separator={"tab": "\t", "\\t": "\t", "space": " "}.get(separator, separator),
            decimal={"point": ".", "comma": ","}.get(decimal),
            na=others.pop("na"),
            header=not no_header,
            default_na=not others.pop("no_default_na"),
        )
        return command(options=options, **others)

    return decorated(run, _READING_OPTIONS)


def table_arguments(command: Command) -> Command:
    """Add ``[FILE --target COLUMN]`` and its options, and pass them on as `table`."""

    @functools.wraps(command)
    def run(
        *, file: Any, target: Any, drop: Any, categorical: Any, options: Any, **others: Any
    ) -> Any:
        if file is not None and target is None and not others.get("cov"):
            raise click.UsageError("Name the column to predict with --target.")
        if file is None and target is not None:
            raise click.UsageError("--target needs a FILE.")
        table = TableArguments(
            file, "target" if file is None else target, drop, categorical, options
        )
        return command(table=table, **others)

    file_argument = click.argument("file", required=False, type=click.Path(path_type=Path))
    return decorated(reading_options(run), [file_argument, *_COLUMN_OPTIONS])


def decorated(command: Command, decorators: Sequence[Callable[[Command], Command]]) -> Command:
    for decorator in reversed(decorators):
        command = decorator(command)
    return command


def check_output(
    path: str | os.PathLike[str] | None,
    suffixes: Sequence[str] = (),
    table: TableArguments | None = None,
    *,
    others: Iterable[Path | None] = (),
) -> None:
    """Refuse, before the long work, an output that cannot be written or would replace an input."""
    if path is None:
        return
    final = check_destination(path)
    if suffixes and final.suffix.lower() not in suffixes:
        raise ValueError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")
    if not os.access(final.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: its folder is read-only")
    for other in filter(None, [table.file if table else None, *others]):
        if final.exists() and other.exists() and final.samefile(other):
            raise ValueError(f"cannot write {path}: it is an input of this command")


def in_flags_of(command: click.Command | None, problem: BaseException | str) -> str:
    """An error, a warning or a note, with the command's flags for the parameters that have one."""
    flags = {option.name: option.opts[0] for option in command.params} if command else {}
    return render(problem, lambda parameter: as_flag(parameter, flags.get(parameter.name)), str)


def as_flag(parameter: Parameter, flag: str | None) -> str:
    """The parameter as it is typed with this flag; without one, as in Python."""
    value = parameter.value
    if flag is None:
        return str(parameter)
    if value is None or value is True:
        return flag
    return f"{flag} {value:g}" if isinstance(value, float) else f"{flag} {value}"


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        click.echo(f"Note: {note}", err=True)


def print_json(value: Any) -> None:
    click.echo(json.dumps(_jsonable(value), indent=2, allow_nan=False))


def _jsonable(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def print_columns(rows: Iterable[Sequence[Any]], header: Sequence[str] | None = None) -> None:
    """An aligned table, with the columns that hold numbers set to the right."""
    body = [list(row) for row in rows]
    texts = [[f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in r] for r in body]
    lines = [list(header), *texts] if header else texts
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    numeric = {at for row in body for at, cell in enumerate(row) if isinstance(cell, int | float)}
    for line in lines:
        gaps = [" " * (width - _width(text)) for text, width in zip(line, widths, strict=True)]
        cells = [gaps[at] + t if at in numeric else t + gaps[at] for at, t in enumerate(line)]
        click.echo("  ".join(cells).rstrip())


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(unicodedata.combining(character) > 0 for character in text)
