"""`try_claim` and its result."""

import inspect
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from egflow._support.checks import check_number
from egflow._support.display import html_table
from egflow.problem import LeastSquares
from egflow.theory._conjecture.family import Family, ProblemGenerator
from egflow.theory._conjecture.instance import AT_A_POINT, OF_A_FLOW, Instance
from egflow.theory._conjecture.search import lowered
from egflow.theory._conjecture.shrink import smallest
from egflow.theory._verify import cases_for


@dataclass(frozen=True, eq=False, repr=False)
class ClaimReport:
    """What `try_claim` found. It is true, as in ``assert``, only if the claim held.

    Attributes
    ----------
    name : str
    outcome : {"holds", "false", "undefined", "untried"}
        "undefined" if no case violated the claim, but on some it raised or gave NaN. "untried" if
        it skipped every case.
    margin : float
        The worst found, before shrinking; NaN if there is none. A bool counts as ±1.
    n_cases, n_data_cases, n_violations : int
        The cases that gave a margin, those of them from the problem's flow, and those that failed.
        Of the local search, only cases that failed are counted.
    n_skipped, n_undefined : int
    counterexample : dict or None
        Shrunk arguments on which the claim is false, or else undefined. Call the claim with them
        as keywords.
    code : str or None
        That call as Python, which needs ``np`` and ``egflow``.
    error : str or None
        What went wrong where the claim was undefined.
    exact : dict or None
        The counterexample's ``cov``, ``xy`` and ``alpha``, as the fractions that `code` shows in
        decimals, for ``enclosed_flow(**report.exact)``. That flow has no momentum, which only
        rescales time. For a claim about a gradient, it starts at that gradient.

    Examples
    --------
    >>> report = try_claim(lambda alpha: None)
    >>> report.outcome, report.n_cases, bool(report)
    ('untried', 0, False)
    """

    name: str
    outcome: Literal["holds", "false", "undefined", "untried"]
    margin: float
    n_cases: int
    n_data_cases: int
    n_violations: int
    n_skipped: int
    n_undefined: int
    counterexample: dict[str, Any] | None
    code: str | None
    error: str | None
    exact: dict[str, Any] | None = None

    def __bool__(self) -> bool:
        return self.outcome == "holds"

    def __repr__(self) -> str:
        rows = (
            f"{label}: {text}".replace(": \n", ":\n").replace("\n", "\n    ")
            for label, text in self._rows()
        )
        return "\n  ".join([self._headline(), *rows])

    def _repr_html_(self) -> str:
        rows = [
            ("" if at else label, line)
            for label, text in self._rows()
            for at, line in enumerate(text.strip().splitlines())
        ]
        return html_table(self._headline(), (), rows)

    def _headline(self) -> str:
        outcomes = {
            "holds": f"holds on {self.n_cases} cases, which is no proof",
            "false": f"is false on {self.n_violations} of {self.n_cases} cases",
            "undefined": f"is undefined on some cases, and holds on {self.n_cases}",
            "untried": "was never tried: it returned None, which skips a case, every time",
        }
        return f"{self.name} {outcomes[self.outcome]}"

    def _rows(self) -> list[tuple[str, str]]:
        rows = [
            ("worst margin", f"{self.margin:.3g}", self.n_cases),
            ("skipped", f"{self.n_skipped} cases", self.n_skipped),
            ("undefined", f"{self.n_undefined} cases; {self.error}", self.n_undefined),
            ("counterexample" if self.n_violations else "for example", f"\n{self.code}", self.code),
        ]
        return [(label, text) for label, text, applies in rows if applies]


