"""Running a derivation, and showing the outcome as a table, as text, as Markdown or as LaTeX."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from inspect import cleandoc
from types import ModuleType

from egflow.derivations._steps import (
    Agrees,
    Chain,
    Counterexample,
    Equal,
    Example,
    Line,
    ProofStep,
    Prose,
)
from egflow.derivations._typeset import line_as_latex, line_as_text, prose_as_latex, spread

_LEGEND = """\
General: steps proved for general symbols. Refuted: exact counterexamples to the printed form.
Compared: numerical comparisons with egflow's code, which are no proofs. Examples: facts about
exact numbers. Prose: links that SymPy does not check. Fixed: steps checked symbolically, but only
at the sizes or orders named."""
_PREFACE = (
    "Written by `egflow derive`. Each displayed formula is the expression that was checked. "
    "The words around the formulas, the assumptions among them, are for the reader to check."
)
_SHORT = len("the formula of step 1")  # a formula no longer than a reference to it is repeated
_SIZED = r"\\(left|right)(?=[()])"
_PREAMBLE = r"""\documentclass{article}
\usepackage{amsmath,graphicx}
\usepackage[margin=2cm]{geometry}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
\newsavebox{\formulabox}
% A long formula breaks at its operators. Others shrink to the line if they must.
\newcommand{\formula}[1]{{\leftskip=2em\rightskip=0pt plus 1fil\lineskip=1ex$\displaystyle #1$\par}}
\newcommand{\unbroken}[1]{\sbox{\formulabox}{\hspace{2em}$\displaystyle #1$}%
  \ifdim\wd\formulabox>\linewidth\resizebox{\linewidth}{!}{\usebox{\formulabox}}%
  \else\usebox{\formulabox}\fi\par}
\begin{document}"""


@dataclass(frozen=True)
class CheckedDerivation:
    name: str
    title: str
    summary: str
    assumptions: str
    steps: list[ProofStep]
    refused: list[ProofStep]


def check(name: str) -> CheckedDerivation:
    return check_module(import_module(f"egflow.derivations.{name}"))


def check_module(module: ModuleType) -> CheckedDerivation:
    name = module.__name__.rpartition(".")[2]
    title, _, body = cleandoc(module.__doc__ or name).partition("\n\n")
    summary, label, assumptions = body.partition("Assumptions:")
    steps = list(module.steps())
    refused = [step for step in steps if not step.holds()]
    return CheckedDerivation(
        name, title.rstrip("."), summary.strip(), label + assumptions, steps, refused
    )


def as_table(outcomes: list[CheckedDerivation]) -> str:
    header = ("Result", "Status", "General", "Refuted", "Compared", "Examples", "Prose", "Fixed")
    rows = [header, *map(_row, outcomes)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    refusals = [f"Refused in {o.name}: {step.text}" for o in outcomes for step in o.refused]
    return "\n".join([*lines, "", _LEGEND, *refusals])


def as_text(outcomes: list[CheckedDerivation]) -> str:
    parts = []
    for level, words, lines in _blocks(outcomes):
        underline = ["=-"[level - 1] * len(words)] if level else []
        formulas = [f"    {line_as_text(line)}" for line in lines]
        parts.append("\n".join([textwrap.fill(words, 100), *underline, *formulas]))
    return "\n\n".join(parts) + "\n"


def as_markdown(outcomes: list[CheckedDerivation]) -> str:
    parts = ["# Derivations", _PREFACE]
    for level, words, lines in _blocks(outcomes):
        parts.append(f"{'#' * (level + 1)} {words}" if level else words)
        parts += [f"$$\n{line_as_latex(line)}\n$$" for line in lines]
    return "\n\n".join(parts) + "\n"


def as_latex(outcomes: list[CheckedDerivation]) -> str:
    parts = [_PREAMBLE, prose_as_latex(_PREFACE)]
    for level, words, lines in _blocks(outcomes):
        prose = prose_as_latex(words)
        parts.append(rf"\{'sub' * (level - 1)}section*{{{prose}}}" if level else prose)
        for formula in map(line_as_latex, lines):
            if r"\begin" in formula or len(formula) < 450:
                parts.append(rf"\unbroken{{{formula}}}")
            else:  # TeX breaks no line between \left and \right
                parts.append(rf"\formula{{{re.sub(_SIZED, '', formula)}}}")
    return "\n\n".join([*parts, r"\end{document}"]) + "\n"


def _blocks(outcomes: list[CheckedDerivation]) -> Iterator[tuple[int, str, list[Line]]]:
    """Each paragraph: its level as a heading or 0, its words, and the formulas below it."""
    for outcome in outcomes:
        yield 1, outcome.title, []
        for paragraph in f"{outcome.summary}\n\n{outcome.assumptions}".split("\n\n"):
            yield 0, " ".join(paragraph.split()), []
        numbered = [
            (
                number,
                step,
                "REFUSED" if any(step is s for s in outcome.refused) else step.evidence(),
            )
            for number, step in enumerate(outcome.steps, 1)
        ]
        shown: dict[str, int] = {}
        yield 2, "Statement", []
        for number, step, verdict in numbered:
            if step.claim:
                lines = _without_repeats(step.asserted(), number, shown)
                yield 0, f"{step.text} (step {number}: {verdict})", lines
        yield 2, "Steps", []
        for number, step, verdict in numbered:
            stated: list[Line] = [("stated above", [])] if step.asserted() else []
            lines = [*(stated if step.claim else step.asserted()), *step.reasons()]
            yield 0, f"({number}) {step.text} ({verdict})", _without_repeats(lines, number, shown)


def _without_repeats(lines: list[Line], number: int, shown: dict[str, int]) -> list[Line]:
    """The lines of step `number`, with a reference for each formula that another step has shown.

    Adds the new formulas to `shown`, which gives the step of each.
    """
    result: list[Line] = []
    for words, chains in lines:
        by_step: dict[int, list[Chain]] = {}
        for chain in chains:
            text = line_as_text(("", [chain]))
            first = shown.setdefault(text, number) if len(text) > _SHORT else number
            by_step.setdefault(first, []).append(chain)
        if not chains or number in by_step:
            result += spread([(words, by_step.pop(number, []))])
        for first, repeated in by_step.items():
            if words == "where":
                result.append((f"with step {first}'s definition of", [c[:1] for c in repeated]))
            else:
                result.append((f"{words} the formula of step {first}".strip(), []))
    return result


def _row(outcome: CheckedDerivation) -> tuple[str, ...]:
    scopes = [step.only for step in outcome.steps if isinstance(step, Equal)]
    fixed = [scope for scope in scopes if scope not in ("", "one example")]
    kinds = [type(step) for step in outcome.steps] + [Example] * scopes.count("one example")
    return (
        outcome.name,
        "FAILED" if outcome.refused else "ok",
        str(scopes.count("")),
        *(str(kinds.count(kind)) for kind in (Counterexample, Agrees, Example, Prose)),
        f"{len(fixed)} ({'; '.join(dict.fromkeys(fixed))})" if fixed else "0",
    )
