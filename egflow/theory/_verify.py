"""Trying the paper's statements on numbers."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from egflow._results import STATEMENT_NAMES, find_derivations, find_statements
from egflow._support.checks import check_alpha, check_count
from egflow._support.display import html_table
from egflow._support.progress import from_wrapper, reported
from egflow.problem import GramCovariance, LeastSquares
from egflow.theory._certificate import Certificate, certify
from egflow.theory._propositions import whiten
from egflow.theory._statements import CHECKS
from egflow.theory._statements.cases import Cases
from egflow.theory._statements.statement import NOTATION, Kind, Origin, Statement, Trial

# Several statements need the spectrum of Σ, or a whole path for each of several α.
_MAX_FEATURES = 200
_MAX_ENTRIES_SHOWN = 16  # of an array in a counterexample: the largest example has a 4 × 4 Σ
# Gravest first, each with its name for one and for several.
_FAULTS = {
    "error": ("error of substance", "errors of substance"),
    "aside": ("inexact aside", "inexact asides"),
    "omission": ("omitted condition", "omitted conditions"),
    "misprint": ("misprint", "misprints"),
}


class Verdict(StrEnum):
    """The outcome for one statement.

    Examples
    --------
    >>> Verdict.FALSE_AS_PRINTED == "false as printed"
    True
    """

    HOLDS = "holds"
    FALSE_AS_PRINTED = "false as printed"  # and the corrected form holds
    FAILS = "fails"  # the trials do not bear out the statement's kind, or there were none


@dataclass(frozen=True)
class Finding:
    """What the trials of one statement showed. They are tests, not proofs.

    A margin is relative and negative for a violation; for an identity it is minus the error.

    Attributes
    ----------
    name, claim : str
    verdict : Verdict
    n_cases, n_data_cases : int
        How many cases were tried, and how many of those came from the given problem.
    margin : float
        The worst margin of the statement as printed.
    corrected_margin : float or None
        The worst margin of the corrected form, if there is one.
    tolerance : float
        How far below zero a margin may lie, for rounding and discretisation.
    counterexample : str or None
        The first case that violates the statement; its corrected form, if that fails.
    correction : str or None
    kind : {"holds", "misprint", "omission", "error"}
        Judged from the paper's text, and the same in every run. The paper has a misprint right
        elsewhere. An omission is true under a condition that is not stated. In an error, what was
        meant is wrong.
    location : str
        The place in the paper; for a result of egflow's, the place that it adds to.
    origin : {"paper", "egflow"}
    same_slip_as : str or None
        The statement under which this one's fault is counted.
    aside : bool
        Whether the error is in a remark on which nothing in the paper rests.
    symbols : str or None
        Defines the symbols that are not in `Report.notation`.
    n_data_applicable, n_data_violations : int
        To how many cases from the given problem the printed form applies, and how many violate it.
    on_data : str or None
        Those two counts in words, for a statement that is false as printed.

    Examples
    --------
    >>> problem = LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> (finding,) = verify(problem, only=["proposition-6"]).findings
    >>> finding.margin < -finding.tolerance < finding.corrected_margin
    True
    """

    name: str
    claim: str
    verdict: Verdict
    n_cases: int
    n_data_cases: int
    margin: float
    corrected_margin: float | None
    tolerance: float
    counterexample: str | None
    correction: str | None
    kind: Kind = "holds"
    location: str = ""
    origin: Origin = "paper"
    same_slip_as: str | None = None
    aside: bool = False
    symbols: str | None = None
    n_data_applicable: int = 0
    n_data_violations: int = 0
    on_data: str | None = None

    def _repr_html_(self) -> str:
        rows = {
            "location": self.location,
            "kind": _category(self),
            "cases": self.n_cases,
            "margin": self.margin,
            "counterexample": self.counterexample,
            "correction": self.correction,
            "corrected margin": self.corrected_margin,
            "on the data": self.on_data,
            "symbols": self.symbols,
        }
        filled = [row for row in rows.items() if row[1] is not None]
        return html_table(f"{self.name}: {self.claim}", (), filled)


@dataclass(frozen=True)
class Report:
    """The findings of `verify`, the certificate of the problem's flow, and notes on the data.

    Examples
    --------
    >>> problem = LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> report = verify(problem, only=["lemma-1"])
    >>> report.passed, report.findings[0].name
    (True, 'lemma-1')
    """

    findings: tuple[Finding, ...]
    certificate: Certificate
    notes: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether every statement holds, as printed or as corrected, and the path is certified."""
        return self.certificate.passed and all(f.verdict != Verdict.FAILS for f in self.findings)

    @property
    def counts(self) -> dict[str, int]:
        """The paper's statements by kind, with each slip once, and egflow's own as "egflow".

        A statement whose check fails is counted under "fails" alone. "error" includes the asides.
        """
        counts = self._tally()
        counts["error"] += counts.pop("aside")
        return counts

    @property
    def notation(self) -> dict[str, str]:
        """The meanings of the symbols and terms that the findings share."""
        return dict(NOTATION)

    @property
    def summary(self) -> str:
        """The outcome in a few sentences."""
        counts = self._tally()
        parts = [f"{n} {names[n > 1]}" for kind, names in _FAULTS.items() if (n := counts[kind])]
        if n := counts["holds"]:
            parts.append(f"{n} {'statements that hold' if n > 1 else 'statement that holds'}")
        sentences = [f"In the paper: {', '.join(parts)}."] if parts else []
        if counts["egflow"]:
            sentences.append(f"Results of egflow's own that hold: {counts['egflow']}.")
        if self.passed:
            stands = "The method stands: every fault found has a correction that holds."
            return " ".join([*sentences, stands] if any(map(counts.get, _FAULTS)) else sentences)
        failed = [f.name for f in self.findings if f.verdict == Verdict.FAILS]
        failed += [] if self.certificate.passed else ["the certificate"]
        return " ".join([f"Checks that fail: {', '.join(failed)}.", *sentences])

    def by_gravity(self) -> list[Finding]:
        """The findings: failures, errors, asides, omissions, misprints, what holds, egflow's."""
        order = ["fails", *_FAULTS, "holds", "egflow"]
        return sorted(self.findings, key=lambda finding: order.index(_category(finding)))

    def _repr_html_(self) -> str:
        rows = [(f.name, _category(f), f.location, f.claim) for f in self.by_gravity()]
        grave = self.counts["fails"] + self.counts["error"]
        header = "name", "kind", "location", "statement"
        return html_table(self.summary, header, rows, max_rows=max(12, 2 * grave))

    def as_dict(self) -> dict[str, Any]:
        """The report as plain values."""
        return {
            "passed": self.passed,
            "statements": [asdict(finding) for finding in self.findings],
            "certificate": self.certificate.as_dict(),
            "notes": list(self.notes),
            "counts": self.counts,
            "notation": self.notation,
        }

    def _tally(self) -> dict[str, int]:
        counts = dict.fromkeys([*_FAULTS, "holds", "egflow", "fails"], 0)
        borne_out = {f.name for f in self.findings if f.verdict != Verdict.FAILS}
        for finding in self.findings:
            if finding.same_slip_as not in borne_out or finding.name not in borne_out:
                counts[_category(finding)] += 1
        return counts


