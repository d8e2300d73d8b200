"""The paper's series against the closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from egflow import LeastSquares, PathWarning, elastic_flow
from egflow.flow import _exact, magnus_change, weight_series
from tests.support import block_problem, diabetes


def relative_gap(path, exact):
    t = np.union1d(exact.times, np.linspace(0, exact.times[-1], 500))
    return np.abs(path(t) - exact(t)).max() / np.abs(exact.coefs).max()


@pytest.mark.parametrize(
    ("problem", "alpha"),
    [(diabetes(), 0.3), (diabetes(), 0.5), (diabetes(), 0.7), (block_problem(100, 50), 0.5)],
)
def test_the_defaults_agree_with_the_exact_flow(problem, alpha):
    magnus, exact = elastic_flow(problem, alpha, method="magnus"), elastic_flow(problem, alpha)
    assert relative_gap(magnus, exact) < 1e-6
    assert [event[1:] for event in magnus.events] == [event[1:] for event in exact.events]


@pytest.mark.parametrize("magnus_order", [1, 2])
@pytest.mark.parametrize("taylor_order", range(6))
def test_the_local_error_falls_at_the_predicted_order(taylor_order, magnus_order):
    # Weights cut after degree q leave an error of order q + 2; Ω₂ starts at order 3, Ω₃ at 5.
    predicted = min(taylor_order + 2, 2 * magnus_order + 1)
    cov = np.array([[1, 0.2, 0.25], [0.2, 1, -0.1], [0.25, -0.1, 1]])
    xy = np.array([2, 1.6, 1.0])
    exact = elastic_flow(LeastSquares.from_moments(cov, xy), 0.5)
    assert exact.sets(0).coupled.tolist() == [2]

    t = np.array([0.04, 0.02])
    weights = weight_series(cov, xy, 2, 0, 0.5, taylor_order)
    error = np.abs(magnus_change(cov, xy, weights, 0.5, magnus_order, t) - exact(t)).max(axis=1)
    assert np.log2(error[0] / error[1]) == pytest.approx(predicted, abs=0.1)


@pytest.mark.parametrize(
    ("taylor_order", "magnus_order", "gap"), [(0, 1, 2e-2), (1, 1, 1e-3), (8, 2, 1e-6)]
)
def test_other_orders_reach_the_end(taylor_order, magnus_order, gap):
    orders = {"taylor_order": taylor_order, "magnus_order": magnus_order}
    path = elastic_flow(diabetes(), 0.5, method="magnus", **orders)
    assert path.stop_reason == "converged"
    assert relative_gap(path, elastic_flow(diabetes(), 0.5)) < gap


def test_one_expansion_for_a_long_segment_goes_wrong_and_says_so():
    problem = LeastSquares.from_moments(np.eye(2), [10, 1])
    exact = elastic_flow(problem, 0.1)
    with pytest.warns(PathWarning, match="without expanding afresh"):
        printed = elastic_flow(problem, 0.1, method="magnus", reexpand=False, t_max=4.8)
    series = np.polynomial.Polynomial(weight_series(np.eye(2), problem.xy, 1, 0, 0.1, 4)[:, 1])
    assert printed.weights(3.0)[1] == pytest.approx(series(3.0), rel=1e-10)
    assert relative_gap(printed, exact) > 1e-4
    assert relative_gap(elastic_flow(problem, 0.1, method="magnus"), exact) < 1e-8


def test_it_never_borrows_the_exact_segment(monkeypatch):
    expected = elastic_flow(diabetes(), 0.7)(10)
    monkeypatch.setattr(_exact.ExactMethod, "piece", None)
    assert_allclose(elastic_flow(diabetes(), 0.7, method="magnus")(10), expected, atol=1e-5)
