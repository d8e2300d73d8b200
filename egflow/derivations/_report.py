"""Running a derivation, and showing the outcome as a table or as Markdown."""

from dataclasses import dataclass
from importlib import import_module
from inspect import cleandoc

from egflow.derivations._steps import Agrees, Counterexample, Equal, Step

_LEGEND = """\
General: steps proved for general symbols. Fixed: steps checked symbolically, but only at the
sizes or orders named. Refuted: exact counterexamples to the printed form. Compared: numerical
comparisons with egflow's code, which are no proofs."""


@dataclass(frozen=True)
class Outcome:
    name: str
    title: str
    statement: str
    steps: list[Step]
    refused: list[Step]


def check(name: str) -> Outcome:
    module = import_module(f"egflow.derivations.{name}")
    title, _, statement = cleandoc(module.__doc__ or name).partition("\n\n")
    steps = list(module.steps())
    refused = [step for step in steps if not step.holds()]
    return Outcome(name, title.rstrip("."), statement, steps, refused)


def as_table(outcomes: list[Outcome]) -> str:
    rows = [("Result", "Status", "General", "Refuted", "Compared", "Fixed"), *map(_row, outcomes)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    refusals = [f"Refused in {o.name}: {step.text}" for o in outcomes for step in o.refused]
    return "\n".join([*lines, "", _LEGEND, *refusals])


def as_markdown(outcomes: list[Outcome]) -> str:
    parts = ["# Derivations", "Written by `python -m egflow.derivations --markdown FILE`."]
    for outcome in outcomes:
        parts += [f"## {outcome.title}", outcome.statement]
        for number, step in enumerate(outcome.steps, 1):
            verdict = "REFUSED" if any(step is s for s in outcome.refused) else step.evidence()
            parts += [f"**{number}.** {step.text} *({verdict})*", f"$$\n{step.as_latex()}\n$$"]
    return "\n\n".join(parts) + "\n"


def _row(outcome: Outcome) -> tuple[str, ...]:
    scopes = [step.only for step in outcome.steps if isinstance(step, Equal)]
    fixed = [scope for scope in scopes if scope]
    return (
        outcome.name,
        "FAILED" if outcome.refused else "ok",
        str(scopes.count("")),
        str(sum(isinstance(step, Counterexample) for step in outcome.steps)),
        str(sum(isinstance(step, Agrees) for step in outcome.steps)),
        f"{len(fixed)} ({'; '.join(dict.fromkeys(fixed))})" if fixed else "0",
    )
