"""The certificate on dependent columns: the hull of the on/off patterns, and stability."""

from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import linprog

from benchmarks._small_steps import small_step_descent
from egflow import LeastSquares
from egflow.theory import certify
from egflow.theory._hull import Hull
from egflow.theory._on_threshold import Samples, ThresholdCheck
from tests.theory.stand_ins import OneSegment, Recorded

# Release 0.1.0 gave these for problems of the families in benchmarks/_degenerate.py.
WRONG_PATHS = sorted((Path(__file__).parent / "wrong_paths").glob("*.json"))


def failures(path, **options):
    violations = certify(path.problem, path, **options).violations
    return {name: size for name, size in violations.items() if size > 1e-6}


def with_weights(columns, alpha, weights):
    """Columns are given in an orthonormal basis, on each member of which y has a gradient of 1."""
    columns = np.array(columns, dtype=float)
    return OneSegment(columns @ columns.T, columns.sum(axis=1), alpha, np.diag(weights))


def parts_and_total(count, weight):
    return with_weights([*np.eye(count), np.ones(count)], 1 / count, [weight] * count + [1])


@pytest.mark.parametrize("file", WRONG_PATHS, ids=lambda file: file.stem)
def test_recorded_wrong_paths_fail_the_hull_alone_and_do_leave_descent(file):
    path = Recorded(file)
    found = failures(path, resolution=1e-10)
    assert list(found) == ["hull"]
    assert found["hull"] > 0.05

    values, vectors = np.linalg.eigh(path.problem.cov)
    kept = values > 1e-10
    X = (vectors[:, kept] * np.sqrt(values[kept] * kept.sum())).T
    y = np.linalg.lstsq(X.T / len(X), path.problem.xy)[0]
    fits = small_step_descent(X, y, path.alpha, path.times, 100_000) @ X.T
    assert np.abs(path(path.times) @ X.T - fits).max() > 1e-3 * np.abs(fits).max()


@pytest.mark.parametrize(
    ("count", "weight", "excess"),
    [
        (2, 0.5, 0), (2, 0.3, 0.2), (2, 0, 0.5), (2, 0.9, 0.4),
        (3, 1 / 3, 0), (3, 0.5, 0), (3, 2 / 3, 0), (3, 0.3, 1 / 30), (3, 0.9, 7 / 30),
        (200, 0.005, 0), (200, 0.001, 0.004),
    ],
)  # fmt: skip
def test_beside_their_total_some_parts_are_on_and_some_off(count, weight, excess):
    path = parts_and_total(count, weight)
    assert failures(path) == pytest.approx({"hull": excess} if excess else {}, abs=1e-8)


@pytest.mark.parametrize("count", [2, 3])
def test_interchangeable_parts_may_all_be_on_as_they_are_in_descent(count):
    path = parts_and_total(count, 1)
    X = np.sqrt(count) * np.c_[np.eye(count), np.ones(count)]
    descent = small_step_descent(X, np.full(count, np.sqrt(count)), path.alpha, path.times, 10_000)
    np.testing.assert_allclose(path(path.times), descent, rtol=1e-4)
    assert failures(path) == {}


@pytest.mark.parametrize(("xy", "excess"), [([2, 2, 4], 0), ([3, 1, 4], 0.5)])
def test_parts_that_only_became_equal_on_the_way_are_not_both_on(xy, excess):
    problem = LeastSquares.from_moments([[1, 0, 1], [0, 1, 1], [1, 1, 2]], xy)
    neg_grad = np.linspace([1, 1, 2], [0.5, 0.5, 1], 9)[None]
    samples = Samples(neg_grad, 0.5 + 0.5 * neg_grad, np.full((1, 9, 1), 1e-12))
    outside, _ = ThresholdCheck(problem, 0.5, 1e-6).violations(samples)
    assert outside.max() == pytest.approx(excess)


@pytest.mark.parametrize("sign", [1, -1])
def test_duplicates_share_a_weight(sign):
    """To stay on the threshold, the two together move at half the speed of variable m."""
    columns = np.array([[1, 0], [0, 1], [0, sign]])

    def split(fraction):
        mixing = np.zeros((3, 3))
        mixing[:, 0] = 1, fraction / 2, sign * (1 - fraction) / 2
        return OneSegment(columns @ columns.T, columns @ [2, 1], 0.5, mixing)

    assert failures(split(0.5)) == {}
    assert list(failures(split(0.6))) == list(failures(split(1))) == ["hull"]


@pytest.mark.parametrize(("difference", "passes"), [(0, False), (1e-12, True), (1e-7, True)])
def test_a_near_copy_is_independent(difference, passes):
    columns = np.array([[1, 0], [0, 1], [difference, 1]])
    mixing = np.c_[[1, 0.5, 0], np.zeros((3, 2))]
    path = OneSegment(columns @ columns.T, columns @ [2, 1], 0.5, mixing)
    assert certify(path.problem, path).passed == passes


@pytest.mark.parametrize("alpha", [0.5, 1 / 3])
def test_alpha_times_column_m_is_on(alpha):
    assert failures(with_weights([[1], [alpha]], alpha, [1, 1])) == {}
    assert failures(with_weights([[1], [alpha]], alpha, [1, 0.75])) == pytest.approx({"hull": 0.25})


