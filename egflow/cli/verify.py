"""``egflow verify``."""

import textwrap
from itertools import groupby
from typing import TYPE_CHECKING

import click

from egflow._support.progress import terminal_bar
from egflow.cli._common import TableArguments, json_option, print_columns, print_json
from egflow.cli._moments import Moments, load_problem, problem_arguments

if TYPE_CHECKING:
    from egflow.theory import Finding, Report

_HEADER = ("name", "statement", "kind", "cases", "wrong on data", "margin", "corrected")
_HEADINGS = {
    "fails": "Checks that fail",
    "error": "Errors of substance: what was meant is wrong",
    "aside": "Asides: inexact remarks, on which nothing in the paper rests",
    "omission": "Omissions: false as printed, but true under a condition that is not stated",
    "misprint": "Misprints: false as printed, but right elsewhere in the paper",
}
_LEGEND = (
    "A margin is the worst over the cases, relative, and negative for a violation; for an "
    "identity it is minus the error. 'Wrong on data' counts the cases from the data that violate "
    "the printed form, of those to which it applies. These are tests on numbers, not proofs."
)


@click.command()
@problem_arguments
@click.option(
    "--alpha", default=0.5, show_default=True, help="The mixing weight of the data's flow."
)
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Of the random cases."
)
@click.option("--only", metavar="NAME", multiple=True, help="One statement; may be repeated.")
@json_option
def verify(
    table: TableArguments,
    moments: Moments | None,
    alpha: float,
    seed: int,
    only: tuple[str, ...],
    as_json: bool,
) -> None:
    """Try the paper's statements on numbers, and tell errors from misprints and omissions.

    The cases are examples, random and extreme ones, and points on the flow of FILE, standardised,
    of --cov and --xy, or else of the diabetes data. Exits with 1 if a statement fails even as
    corrected, or if that flow fails its certificate.
    """
    from egflow import theory

    given = load_problem(table, moments)
    report = theory.verify(
        given.problem,
        alpha=alpha,
        seed=seed,
        only=only,
        progress=lambda statements: terminal_bar(statements, unit="statement"),
    )
    if as_json:
        print_json({"data": given.title, "alpha": alpha, "seed": seed, **report.as_dict()})
    else:
        _print_report(report, f"{given.title} at α = {alpha:g}")
    if not report.passed:
        raise click.exceptions.Exit(1)


def _print_report(report: "Report", subject: str) -> None:
    findings = report.by_gravity()
    _print_wrapped(report.summary)
    _print_tables(findings)
    click.echo("\nNotation")
    print_columns((f"  {symbols}", meaning) for symbols, meaning in report.notation.items())
    for finding in findings:
        if finding.symbols and _kind(finding) not in _HEADINGS:
            _print_wrapped(f"  In {finding.name}: {finding.symbols}")
    for kind, group in groupby(findings, _kind):
        if kind in _HEADINGS:
            click.echo(f"\n{_HEADINGS[kind]}")
            for finding in group:
                _print_fault(finding)
    click.echo()
    for note in report.notes:
        _print_wrapped(note)
    _print_wrapped(f"Certificate of the flow on {subject}: {report.certificate}")


def _print_tables(findings: list["Finding"]) -> None:
    numbered = [
        finding
        for prefix in ("lemma-", "proposition-")
        for finding in sorted(findings, key=lambda finding: finding.location.split()[-1])
        if finding.name.startswith(prefix)
    ]
    others = [finding for finding in findings if finding not in numbered]
    tables = {
        "The paper's lemmas and propositions": numbered,
        "The paper's other statements": [f for f in others if f.origin == "paper"],
        "egflow's own results": [f for f in others if f.origin == "egflow"],
    }
    for title, members in tables.items():
        if members:
            click.echo(f"\n{title}")
            print_columns(map(_row, members), _HEADER)
    click.echo()
    _print_wrapped(_LEGEND)


def _kind(finding: "Finding") -> str:
    if finding.verdict == "fails":
        return "fails"
    return "aside" if finding.aside else finding.kind


def _print_fault(finding: "Finding") -> None:
    same = f", the same slip as {finding.same_slip_as}" if finding.same_slip_as else ""
    click.echo(f"\n{finding.name}: {_kind(finding)}{same} ({finding.location})")
    parts = {
        "Statement": finding.claim,
        "Counterexample": finding.counterexample,
        "Corrected": finding.correction,
        "Symbols": finding.symbols,
        "On the data": finding.on_data,
    }
    for label, text in parts.items():
        if text:
            _print_wrapped(f"  {label}: {text}")


def _row(finding: "Finding") -> list[object]:
    margins, tried = [finding.margin, finding.corrected_margin], finding.n_data_applicable
    return [
        *(finding.name, finding.claim, _kind(finding), finding.n_cases),
        f"{finding.n_data_violations} of {tried}" if tried else "not tried",
        *("" if margin is None else f"{margin:8.1e}" for margin in margins),
    ]


def _print_wrapped(text: str) -> None:
    unbroken = text.replace(" = ", "\0=\0")
    click.echo(textwrap.fill(unbroken, 100, subsequent_indent="    ").replace("\0", " "))