def verify(
    problem: LeastSquares,
    *,
    alpha: float = 0.5,
    seed: int = 0,
    only: Sequence[str] | None = None,
    progress: Callable[[list[Any]], Iterable[Any]] = iter,
) -> Report:
    """Try the paper's statements, as printed and as corrected, and certify the problem's flow.

    The cases are small examples, seeded random and extreme ones, and points on the flow of
    `problem`. Of more than 200 variables, those with the largest first gradient are used.

    Parameters
    ----------
    problem : LeastSquares
        Best standardised, since the tolerances assume columns of like size.
    alpha : float
        The mixing weight of the flow of `problem`.
    seed : int
    only : sequence of str, optional
        The names of the statements to try; ``"proposition-1"`` stands for both of its parts.
        Underscores may replace the hyphens, and a derivation's name stands for its statements.
    progress : callable
        Wraps the list of statements, as ``tqdm`` does.

    Returns
    -------
    Report

    Examples
    --------
    >>> problem = LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> report = verify(problem, only=["proposition-4", "proposition-6"])
    >>> [str(finding.verdict) for finding in report.findings]
    ['holds', 'false as printed']
    """
    cases, statements = cases_for(problem, alpha, seed), _chosen(only)
    in_turn = reported(statements, from_wrapper(progress, statements), len(statements))
    findings = tuple(_evaluate(one, list(one.check(cases))) for one in in_turn)
    certificate = certify(cases.problem, cases.data.path)
    return Report(findings, certificate, tuple(_notes(problem, cases.problem, statements)))


def cases_for(problem: LeastSquares, alpha: float, seed: int) -> Cases:
    if not isinstance(problem, LeastSquares):
        raise ValueError(f"problem must be a LeastSquares, not {type(problem).__name__}")
    if not problem.xy.any():
        raise ValueError("there is no path to check: no column is correlated with the target")
    return Cases(_narrowed(problem), check_alpha(alpha), check_count("seed", seed, least=0))


def _category(finding: Finding) -> str:
    if finding.verdict == Verdict.FAILS:
        return "fails"
    if finding.aside:
        return "aside"
    return finding.kind if finding.origin == "paper" else "egflow"


