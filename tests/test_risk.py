"""Risk along a path, against explicit matrices, quadrature and simulation; and its pictures."""

import numpy as np
import pytest
from scipy import integrate, linalg, sparse, stats

import egflow
from egflow import LeastSquares, PathWarning, plot
from egflow.comparison import risk
from egflow.plot._style import new_figure

PARTS = ("squared_bias", "variance", "risk")


def design(n, p, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((n, p)) + rng.standard_normal((n, 1)), rng.standard_normal(p)


def smoother(X, method, at):
    """The matrix that takes y to β̂, for α = 0."""
    n, p = X.shape
    cov = X.T @ X / n
    if method == "net":
        return np.linalg.solve(cov + at * np.eye(p), X.T / n)
    if method == "flow":
        return np.linalg.pinv(X) - linalg.expm(-at * cov) @ np.linalg.pinv(X)
    steps = np.linalg.matrix_power(np.eye(p) - 0.05 * cov, round(at / 0.05))
    return np.linalg.pinv(X) - steps @ np.linalg.pinv(X)


@pytest.mark.parametrize("shape", [(12, 4), (5, 9)])
@pytest.mark.parametrize("method", ["flow", "descent", "net"])
def test_linear_methods_are_exact(shape, method):
    X, beta = design(*shape)
    own, options = (
        np.cov(design(20, shape[1], 1)[0].T),
        {"step": 0.05} if method == "descent" else {},
    )
    metrics = [("prediction", X.T @ X / len(X)), ("estimation", np.eye(len(beta))), (own, own)]
    for metric, M in metrics:
        found = risk(X, beta, 2.0, 0, method, at=[3.0, 0.5], metric=metric, **options)
        assert found.exact
        for k, at in enumerate(found.at):
            S = smoother(X, method, at)
            bias = S @ X @ beta - beta
            assert found.squared_bias[k] == pytest.approx(bias @ M @ bias)
            assert found.variance[k] == pytest.approx(4 * np.trace(S.T @ M @ S))


def test_the_net_on_orthogonal_columns_agrees_with_quadrature():
    X, beta = np.diag([1.0, 3.0]), np.array([0.7, -0.2])
    found = risk(X, beta, 1.5, 0.6, "net", at=0.8, metric="estimation")

    def moment(d, power):
        s = X[d, d] ** 2 / 2
        density = stats.norm(s * beta[d], 1.5 * np.sqrt(s / 2)).pdf

        def integrand(c):
            return (np.sign(c) * max(abs(c) - 0.48, 0) / (s + 0.32) - beta[d]) ** power * density(c)

        return integrate.quad(integrand, -30, 30, points=[-0.48, 0.48])[0]

    assert found.exact
    assert found.squared_bias == pytest.approx(moment(0, 1) ** 2 + moment(1, 1) ** 2)
    assert found.risk == pytest.approx(moment(0, 2) + moment(1, 2))


@pytest.mark.parametrize("momentum", [0.0, 0.5])
def test_a_simulated_rule_agrees_with_its_closed_form(momentum):
    X, beta = design(12, 3)
    settings = {"at": [0.2, 1.0], "step": 0.1, "momentum": momentum}
    exact = risk(X, beta, 1.0, 0, "descent", **settings)
    own = risk(X, beta, 1.0, 0, "descent", flavor=lambda g, alpha: g, n_draws=300, **settings)
    assert (exact.exact, own.exact) == (True, False)
    for part in PARTS:
        assert (
            abs(getattr(own, part) - getattr(exact, part)) < 4 * getattr(own, f"{part}_se")
        ).all()


def test_a_simulation_is_the_jackknife_of_its_seeded_draws():
    X, beta = design(10, 3)
    noise = np.random.default_rng(7).standard_normal((6, 10))
    fits = [egflow.elastic_flow(LeastSquares(X, X @ beta + 2 * e), 0.5)(0.7) for e in noise]
    errors = np.array(fits) - beta

    def estimates(e):
        variance = e.var(axis=0, ddof=1).sum()
        return [(e.mean(axis=0) ** 2).sum() - variance / len(e), variance, (e**2).sum() / len(e)]

    left_out = [estimates(np.delete(errors, r, axis=0)) for r in range(6)]
    found = risk(sparse.csr_array(X), beta, 2, at=0.7, metric="estimation", n_draws=6, seed=7)
    row = found.to_frame().loc[0.7]
    assert list(row[list(PARTS)]) == pytest.approx(estimates(errors))
    assert list(row[[f"{p}_se" for p in PARTS]]) == pytest.approx(5**0.5 * np.std(left_out, axis=0))


@pytest.mark.parametrize("metric", ["prediction", "estimation"])
def test_gradient_flow_has_at_most_1_69_times_the_risk_of_ridge(metric):
    """Ali, Kolter and Tibshirani (2019). Pure variance in one variable all but attains it."""
    times, worst = np.geomspace(1e-3, 1e3, 400), []
    for X, beta in [design(30, 8), design(8, 30), (np.ones((4, 1)), [0.0])]:
        flow = risk(X, beta, 1.0, 0, at=times, metric=metric)
        ridge = risk(X, beta, 1.0, 0, "net", at=1 / times, metric=metric)
        worst.append((flow.risk / ridge.risk).max())
    assert 1.68 < max(worst) <= 1.69


def test_the_default_grid_runs_from_the_empty_model_to_least_squares():
    X, beta = design(20, 3)
    found = risk(1e3 * X, beta, 1.0, 0)
    assert found.risk[0] == pytest.approx(np.mean((1e3 * X @ beta) ** 2), rel=0.02)
    assert found.risk[-1] == pytest.approx(3 / 20, rel=1e-3)


def test_paths_that_stop_early_give_one_warning():
    with pytest.warns(PathWarning, match="4 draws gave 4 warnings.*unstable") as caught:
        risk(*design(10, 3), 1.0, 0.5, "descent", at=500, step=50, n_draws=4)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "mistake",
    [
        *({"coefs": [1.0]}, {"noise": -1}, {"method": "lars"}, {"at": [-1]}, {"at": []}),
        *({"metric": "test"}, {"metric": -np.eye(3)}, {"metric": np.eye(2)}),
        *({"n_draws": 2}, {"seed": -1}, {"t_max": 1}),
    ],
)
def test_a_mistake_is_named(mistake):
    X, beta = design(10, 3)
    with pytest.raises(ValueError, match=next(iter(mistake))):
        risk(X, **{"coefs": beta, "noise": 1.0} | mistake)


def test_the_picture_of_risk_puts_the_net_at_one_over_lambda():
    X, beta = design(10, 3)
    net = risk(X, beta, 1.0, 0, "net", at=[0.5, 0.0, 4.0])
    ax = plot.risk(net, ax=new_figure(3.3, 2.5).subplots())
    for line, part in zip(ax.lines, ("risk", "squared_bias", "variance"), strict=True):
        assert line.get_xydata().T.tolist() == [[0.25, 2.0], list(getattr(net, part)[[2, 0]])]
    with pytest.raises(ValueError, match="share a metric"):
        plot.risk([net, risk(X, beta, 1.0, 0, metric="estimation")])


def test_the_picture_of_degrees_of_freedom_follows_the_closed_form():
    flow = egflow.gradient_flow(LeastSquares.from_moments(np.diag([1.0, 3.0]), [2.0, 0.5]))
    freedom, count = plot.degrees_of_freedom(flow, ax=new_figure(3.3, 2.5).subplots()).lines
    t, values = freedom.get_xydata().T
    assert values == pytest.approx(2 - np.exp(-t) - np.exp(-3 * t))
    assert set(count.get_ydata()) == {2}