@pytest.mark.parametrize(("weight", "passes"), [(0.4, False), (0.5, True), (1, True)])
def test_of_two_tied_maxima_one_is_always_larger(weight, passes):
    path = with_weights([[1, 0], [0, 1], [0.5, 0], [0, 0.5]], 0.5, [1, 1, weight, weight])
    assert list(failures(path)) == ([] if passes else ["hull"])


@pytest.mark.parametrize("duplicates", [1, 2])
@pytest.mark.parametrize(("variance", "link", "excess"), [(0.1, 0.25, 0.5), (0.2, 0.2, 0)])
def test_an_unstable_coupled_state_is_refused(variance, link, excess, duplicates):
    """Variable 0 is m, 1 is free and 2 is coupled, with a feedback of 0.5 · 0.3 / variance."""
    cov = np.array([[1, 0, 0.3], [0, 8, link], [0.3, link, variance]])
    row = cov[2] - 0.5 * cov[0]
    chosen = [0, 1] + [2] * duplicates
    mixing = np.zeros((len(chosen), len(chosen)))
    mixing[:2, :2], mixing[2:, :2] = np.eye(2), -row[:2] / row[2] / duplicates
    xy = np.array([1, 0.8, 0.5])
    path = OneSegment(cov[np.ix_(chosen, chosen)], xy[chosen], 0.5, mixing, end=0.002)
    assert failures(path) == pytest.approx({"stability": excess} if excess else {})


def patterns_by_linear_programs(rows, max_rows):
    """Is there a move after which one gradient is largest and just these variables are on?"""
    for pattern, max_row in product(product((-1, 1), repeat=len(rows)), max_rows):
        switches = np.array(pattern)[:, None] * (rows - max_row)
        is_zero = ~switches.any(axis=1)
        if (np.array(pattern)[is_zero] == 1).all():
            gains = np.r_[switches[~is_zero], [max_row - other for other in max_rows]]
            gains = gains[gains.any(axis=1)]
            program = linprog(0 * max_row, -gains, -np.ones(len(gains)), bounds=(None, None))
            if program.status == 0:
                yield (np.array(pattern) + 1) / 2


@pytest.mark.parametrize("seed", range(12))
def test_the_hull_is_that_of_the_patterns_that_linear_programs_find(seed):
    rng = np.random.default_rng(seed)
    max_rows = np.array([[1.0, 0, 0, 1], [0, 1, 0, 1]])[: 1 + seed % 2]
    rows = np.c_[rng.integers(-1, 2, (5, 2)), rng.integers(2, size=5) * (seed % 3 > 0), np.ones(5)]
    # Where the maxima tie, a function that vanishes only there may be on; the programs miss that.
    rows = rows[(rows[:, :2].sum(axis=1) != 1) | (rows[:, 2] != 0) | (len(max_rows) == 1)]
    patterns = np.array(list(patterns_by_linear_programs(rows, max_rows)))
    turn = rng.normal(size=(4, 6))
    hull = Hull(rows @ turn, max_rows @ turn)

    points = np.r_[list(product((0, 1), repeat=len(rows))), rng.random((8, len(rows)))]
    system = np.vstack([patterns.T, np.ones(len(patterns))])
    for point, excess in zip(points, hull.excess(points).max(axis=1), strict=True):
        inside = linprog(np.zeros(len(patterns)), A_eq=system, b_eq=np.r_[point, 1]).status == 0
        assert inside == (excess < 1e-9), point


def hull_of(switches):
    return Hull(np.c_[switches, np.ones(len(switches))], np.eye(switches.shape[1] + 1)[-1:])


def test_the_hull_is_smaller_than_the_inequalities_of_its_circuits():
    """Five directions spread evenly in a plane, of which two or three are on at a time."""
    angles = np.arange(5) * 2 * np.pi / 5
    hull = hull_of(np.c_[np.cos(angles), np.sin(angles)])
    # Each circuit has three members, and asks only for a weight of a third.
    assert hull.excess(np.full((1, 5), 0.35)).max() == pytest.approx(0.05)
    assert hull.excess(np.full((1, 5), 0.4)).max() < 1e-12


@pytest.mark.parametrize("shape", ["all pairs", "many groups", "many duplicates"])
def test_large_sets_accept_an_average_of_patterns_and_refuse_what_cannot_occur(shape):
    rng = np.random.default_rng(0)
    triple = np.array([[1, 0], [0, 1], [-1, -1]])
    switches = {
        "all pairs": np.array([a - b for a, b in combinations(np.eye(12), 2)]),
        "many groups": block_diag(*[triple] * 40),
        "many duplicates": np.repeat(triple, 30, axis=0),
    }[shape]
    hull = hull_of(switches)
    patterns = 1.0 * (rng.normal(size=(20, switches.shape[1])) @ switches.T > 0)
    assert hull.excess(np.r_[patterns, patterns.mean(axis=0, keepdims=True)]).max() < 1e-9
    assert hull.excess(1.0 * rng.integers(2, size=patterns.shape)).max(axis=1).min() > 0.01
