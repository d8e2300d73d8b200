"""``egflow verify``."""

import textwrap
from itertools import groupby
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

_HEADER = ("name", "statement", "kind", "cases", "on data", "margin", "corrected")
_HEADINGS = {
    "fails": "Checks that fail",
    "error": "Errors of substance: what was meant is wrong",
    "omission": "Omissions: false as printed, but true under a condition that is not stated",
    "misprint": "Misprints: false as printed, but right elsewhere in the paper",
}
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
    """Try the paper's statements on numbers, and tell errors from misprints and omissions.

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
    findings = report.by_gravity()
    _print_wrapped(report.summary)
    for kind, group in groupby(findings, _kind):
        if kind in _HEADINGS:
            click.echo(f"\n{_HEADINGS[kind]}")
            for finding in group:
                _print_fault(finding)
    for origin, title in [("paper", "The paper's statements"), ("egflow", "egflow's own results")]:
        if rows := [_row(finding) for finding in findings if finding.origin == origin]:
            click.echo(f"\n{title}")
            print_columns(rows, _HEADER)
    click.echo()
    for note in (_LEGEND, *report.notes):
        _print_wrapped(note)
    _print_wrapped(f"Certificate of the flow on {subject}: {report.certificate}")


def _kind(finding: "Finding") -> str:
    return "fails" if finding.verdict == "fails" else finding.kind


def _print_fault(finding: "Finding") -> None:
    same = f", the same slip as {finding.same_slip_as}" if finding.same_slip_as else ""
    click.echo(f"\n{finding.name}: {_kind(finding)}{same} ({finding.location})")
    parts = {
        "Statement": finding.claim,
        "Counterexample": finding.counterexample,
        "Corrected": finding.correction,
    }
    for label, text in parts.items():
        if text:
            _print_wrapped(f"  {label}: {text}")


def _row(finding: "Finding") -> list[object]:
    margins = [finding.margin, finding.corrected_margin]
    return [
        *(finding.name, finding.claim, _kind(finding), finding.n_cases, finding.n_data_cases),
        *("" if margin is None else f"{margin:8.1e}" for margin in margins),
    ]


def _print_wrapped(text: str) -> None:
    unbroken = text.replace(" = ", "\0=\0")
    click.echo(textwrap.fill(unbroken, 100, subsequent_indent="    ").replace("\0", " "))
