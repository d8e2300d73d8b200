"""`egflow reproduce`: the paper's figures, its table of real data, and its claims."""

import textwrap
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from egflow.cli._common import json_option, print_json, print_notes, reading_options

if TYPE_CHECKING:
    from egflow.experiments import Reproduction
    from egflow.tables import Dataset, ReadOptions


@click.command(short_help="Run the paper's experiments again, and test its claims.")
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="egflow-reproduction",
    metavar="DIR",
    show_default=True,
    help="For the figures, the CSV files, the page and the saved results.",
)
@click.option("--reps", default=3, metavar="N", show_default=True, help="The paper has 5001.")
@click.option("--jobs", default=-1, metavar="N", help="Processes.  [default: one on each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the workers of a Dask scheduler.")
@click.option("--seed", default=0, metavar="N", show_default=True, help="Of the random data.")
@click.option(
    "--stop",
    type=click.Choice(["loss", "gradient"]),
    default="loss",
    show_default=True,
    help="What stops descent: the loss, as in the paper, or the gradient, as in its scripts.",
)
@click.option(
    "--flow/--no-flow",
    default=True,
    help="Whether the simulations include the exact flow, which no claim needs and is the slowest.",
)
@click.option(
    "--table",
    "files",
    type=click.Path(path_type=Path),
    multiple=True,
    metavar="FILE",
    help="For real-data; may be repeated.  [default: diabetes]",
)
@click.option("--target", "targets", multiple=True, metavar="COLUMN", help="One for each --table.")
@click.option(
    "--drop",
    multiple=True,
    metavar="[FILE:]COLUMN",
    help="Leave out; may be repeated. With several tables, name the FILE too.",
)
@reading_options
@json_option
def reproduce(
    names: tuple[str, ...],
    files: tuple[Path, ...],
    targets: tuple[str, ...],
    drop: tuple[str, ...],
    options: "ReadOptions",
    as_json: bool,
    **settings: Any,
) -> None:
    """Redraw the paper's figures and its table, and set its claims beside the measurements.

    Runs the studies NAME, by default all. Results are saved as they come: run the same command
    again to resume, or with a larger --reps to add repetitions.

    \b
    Paths:        demo  correlated  diabetes  gradients  flavors  momentum
    Simulations:  sweep-p  stopping  sweep-p40  sweep-rho50  sweep-rho100  sweep-rho200
    Tables:       real-data
    """
    from egflow import experiments

    tables = _read_tables(files, targets, drop, options)
    try:
        result = experiments.reproduce(names, tables=tables, progress=True, **settings)
    except KeyboardInterrupt:
        click.echo("\nWhat was finished is saved. Run the same command to resume.", err=True)
        raise
    if as_json:
        claims = {name: [c._asdict() for c in found] for name, found in result.claims.items()}
        print_json({"claims": claims, "page": result.page})
    else:
        _print_claims(result)


def _read_tables(
    files: tuple[Path, ...], targets: tuple[str, ...], drop: tuple[str, ...], options: "ReadOptions"
) -> dict[str, "Dataset"]:
    from egflow.tables import read_table

    if len(files) != len(targets):
        raise click.UsageError("Give one --target for each --table, in the same order.")
    dropped = [_dropped_column(entry, files) for entry in drop]
    tables = {}
    for file, target in zip(files, targets, strict=True):
        columns = [column for owner, column in dropped if owner == file]
        data = read_table(file, target, drop=columns, options=options)
        name = file.name if file.name not in tables else f"{file} ({data.target})"
        print_notes(f"{name}: {note}" for note in data.notes)
        tables[name] = data
    return tables


def _dropped_column(entry: str, files: tuple[Path, ...]) -> tuple[Path, str]:
    for file in files:
        for prefix in (f"{file}:", f"{file.name}:"):
            if entry.startswith(prefix):
                return file, entry.removeprefix(prefix)
    if len(files) != 1:
        raise click.UsageError(f"--drop {entry} must name its --table, as in data.csv:{entry}.")
    return files[0], entry


def _print_claims(result: "Reproduction") -> None:
    for name, claims in result.claims.items():
        click.secho(name, bold=True)
        for claim in claims:
            lines = textwrap.wrap(claim.statement, 80) + textwrap.wrap(f"-> {claim.measured}", 80)
            click.echo(f"  {claim.verdict:16}" + f"\n{'':18}".join(lines))
        click.echo()
    counts = Counter(str(claim.verdict) for claims in result.claims.values() for claim in claims)
    click.echo(
        "Claims: " + ", ".join(f"{n} {verdict}" for verdict, n in counts.most_common()) + "."
    )
    if counts["undecided"]:
        click.echo("Undecided claims need more repetitions (--reps): 101 if on specificity.")
    click.echo(f"Wrote {result.page}, with the figures and their numbers beside it.")