def _chosen(only: Sequence[str] | None) -> list[Statement]:
    chosen: dict[str, Statement] = {}
    for wanted in [only] if isinstance(only, str) else only or CHECKS:
        names = find_statements(str(wanted))
        if not names:
            hint = f"there are {', '.join(STATEMENT_NAMES)}"
            if find_derivations(str(wanted)):
                hint = f"it is only derived: egflow derive {wanted}"
            raise ValueError(f"no statement is called {wanted!r}; {hint}")
        chosen |= {name: statement for name, statement in CHECKS.items() if name in names}
    return list(chosen.values())


def _narrowed(problem: LeastSquares) -> LeastSquares:
    if problem.n_features <= _MAX_FEATURES:
        return problem
    kept = np.sort(np.argsort(-np.abs(problem.xy))[:_MAX_FEATURES])
    covariance = GramCovariance(problem.covariance.block(kept, kept))
    names = [problem.names[d] for d in kept]
    return LeastSquares.from_covariance(covariance, problem.xy[kept], problem.yy, names)


def _notes(given: LeastSquares, used: LeastSquares, statements: list[Statement]) -> Iterable[str]:
    if used is not given:
        yield (
            f"Of the {given.n_features} variables, the {used.n_features} with the largest "
            "first gradient were used."
        )
    if names := [statement.name for statement in statements if statement.whitened]:
        rank = whiten(used).n_features
        how = "X was multiplied by Σ^(−1/2)"
        if rank < used.n_features:
            how = f"Σ is singular, so X gave way to its {rank} principal components, rescaled"
        yield f"For {' and '.join(names)}, which need Σ = I, the data were whitened: {how}."


def _evaluate(statement: Statement, trials: list[Trial]) -> Finding:
    printed = [(trial.printed, trial) for trial in trials]
    corrected = [(trial.corrected, trial) for trial in trials] if statement.correction else printed
    margin, refutation = _worst(printed, statement.tolerance)
    corrected_margin, failure = _worst(corrected, statement.tolerance)
    _, misquoted = _worst([(trial.diagnosis, trial) for trial in trials], statement.tolerance)
    verdict = Verdict.HOLDS if refutation is None else Verdict.FALSE_AS_PRINTED
    if not corrected_margin >= -statement.tolerance:
        verdict, refutation = Verdict.FAILS, failure
    elif misquoted or (refutation is None) != (statement.kind == "holds"):
        verdict, refutation = Verdict.FAILS, misquoted
    data = [m for m, trial in printed if m is not None and trial.case["source"] == "data"]
    n_wrong = sum(not m >= -statement.tolerance for m in data)
    frequency = f"wrong as printed in {n_wrong:,} of {len(data):,} {statement.data_cases}"
    return Finding(
        name=statement.name,
        claim=statement.claim,
        verdict=verdict,
        n_cases=len(trials),
        n_data_cases=sum(trial.case["source"] == "data" for trial in trials),
        margin=margin,
        corrected_margin=corrected_margin if statement.correction else None,
        tolerance=statement.tolerance,
        counterexample=None if refutation is None else _describe(refutation.case),
        correction=statement.correction or None,
        kind=statement.kind,
        location=statement.location,
        origin=statement.origin,
        same_slip_as=statement.same_slip_as,
        aside=statement.aside,
        symbols=statement.symbols or None,
        n_data_applicable=len(data),
        n_data_violations=n_wrong,
        on_data=frequency if data and statement.correction else None,
    )


def _worst(
    margins: list[tuple[float | None, Trial]], tolerance: float
) -> tuple[float, Trial | None]:
    """The least margin, which is NaN if there is none, and the first trial that violates."""
    tried = [(-math.inf if math.isnan(m) else m, trial) for m, trial in margins if m is not None]
    violations = (trial for margin, trial in tried if margin < -tolerance)
    return float(min((m for m, _ in tried), default=math.nan)) + 0.0, next(violations, None)


def _describe(case: dict[str, Any]) -> str:
    shown = [
        f"{name} = {_show(value)}"
        for name, value in case.items()
        if name != "source" and value is not None and np.size(value) <= _MAX_ENTRIES_SHOWN
    ]
    return ", ".join(shown) + ("" if case["source"] == "example" else f" ({case['source']} case)")


def _show(value: Any) -> str:
    if np.ndim(value) == 2:
        return "[" + "; ".join(_show(row)[1:-1] for row in value) + "]"
    if np.ndim(value) == 1:
        return "(" + ", ".join(map(_show, value)) + ")"
    return f"{value + 0:.10g}" if 1e-10 < 1 - value < 1e-4 else f"{value + 0:.5g}"
