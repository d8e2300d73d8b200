"""`--cov` and `--xy`: a least-squares problem typed as its moments, in place of a table."""

import functools
import math
import re
from typing import TYPE_CHECKING, Any, NamedTuple

import click
from click.core import ParameterSource

from egflow.cli._common import Command, TableArguments, decorated, table_arguments

if TYPE_CHECKING:
    from egflow import LeastSquares

Rows = list[list[float]]


class GivenProblem(NamedTuple):
    """Moments have no target and no number of rows."""

    problem: "LeastSquares"
    title: str
    target: str | None = None
    n_samples: int | None = None


class Moments(NamedTuple):
    cov: Rows
    xy: list[float]


def load_problem(table: TableArguments, moments: Moments | None) -> GivenProblem:
    """The moments as they are, or else the table, standardised."""
    from egflow import LeastSquares

    if moments:
        return GivenProblem(LeastSquares.from_moments(*moments), "the given moments")
    data = table.load()
    problem = LeastSquares.standardized(data.X, data.y, names=data.names)
    return GivenProblem(problem, table.title, data.target, len(data.y))


def problem_arguments(command: Command) -> Command:
    """Add a table's arguments, `--cov` and `--xy`, and pass them on as `table` and `moments`."""

    @functools.wraps(command)
    def run(*, cov: Rows | None, xy: Rows | None, **others: Any) -> Any:
        if cov is None and xy is None:
            return command(moments=None, **others)
        if cov is None or xy is None:
            raise click.UsageError("--cov and --xy need each other.")
        _refuse_table_arguments({"cov", "xy", *others})
        return command(moments=_moments(cov, xy), **others)

    cov_option = click.option(
        "--cov",
        metavar="ROWS",
        callback=_parse_rows,
        help='In place of FILE: X\'X/n, such as "1 .25; .25 1".',
    )
    xy_option = click.option(
        "--xy", metavar="ROW", callback=_parse_rows, help='With --cov: X\'y/n, such as "4 1.5".'
    )
    return table_arguments(decorated(run, [cov_option, xy_option]))


def _refuse_table_arguments(others: set[str]) -> None:
    """Every parameter of the command but the `others` describes a table."""
    context = click.get_current_context()
    for parameter in context.command.params:
        name = str(parameter.name)
        if name not in others and context.get_parameter_source(name) != ParameterSource.DEFAULT:
            given = "FILE" if name == "file" else parameter.opts[0]
            raise click.UsageError(
                f"--cov and --xy take the place of a table, so {given} cannot go with them. "
                "Put quotes around each list of numbers."
            )


def _moments(cov: Rows, xy: Rows) -> Moments:
    for number, row in enumerate(cov, 1):
        if len(row) != len(cov):
            raise click.UsageError(
                f"--cov must be square, with ';' between its rows, but row {number} of "
                f"{len(cov)} has length {len(row)}."
            )
    vector = [entry for row in xy for entry in row]
    if len(vector) != len(cov) or len(xy) not in (1, len(vector)):
        raise click.UsageError(
            f"--xy must be one row of length {len(cov)}, as --cov is {len(cov)} by {len(cov)}."
        )
    if not any(vector):
        raise click.UsageError("--xy is zero, so the path never leaves zero.")
    return Moments(cov, vector)


def _parse_rows(context: click.Context, option: click.Parameter, text: str | None) -> Rows | None:
    """Brackets and commas are allowed, so that a printed matrix can be pasted."""
    if text is None:
        return None
    lines = re.split(r"[;\n\]]", text.replace("−", "-"))
    rows = [words for line in lines if (words := re.findall(r"[^\s,()\[]+", line))]
    if not rows:
        raise click.BadParameter("it holds no numbers.")
    return [[_parse_number(word) for word in row] for row in rows]


def _parse_number(word: str) -> float:
    numerator, slash, denominator = word.partition("/")
    try:
        number = float(numerator) / (float(denominator) if slash else 1.0)
    except (ValueError, ZeroDivisionError):
        number = math.nan
    if not math.isfinite(number):
        raise click.BadParameter(f"{word!r} is not a finite number, such as -0.25 or 1/4.")
    return number
