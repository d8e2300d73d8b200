"""The simulations of model selection: sweeps over p and over the correlations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from egflow.experiments import _simulation_claims as claims
from egflow.experiments._cases import SIZES, Blocks
from egflow.experiments._contrasts import METRICS
from egflow.experiments._methods import STOP_RULES, method_keys
from egflow.experiments._outcome import Context, StudyResult
from egflow.experiments._summary import cut_short_notes, summarize
from egflow.experiments._sweep_figures import sweep_over_correlations, sweep_over_p

_GROWING = [Blocks(p, p // 2) for p in range(50, 201, 10)]
_FIXED = [Blocks(p, 40) for p in range(50, 201, 10)]
_DESCENTS = ("descent", "momentum", "coordinate")
_PAPER_SIGNAL = {50: 18.5, 100: 72.5, 150: 162, 200: 287}
_SIGNAL_DRAWS = 200  # for the titles of the panels


def sweep_p(context: Context) -> StudyResult:
    stop = context.stop
    results = context.results("sweep-p", _GROWING, _methods(context, [stop]))
    found = [
        *claims.method_claims(results, stop),
        claims.speed_claim(results, stop),
        claims.specificity_claim(_wide(results, _GROWING), stop, "p > n"),
        claims.signal_claim(
            "The signal-to-noise ratio is 18.5, 72.5, 162 and 287 at p = 50, 100, 150 and 200.",
            [(Blocks(p, p // 2), ratio, ratio) for p, ratio in _PAPER_SIGNAL.items()],
            context.seed,
        ),
    ]
    summary = _summary(results, _GROWING)
    return StudyResult(summary, found, sweep_over_p(summary), notes=cut_short_notes(results))


def sweep_p40(context: Context) -> StudyResult:
    stop = context.stop
    results = context.results("sweep-p40", _FIXED, _methods(context, [stop]))
    growing = context.results("sweep-p", _GROWING, [f"descent/{stop}", f"momentum/{stop}"])
    found = [
        claims.smaller_gain_claim(_wide(results, _FIXED), _wide(growing, _GROWING), stop),
        claims.signal_claim(
            "The signal-to-noise ratio is always between 46.4 and 46.9.",
            [(case, 46.4, 46.9) for case in (_FIXED[0], _FIXED[-1])],
            context.seed,
        ),
    ]
    summary = _summary(results, _FIXED)
    return StudyResult(summary, found, sweep_over_p(summary), notes=cut_short_notes(results))


def sweep_rho(context: Context, p: int) -> StudyResult:
    cases = [Blocks(p, p // 2, a / 10, b / 10) for a in range(5, 10) for b in range(6)]
    results = context.results(f"sweep-rho{p}", cases, _methods(context, [context.stop]))
    found = claims.method_claims(results, context.stop)
    if p >= SIZES[0]:
        found.append(claims.specificity_claim(results, context.stop, f"p = {p}"))
    signal = {
        case.key: np.mean([case.signal_to_noise(context.seed, k) for k in range(_SIGNAL_DRAWS)])
        for case in cases
    }
    summary = _summary(results, cases)
    summary["signal_to_noise"] = summary.index.map(signal)
    return StudyResult(
        summary, found, sweep_over_correlations(summary), notes=cut_short_notes(results)
    )


def stopping(context: Context) -> StudyResult:
    results = context.results("sweep-p", _GROWING, _methods(context, STOP_RULES))
    (other,) = set(STOP_RULES) - {context.stop}
    again = [
        *claims.method_claims(results, other),
        claims.speed_claim(results, other),
        claims.specificity_claim(_wide(results, _GROWING), other, "p > n"),
    ]
    found = [claims.stopping_claim(results, name) for name in _DESCENTS]
    found += [c._replace(statement=f"Stopping on the {other}: {c.statement}") for c in again]
    summary = _summary(results[results["method"].str.contains("/")], _GROWING)
    note = (
        "The paper's text stops descent when the loss no longer falls; the authors' scripts do so "
        "when the norm of the gradient first rises. This is the sweep over p under both rules, on "
        "the same data, followed by its claims under the rule that the other studies did not use."
    )
    return StudyResult(summary, found, sweep_over_p(summary, both_rules=True), notes=[note])


def _methods(context: Context, stop_rules: Sequence[str]) -> list[str]:
    return [key for key in method_keys(stop_rules) if context.flow or key != "flow"]


def _wide(results: pd.DataFrame, cases: Sequence[Blocks]) -> pd.DataFrame:
    return results[results["case"].isin([case.key for case in cases if case.p > SIZES[0]])]


def _summary(results: pd.DataFrame, cases: Sequence[Blocks]) -> pd.DataFrame:
    settings = pd.DataFrame(
        [(case.p, case.n_true, case.within, case.between) for case in cases],
        index=[case.key for case in cases],
        columns=["p", "true_variables", "rho1", "rho2"],
    )
    return settings.join(summarize(results, list(METRICS)))
