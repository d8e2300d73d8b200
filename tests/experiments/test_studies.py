import numpy as np
import pandas as pd
import pytest

from egflow.experiments import Verdict, _contrasts, _simulation_claims, _simulations
from egflow.experiments._cases import Blocks
from egflow.experiments._contrasts import contrast
from egflow.experiments._outcome import Context
from egflow.experiments._reproduce import _STUDIES


@pytest.fixture
def context(tmp_path, monkeypatch):
    monkeypatch.setattr(_contrasts, "_RESAMPLES", 20)
    return Context(tmp_path, reps=9, seed=0, stop="loss", tables={}, progress=False)


def made_up(cases, methods, reps, **changes):
    """Results that agree with the paper, but for the specificities in `changes`."""
    rng = np.random.default_rng(0)
    usual = {  # sensitivity, specificity, errors, seconds
        "descent": (0.9, 0.5, 1, 2),
        "momentum": (0.9, 0.8, 1, 1),
        "coordinate": (0.5, 0.9, 2, 5),
        "net": (0.9, 0.5, 1, 500),
        "flow": (0.9, 0.5, 1, 9),
    }
    rows = []
    for case in cases:
        for method in methods:
            name = method.split("/")[0]
            found, rejected, error, seconds = usual[name]
            values = [found, changes.get(name, rejected), error, error, seconds]
            noisy = values * rng.uniform(0.99, 1.01, (reps, 5))
            rows += [(case.key, method, k, False, *row) for k, row in enumerate(noisy)]
    return pd.DataFrame(
        rows, columns=["case", "method", "repetition", "cut_short", *_simulations.METRICS]
    )


@pytest.mark.parametrize(
    "name", ["demo", "correlated", "diabetes", "gradients", "flavors", "momentum"]
)
def test_the_claims_of_the_path_figures_reproduce(name, context):
    outcome = _STUDIES[name].run(context)
    assert {claim.verdict for claim in outcome.claims} == {Verdict.REPRODUCED}, outcome.claims
    assert outcome.numbers["l1_norm"].max() > 1


def test_the_signal_to_noise_ratio_is_tested(monkeypatch):
    monkeypatch.setattr(_simulation_claims, "_PAPER_REPS", 500)
    verdicts = [
        _simulation_claims.signal_claim("", [(Blocks(50, 25), ratio, ratio)], 0).verdict
        for ratio in (18.5, 21.0)
    ]
    assert verdicts == [Verdict.REPRODUCED, Verdict.NOT_REPRODUCED]


@pytest.mark.parametrize(
    ("name", "changes", "failing"),
    [
        ("sweep-p", {}, []),
        ("sweep-p", {"momentum": 0.4, "net": 0.7}, ["perform similarly", "raises specificity"]),
        ("sweep-rho200", {"coordinate": 0.3}, ["lower specificity"]),
        ("stopping", {"momentum": 0.4}, ["Stopping on the gradient: Momentum raises"]),
    ],
)
def test_the_verdicts_follow_the_results(name, changes, failing, context, monkeypatch):
    monkeypatch.setattr(Context, "results", lambda _, n, *what: made_up(*what, 101, **changes))
    monkeypatch.setattr(_simulation_claims, "_PAPER_REPS", 30)
    monkeypatch.setattr(_simulations, "_SIGNAL_DRAWS", 2)
    outcome = _STUDIES[name].run(context)
    failed = [claim.statement for claim in outcome.claims if claim.verdict != Verdict.REPRODUCED]
    assert len(failed) == len(failing), failed
    assert all(part in statement for part, statement in zip(failing, failed, strict=True))
    descent = outcome.numbers[outcome.numbers["method"] == "descent"]
    np.testing.assert_allclose(descent["sensitivity_median"], 0.9, atol=0.01)
    assert (descent["seconds_q1"] < descent["seconds_q3"]).all()


def test_the_variant_is_judged_against_the_main_sweep(context, monkeypatch):
    def results(_, name, cases, methods):
        return made_up(cases, methods, 101, momentum=0.6 if name == "sweep-p40" else 0.8)

    monkeypatch.setattr(Context, "results", results)
    monkeypatch.setattr(_simulation_claims, "_PAPER_REPS", 30)
    claim = _STUDIES["sweep-p40"].run(context).claims[0]
    assert claim.verdict == Verdict.REPRODUCED
    assert "change -0.2" in claim.measured


@pytest.mark.parametrize(("reps", "least"), [(1, 100), (9, 250)])
def test_too_little_evidence_is_undecided(reps, least):
    results = made_up([Blocks(4, 2)], ["net", "descent"], reps)
    assert contrast(results, "net", "descent", "seconds").within(low=least).verdict == "undecided"


@pytest.mark.parametrize(
    ("slow", "fast", "least", "verdict"),
    [
        (0.02, 0.002, 100, "not reproduced"),
        (0.02, 0.002, 2, "reproduced"),
        (0.0156, 0.0, 100, "undecided"),
        (0.0, 0.0156, 1, "undecided"),
        (0.0, 0.0, 1, "undecided"),
        ([0.0156] * 8 + [0.0], 0.0156, 1, "undecided"),
        (0.156, [0.0] * 8 + [0.0156], 2, "reproduced"),
        (0.156, [0.0] * 8 + [0.0156], 100, "undecided"),
        (0.156, [0.078] * 8 + [0.0], 100, "undecided"),
        ([0.156] * 8 + [0.0156], [0.078] * 8 + [0.0], 100, "not reproduced"),
    ],
)
def test_a_coarse_clock_decides_only_what_it_can_resolve(slow, fast, least, verdict):
    results = made_up([Blocks(4, 2)], ["net", "descent"], 9)
    results.loc[results["method"] == "net", "seconds"] = slow
    results.loc[results["method"] == "descent", "seconds"] = fast
    assert contrast(results, "net", "descent", "seconds").within(low=least).verdict == verdict


def test_a_few_repetitions_never_decide_specificity():
    results = made_up([Blocks(4, 2)], ["momentum", "descent"], 41)
    gain = contrast(results, "momentum", "descent", "specificity")
    assert gain.value == pytest.approx(0.3, abs=0.01)
    assert gain.within(low=0).verdict == "undecided"
