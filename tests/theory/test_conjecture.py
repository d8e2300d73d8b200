from fractions import Fraction
from functools import partial

import numpy as np
import pytest

import egflow
from egflow import LeastSquares
from egflow.theory import elastic_size, try_claim, verify
from tests.support import block_problem


def pasted(report, claim):
    """What the report's code returns when it is run."""
    *setup, call = report.code.splitlines()
    namespace = {"np": np, "egflow": egflow, report.name: claim}
    exec("\n".join(setup), namespace)
    return eval(call, namespace)


def test_a_true_claim_holds_on_the_cases_of_verify():
    def norms(gradient):
        return 1 - np.linalg.norm(gradient) / np.abs(gradient).sum()

    problem = block_problem(30, 4)
    report = try_claim(norms, problem, alpha=0.3, seed=2)
    (finding,) = verify(problem, alpha=0.3, seed=2, only="proposition-3").findings
    assert report
    assert (report.outcome, report.counterexample, report.code) == ("holds", None, None)
    assert (report.n_cases, report.n_data_cases) == (finding.n_cases, finding.n_data_cases)
    assert report.margin == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize("seed", range(3))
def test_a_counterexample_is_shrunk_to_the_least_there_is(seed):
    report = try_claim(lambda gradient: np.count_nonzero(gradient) < 3, seed=seed)
    assert not report
    assert report.code == "claim(gradient=np.array([1.0, 1.0, 1.0]))"
    assert (report.margin, report.outcome) == (-1, "false")
    assert 0 < report.n_violations < report.n_cases


def test_it_finds_the_condition_that_proposition_6_omits():
    def upper_bound(gradient, alpha, step):
        v = np.abs(gradient[np.abs(gradient) >= alpha * np.abs(gradient).max()])
        move = v * (alpha * step / v.sum() + (1 - alpha) * np.sqrt(step / (v @ v)))
        bound = step * (1 + alpha * (1 - alpha) * (np.sqrt(len(v) / step) - 1))
        return 1 - elastic_size(move, alpha) / bound

    report = try_claim(upper_bound)
    assert report.code == "upper_bound(gradient=np.array([1.0]), alpha=0.1, step=2.0)"
    assert report.margin < pasted(report, upper_bound) == upper_bound(**report.counterexample) < 0
    assert try_claim(partial(upper_bound, step=0.5))
    assert try_claim(
        lambda gradient, alpha, step: upper_bound(gradient, alpha, step) if step <= 1 else None
    ).n_skipped


def test_a_shrunk_covariance_is_still_one():
    def claim(cov, largest_eigenvalue):
        return 1.5 * cov.diagonal().max() / largest_eigenvalue - 1

    report = try_claim(claim)
    cov = report.counterexample["cov"]
    assert cov.shape == (2, 2)
    assert np.linalg.eigvalsh(cov)[0] > -1e-12
    assert len(report.code) < 100
    assert pasted(report, claim) < 0


def test_a_claim_about_flows_is_shrunk_and_can_be_pasted():
    def never_shrinks(path, t, coefs, gradient, problem, momentum):
        np.testing.assert_allclose(
            problem.gradient(coefs), gradient, atol=1e-9 * abs(problem.xy).max()
        )
        assert momentum == path.momentum
        return coefs * path.velocity(t) >= 0

    report = try_claim(never_shrinks)
    assert (report.outcome, report.n_undefined) == ("false", 0)
    problem = report.counterexample["problem"]
    assert problem.n_features <= 3
    assert all(x == round(x, 2) for x in [*problem.xy, *problem.cov.ravel()])
    assert not pasted(report, never_shrinks).all()
    assert report.code.splitlines()[0] in report._repr_html_()


@pytest.mark.parametrize("alpha", [0, 0.4])
def test_a_claim_that_fails_only_on_the_given_problem(alpha):
    problem = LeastSquares.from_moments(np.eye(12), np.arange(1.0, 13), yy=1e9)
    report = try_claim(lambda problem, alpha: problem.yy != 1e9 or alpha == 1, problem, alpha=alpha)
    assert (report.n_violations, report.counterexample["problem"].n_features) == (1, 1)
    assert "yy=1000000000.0" in report.code


def test_two_variables_are_tried_by_default():
    report = try_claim(lambda problem: problem.n_features != 2)
    assert report.counterexample["problem"].n_features == 2


def test_the_sizes_and_the_budget_are_kept():
    seen = []
    report = try_claim(
        lambda problem: seen.append(problem.n_features) or True, sizes=[2, 9], budget=6
    )
    assert (sorted(seen), report.n_cases) == ([2, 2, 2, 9, 9, 9], 6)
    assert try_claim(lambda gradient: False, sizes=4).counterexample["gradient"].shape == (4,)
    assert try_claim(lambda path: True, block_problem(30, 4), budget=2).n_data_cases == 1


def equicorrelated(rng, p):
    rho = rng.uniform(0.2, 0.8)
    return np.where(np.eye(p), 1, rho), rng.uniform(1, 2, p)


