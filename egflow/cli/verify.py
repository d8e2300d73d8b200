"""``egflow verify``."""

import textwrap
from typing import TYPE_CHECKING

import click

from egflow._support.progress import terminal_bar
from egflow.cli._common import (
    TableArguments,
    json_option,
    print_columns,
    print_json,
    table_arguments,
)

if TYPE_CHECKING:
    from egflow.theory import Finding, Report

_HEADER = ("name", "statement", "verdict", "cases", "on data", "margin", "corrected")
_LEGEND = (
    "A margin is the worst over the cases, relative, and negative for a violation; for an "
    "identity it is minus the error. These are tests on numbers, not proofs."
)


@click.command()
@table_arguments
@click.option("--alpha", default=0.5, show_default=True, help="The mixing weight of FILE's flow.")
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Of the random cases."
)
@click.option("--only", metavar="NAME", multiple=True, help="One statement; may be repeated.")
@json_option
def verify(
    table: TableArguments, alpha: float, seed: int, only: tuple[str, ...], as_json: bool
) -> None:
    """Try the paper's statements on numbers, and say which hold.

    The cases are examples, random and extreme ones, and points on the flow of FILE, standardised,
    or else of the diabetes data. Exits with 1 if a statement fails even as corrected, or if that
    flow fails its certificate.
    """
    from egflow import LeastSquares, theory

    data = table.load()
    report = theory.verify(
        LeastSquares.standardized(data.X, data.y, names=data.names),
        alpha=alpha,
        seed=seed,
        only=only,
        progress=lambda statements: terminal_bar(statements, unit="statement"),
    )
    if as_json:
        print_json({"data": table.title, "alpha": alpha, "seed": seed, **report.as_dict()})
    else:
        _print_report(report, f"{table.title} at α = {alpha:g}")
    if not report.passed:
        raise click.exceptions.Exit(1)


def _print_report(report: "Report", subject: str) -> None:
    print_columns(map(_row, report.findings), _HEADER)
    for finding in report.findings:
        if finding.counterexample:
            click.echo(f"\n{finding.name}: {finding.verdict}")
            _print_wrapped(f"  Counterexample: {finding.counterexample}")
            if finding.correction:
                _print_wrapped(f"  Corrected: {finding.correction}")
    click.echo()
    for note in (_LEGEND, *report.notes):
        _print_wrapped(note)
    _print_wrapped(f"Certificate of the flow on {subject}: {report.certificate}")


def _row(finding: "Finding") -> list[object]:
    margins = [finding.margin, finding.corrected_margin]
    return [
        *(finding.name, finding.claim, finding.verdict, finding.n_cases, finding.n_data_cases),
        *("" if margin is None else f"{margin:8.1e}" for margin in margins),
    ]


def _print_wrapped(text: str) -> None:
    unbroken = text.replace(" = ", "\0=\0")
    click.echo(textwrap.fill(unbroken, 100, subsequent_indent="    ").replace("\0", " "))