def try_claim(
    claim: Callable[..., Any],
    problem: LeastSquares | None = None,
    *,
    alpha: float = 0.5,
    seed: int = 0,
    tolerance: float = 1e-9,
    sizes: int | Iterable[int] | None = None,
    budget: int | None = None,
    generator: ProblemGenerator | None = None,
) -> ClaimReport:
    """Try a claim of your own on many problems, and shrink a counterexample.

    The claim names its parameters for what it needs. With only ``gradient``, ``alpha``, ``cov``,
    ``largest_eigenvalue`` and ``step``, it meets a thousand random and extreme gradients, and
    those along the flow of `problem`. With any of ``problem``, ``path``, ``momentum``, ``t`` and
    ``coefs``, it meets about 140 flows of 2 to 7 variables; with ``t``, ``coefs`` or ``gradient``,
    at the start and the middle of their segments. A parameter that has a default keeps it.

    The claim returns a bool, or a margin that is negative where it is false, or an array of
    either. It returns None to skip a case that misses its assumptions. Scales run from 1e-6 to
    1e6, so make a margin relative. A bool leaves no room for rounding. If no case fails, a
    local search tries to lower the worst margins; a bool gives it nothing to follow.

    Parameters
    ----------
    claim : callable
    problem : LeastSquares, optional
        Your own, as in `verify`. The default has the three variables of the paper's section 4.1.
    alpha : float
        The mixing weight of the flow of `problem`. The other cases bring their own.
    seed : int
    tolerance : float
        How far below zero a margin may lie, for rounding.
    sizes : int or sequence of int, optional
        The numbers of variables, 2 to 7 by default. With `sizes`, `budget` or `generator`, the
        cases are drawn afresh, in place of those of `verify`, and `problem` is tried if given.
    budget : int, optional
        How many problems to draw: 100 flows or 1000 gradients by default. The local search tries
        as many again.
    generator : callable, optional
        ``generator(rng, p)`` returns a `LeastSquares` of p variables, or ``(cov, xy)``. The search
        averages such problems, and shrinking rounds them and drops variables. If that can break
        an assumption, let the claim check it.

    Returns
    -------
    ClaimReport

    Examples
    --------
    >>> def one_moves(gradient, alpha):
    ...     if alpha < 1:
    ...         return None
    ...     return np.sum(abs(gradient) == abs(gradient).max()) == 1
    >>> report = try_claim(one_moves)
    >>> report.outcome, report.code
    ('false', 'one_moves(gradient=np.array([1.0, 1.0]), alpha=1.0)')
    """
    names = _parameters(claim)
    if not 0 <= check_number("tolerance", tolerance) < math.inf:
        raise ValueError(f"tolerance must be finite and not negative, not {tolerance:g}")
    family = Family.checked(sizes, budget, generator)
    cases = cases_for(_three_variables() if problem is None else problem, alpha, seed)

    def answer(case: Instance) -> _Answer:
        return _ask(claim, case.arguments(names), tolerance)

    answers = {case: answer(case) for case in family.instances(cases, names, problem is not None)}
    margins = {case: one.margin for case, one in answers.items() if one.margin is not None}
    violations = [case for case, one in answers.items() if one.violated]
    least = min(margins.values(), default=math.nan)
    if not violations:
        rng = cases.generator("search")
        for case in lowered(margins, lambda case: answer(case).margin, names, family, rng):
            if (one := answer(case)).margin is not None:
                least = min(least, one.margin)
                if one.violated:
                    answers[case], margins[case] = one, one.margin
                    violations.append(case)
    errors = {case: one.error for case, one in answers.items() if one.error}
    outcome: Literal["holds", "false", "undefined", "untried"] = "holds" if margins else "untried"
    small, error = None, next(iter(errors.values()), None)
    if violations:
        outcome = "false"
        small = smallest(violations, names, family, lambda case: answer(case).violated)
    elif error:
        outcome, cause = "undefined", _cause(error)
        alike = [case for case, text in errors.items() if _cause(text) == cause]
        small = smallest(alike, names, family, lambda case: _cause(answer(case).error) == cause)
        error = answer(small).error or error
    name = getattr(claim, "__name__", "")
    name = name if name.isidentifier() else "claim"
    return ClaimReport(
        name=name,
        outcome=outcome,
        margin=least,
        n_cases=len(margins),
        n_data_cases=sum(case.source == "data" for case in margins),
        n_violations=len(violations),
        n_skipped=len(answers) - len(margins) - len(errors),
        n_undefined=len(errors),
        counterexample=small.arguments(names) if small else None,
        code=small.code(name, names) if small else None,
        error=error,
        exact=small.exact() if small else None,
    )


class _Answer(NamedTuple):
    """A case that the claim skips has neither a margin nor an error."""

    margin: float | None = None
    violated: bool = False
    error: str = ""


def _ask(claim: Callable[..., Any], arguments: dict[str, Any], tolerance: float) -> _Answer:
    try:
        with np.errstate(all="ignore"):  # a NaN is reported once, not warned of at every case
            result = claim(**arguments)
    except Exception as error:
        return _Answer(error=f"it raised {type(error).__name__}: {error}")
    if result is None:
        return _Answer()
    try:
        values = np.asarray(result, dtype=object).ravel()
        margins = list(map(_margin, values))
    except (TypeError, ValueError):
        raise ValueError(
            f"claim must return a bool, a margin, an array of these or None, not {result!r}"
        ) from None
    if any(map(math.isnan, margins)):
        return _Answer(error="it returned NaN")
    margin = min(margins, default=None)
    denied = any(isinstance(value, bool | np.bool_) and not value for value in values)
    return _Answer(margin, denied or (margin or 0) < -tolerance)


def _margin(value: Any) -> float:
    if isinstance(value, bool | np.bool_):
        return 1.0 if value else -1.0
    if isinstance(value, str | complex):
        raise TypeError
    return float(value)


def _cause(error: str) -> str:
    """Without the exception's message, which may quote the case."""
    return error.partition(":")[0]


def _parameters(claim: Callable[..., Any]) -> list[str]:
    if not callable(claim):
        raise ValueError(f"claim must be a function, not {type(claim).__name__}")
    known = (*AT_A_POINT, *OF_A_FLOW)
    needed = [
        one
        for one in inspect.signature(claim).parameters.values()
        if one.default is one.empty and one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    ]
    for one in needed:
        if one.name not in known:
            raise ValueError(f"claim asks for {one.name!r}, but a case has only {', '.join(known)}")
        if one.kind is one.POSITIONAL_ONLY:
            raise ValueError(f"claim must accept {one.name!r} as a keyword")
    if not needed:
        raise ValueError(f"claim must have a parameter, without a default, of {', '.join(known)}")
    return [one.name for one in needed]


def _three_variables() -> LeastSquares:
    cov = 0.7 + 0.3 * np.eye(3)
    return LeastSquares.from_moments(cov, cov @ [1, 0.1, 0])