def test_search_and_shrinking_keep_the_structure_of_a_generator():
    seen = []

    def claim(problem, least):
        seen.append(problem.cov)
        return problem.cov[0, 1] - least

    options = {"generator": equicorrelated, "sizes": 3, "budget": 10}
    assert try_claim(partial(claim, least=0.2), **options)
    assert len(seen) == 20
    assert not try_claim(partial(claim, least=0.7), **options)
    for cov in seen:
        np.testing.assert_array_equal(cov, np.where(np.eye(3), 1, cov[0, 1]))


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_what_no_draw_does(seed):
    margins, target = [], np.array([1, 2, 3, 4]) / np.sqrt(30)

    def claim(gradient):
        margins.append(np.linalg.norm(gradient / np.linalg.norm(gradient) - target) - 0.02)
        return margins[-1]

    report = try_claim(claim, sizes=4, budget=500, seed=seed)
    assert min(margins[:500]) > 0
    assert (report.outcome, report.n_violations, report.n_cases) == ("false", 1, 501)
    assert claim(**report.counterexample) < 0


def test_the_exact_counterexample_has_short_fractions_and_no_tie():
    def never_shrinks(problem, path, t, alpha):
        return path(t) * path.velocity(t) >= 0 if 0 < alpha < 1 else None

    report = try_claim(never_shrinks, sizes=3, budget=30)
    cov, xy, alpha = (report.exact[name] for name in ("cov", "xy", "alpha"))
    assert all(isinstance(x, Fraction) and 100 % x.denominator == 0 for x in [*np.ravel(cov), *xy])
    assert np.array(cov, float).tolist() == report.counterexample["problem"].cov.tolist()
    assert np.array(xy, float).tolist() == report.counterexample["problem"].xy.tolist()
    assert float(alpha) == report.counterexample["alpha"]
    assert len({*map(abs, xy), alpha * max(map(abs, xy))}) == 4
    assert try_claim(lambda gradient: gradient[0] <= 0).exact["xy"] == [-1]


@pytest.mark.parametrize("nothing", [None, []])
def test_a_claim_that_skips_every_case_does_not_hold(nothing):
    report = try_claim(lambda alpha: nothing)
    assert (report.outcome, bool(report), report.n_cases) == ("untried", False, 0)
    assert report.n_skipped > 1000
    assert "never tried" in repr(report)


@pytest.mark.parametrize(
    ("claim", "error", "call"),
    [
        (lambda alpha: 1 / (1 - alpha), "it raised ZeroDivisionError", "claim(alpha=1.0)"),
        (lambda alpha: [1, np.float64(alpha) / alpha], "it returned NaN", "claim(alpha=0.0)"),
    ],
)
def test_where_a_claim_is_undefined_is_reported(claim, error, call):
    report = try_claim(claim)
    assert (report.outcome, bool(report), report.code) == ("undefined", False, call)
    assert report.n_undefined > 0 == report.n_skipped
    assert error in repr(report)


def test_a_violation_does_not_hide_an_exception():
    report = try_claim(lambda alpha: 1 / alpha - 2)
    assert report.outcome == "false"
    assert 1 / report.counterexample["alpha"] < 2
    assert "ZeroDivisionError" in repr(report)


@pytest.mark.parametrize(
    ("result", "tolerance", "holds"),
    [
        (-1e-10, 1e-9, True),
        (-1e-10, 0, False),
        (0, 0, True),
        (Fraction(-1, 3), 0.1, False),
        (np.False_, 1e-9, False),
        (False, 2, False),
        ((0.5, False), 1e-9, False),
        (np.array([True, True]), 1e-9, True),
    ],
)
def test_what_a_claim_may_return(result, tolerance, holds):
    assert bool(try_claim(lambda alpha: result, tolerance=tolerance)) == holds


def test_the_seed_decides_and_a_claim_cannot_spoil_the_cases():
    def claim(gradient):
        margin = gradient.sum() / np.abs(gradient).sum() + 0.5
        gradient[:] = 0
        return margin

    first, again, other = (try_claim(claim, seed=seed) for seed in (1, 1, 2))
    assert repr(first) == repr(again)
    assert first.n_violations != other.n_violations
    assert claim(**first.counterexample) < 0


@pytest.mark.parametrize(
    ("claim", "options", "cause"),
    [
        (3, {}, "must be a function"),
        (lambda g: True, {}, "asks for 'g', but a case has only gradient"),
        (lambda: True, {}, "must have a parameter"),
        (lambda alpha, /: True, {}, "as a keyword"),
        (lambda alpha: "1", {}, "must return a bool"),
        (lambda alpha: 1j, {}, "must return a bool"),
        (lambda alpha: True, {"tolerance": -1}, "tolerance"),
        (lambda alpha: True, {"sizes": []}, "sizes must hold"),
        (lambda alpha: True, {"sizes": [2, 0]}, "sizes"),
        (lambda alpha: True, {"sizes": 2.5}, "sizes"),
        (lambda alpha: True, {"budget": 0}, "budget"),
        (lambda alpha: True, {"generator": [1]}, "generator must be a function"),
        (lambda alpha: True, {"generator": lambda rng, p: 1}, "generator must return"),
        (lambda alpha: True, {"generator": lambda rng, p: ([[1]], [1])}, "asked for 2 variables"),
        (lambda alpha: True, {"problem": np.eye(2)}, "LeastSquares"),
    ],
)
def test_bad_input_is_named(claim, options, cause):
    with pytest.raises(ValueError, match=cause):
        try_claim(claim, **options)
