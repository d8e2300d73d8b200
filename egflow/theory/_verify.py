"""Trying the paper's statements on numbers."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from egflow._support.checks import check_alpha, check_count
from egflow._support.progress import from_wrapper, reported
from egflow.problem import GramCovariance, LeastSquares
from egflow.theory._certificate import Certificate, certify
from egflow.theory._propositions import whiten
from egflow.theory._statements import STATEMENTS
from egflow.theory._statements.cases import Cases
from egflow.theory._statements.statement import Statement, Trial

# Several statements need the spectrum of Σ, or a whole path for each of several α.
_MAX_FEATURES = 200
_MAX_SHOWN = 16


class Verdict(StrEnum):
    """The outcome for one statement.

    Examples
    --------
    >>> Verdict.FALSE_AS_PRINTED == "false as printed"
    True
    """

    HOLDS = "holds"
    FALSE_AS_PRINTED = "false as printed"  # and the corrected form holds
    FAILS = "fails"  # the form that should hold does not, or had no case to be tried on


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

    def as_dict(self) -> dict[str, Any]:
        """The report as plain values."""
        return {
            "passed": self.passed,
            "statements": [asdict(finding) for finding in self.findings],
            "certificate": self.certificate.as_dict(),
            "notes": list(self.notes),
        }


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
    if not isinstance(problem, LeastSquares):
        raise ValueError(f"problem must be a LeastSquares, not {type(problem).__name__}")
    if not problem.xy.any():
        raise ValueError("there is no path to check: no column is correlated with the target")
    statements = _chosen(only)
    cases = Cases(_narrowed(problem), check_alpha(alpha), check_count("seed", seed, least=0))
    in_turn = reported(statements, from_wrapper(progress, statements), len(statements))
    findings = tuple(_judge(one, list(one.check(cases))) for one in in_turn)
    certificate = certify(cases.problem, cases.data.path)
    return Report(findings, certificate, tuple(_notes(problem, cases.problem, statements)))


def _chosen(only: Sequence[str] | None) -> list[Statement]:
    chosen = {}
    for wanted in [only] if isinstance(only, str) else only or STATEMENTS:
        found = {name: s for name, s in STATEMENTS.items() if f"{name}-".startswith(f"{wanted}-")}
        if not found:
            raise ValueError(
                f"no statement is called {wanted!r}; there are {', '.join(STATEMENTS)}"
            )
        chosen.update(found)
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


def _judge(statement: Statement, trials: list[Trial]) -> Finding:
    printed = [(trial.printed, trial) for trial in trials]
    corrected = [(trial.corrected, trial) for trial in trials] if statement.correction else printed
    margin, refutation = _worst(printed, statement.tolerance)
    corrected_margin, failure = _worst(corrected, statement.tolerance)
    verdict = Verdict.HOLDS if refutation is None else Verdict.FALSE_AS_PRINTED
    if not corrected_margin >= -statement.tolerance:
        verdict, refutation = Verdict.FAILS, failure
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
        if name != "source" and value is not None and np.size(value) <= _MAX_SHOWN
    ]
    return ", ".join(shown) + ("" if case["source"] == "example" else f" ({case['source']} case)")


def _show(value: Any) -> str:
    if np.ndim(value) == 2:
        return "[" + "; ".join(_show(row)[1:-1] for row in value) + "]"
    if np.ndim(value) == 1:
        return "(" + ", ".join(map(_show, value)) + ")"
    return f"{value + 0:.10g}" if 1e-10 < 1 - value < 1e-4 else f"{value + 0:.5g}"
