"""Squared bias, variance and risk along a path, for y = Xβ + ε with X fixed and ε ~ N(0, σ²I)."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from egflow._net.closed_forms import is_diagonal
from egflow._support.arrays import Floats
from egflow._support.checks import (
    as_design,
    as_floats,
    as_vector,
    check_alpha,
    check_count,
    check_number,
)
from egflow._support.progress import from_flag, reported
from egflow.descent import elastic_descent
from egflow.elastic_net import ElasticNetPath, elastic_net
from egflow.errors import PathWarning
from egflow.flow import elastic_flow
from egflow.path import Path, StopReason
from egflow.problem import LeastSquares

_SOLVERS: dict[str, Callable[..., Path | ElasticNetPath]] = {
    "flow": elastic_flow,
    "descent": elastic_descent,
    "net": elastic_net,
}
_EPS = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """The expected squared error of a method along its path, and its two parts.

    Attributes
    ----------
    label : str
        The method's name, as a legend shows it.
    alpha : float
    parameter : {"time", "lambda"}
    at : array of shape (k,)
        The values of that parameter.
    metric : {"prediction", "estimation", "custom"}
    squared_bias, variance, risk : arrays of shape (k,)
        The first two sum to the third. Simulated ones are unbiased, so a squared bias near zero
        can come out negative.
    squared_bias_se, variance_se, risk_se : arrays of shape (k,)
        Their standard errors, which are zero for a closed form.
    squared_errors : array of shape (n_draws, k)
        Of each draw, for paired comparisons; a closed form has no rows.

    Examples
    --------
    >>> ridge = risk([[1.0], [1.0]], [2.0], 1.0, alpha=0, method="net", at=[1.0])
    >>> ridge.exact, ridge.squared_bias, ridge.variance
    (True, array([1.]), array([0.125]))
    """

    label: str
    alpha: float
    parameter: str
    at: Floats
    metric: str
    squared_bias: Floats
    variance: Floats
    risk: Floats
    squared_bias_se: Floats
    variance_se: Floats
    risk_se: Floats
    squared_errors: Floats

    @property
    def exact(self) -> bool:
        """Whether it comes from a closed form."""
        return not len(self.squared_errors)

    def to_frame(self) -> Any:
        """The three curves and their standard errors, indexed by time or λ."""
        import pandas as pd

        names = [name + end for name in ("squared_bias", "variance", "risk") for end in ("", "_se")]
        columns = {name: getattr(self, name) for name in names}
        return pd.DataFrame(columns, index=pd.Index(self.at, name=self.parameter))

    def __repr__(self) -> str:
        best = self.risk.argmin()
        how = f"± {self.risk_se[best]:.2g}, {len(self.squared_errors)} draws"
        return (
            f"<risk of {self.label}: alpha={self.alpha:g}, least at {self.parameter}="
            f"{self.at[best]:.4g}: {self.risk[best]:.4g} ({'exact' if self.exact else how})>"
        )


def risk(
    X: Any,
    coefs: ArrayLike,
    noise: float,
    alpha: float = 0.5,
    method: Literal["flow", "descent", "net"] = "flow",
    *,
    at: ArrayLike | None = None,
    metric: Literal["prediction", "estimation"] | ArrayLike = "prediction",
    n_draws: int = 200,
    seed: int = 0,
    progress: bool = True,
    **options: Any,
) -> Risk:
    """The risk E (β̂ − β)ᵀM(β̂ − β) along a path, for y = Xβ + Gaussian noise and X as given.

    It is exact for gradient flow, gradient descent with a fixed step, ridge, and the elastic net
    on orthogonal columns. All else is simulated, as is any method with limits or bounds.

    Parameters
    ----------
    X : array, data frame or sparse matrix of shape (n, p)
    coefs : array of shape (p,)
        The true β.
    noise : float
        The standard deviation σ of the noise.
    alpha : float in [0, 1]
    method : {"flow", "descent", "net"}
        `elastic_flow`, `elastic_descent` or `elastic_net`.
    at : array of shape (k,), optional
        The times, or for the net the λ. By default 100, which span the path of one response.
    metric : "prediction", "estimation" or array of shape (p, p)
        M: XᵀX / n, the identity, or your own, such as the covariance of new rows.
    n_draws : int
        How many responses a simulation draws. It keeps n_draws × k × rank(M) numbers.
    seed : int
        With the same seed, all methods meet the same responses.
    progress : bool
        Show a bar, if standard error is a terminal.
    **options
        For the solver, such as `momentum`, `step` or a rule as `flavor`. One rule serves all
        draws, so it must carry no state from one path to the next.

    Examples
    --------
    >>> X = [[1.0, 0.5], [0.5, 1.0], [1.0, -1.0]]
    >>> risk(X, [2.0, 0.0], 1.0, alpha=0, at=[0.0, 1.0, 100.0]).risk.round(3)
    array([3.   , 0.855, 0.667])
    >>> risk(X, [2.0, 0.0], 1.0, alpha=0.5, at=[0.1, 1.0], n_draws=20).squared_errors.shape
    (20, 2)
    """
    design = as_design(X)
    design = design.toarray() if sparse.issparse(design) else design
    truth = as_vector("coefs", coefs, design.shape[1], "columns in X")
    if not 0 <= (noise := check_number("noise", noise)) < np.inf:
        raise ValueError(f"noise must be a finite standard deviation, not {noise:g}")
    n_draws, seed = check_count("n_draws", n_draws, least=3), check_count("seed", seed, least=0)
    solver = _Solver(method, check_alpha(alpha), options)
    model = _Model(design, truth, noise, _metric_root(metric, design))
    # The default grid does not depend on `seed`, and its response is none of the draws.
    pilot = next(model.problems(1, np.random.default_rng([0, 1])))
    grid = solver.default_grid(pilot) if at is None else _check_grid(at)

    if parts := _linear_parts(model, solver, grid) or _soft_threshold_parts(model, solver, grid):
        estimates = np.array([*parts, parts[0] + parts[1]])
        standard_errors, squared_errors = np.zeros_like(estimates), np.empty((0, len(grid)))
    else:
        with from_flag(progress, "risk", "draws", n_draws) as report:
            problems = model.problems(n_draws, np.random.default_rng(seed))
            errors = _simulate(model, solver, grid, reported(problems, report, n_draws))
        estimates, standard_errors, squared_errors = _jackknife(errors)
    return Risk(
        solver.label(),
        solver.alpha,
        "lambda" if method == "net" else "time",
        grid,
        metric if isinstance(metric, str) else "custom",
        *(*estimates, *standard_errors, squared_errors),
    )


@dataclass(frozen=True)
class _Model:
    X: Floats
    coefs: Floats
    noise: float
    root: Floats | None  # R with M = RRᵀ; None for the identity

    def problems(self, count: int, rng: np.random.Generator) -> Iterator[LeastSquares]:
        signal = self.X @ self.coefs
        for _ in range(count):
            yield LeastSquares(self.X, signal + self.noise * rng.standard_normal(len(signal)))

    def in_metric(self, rows: Floats) -> Floats:
        """Coordinates in which M is the identity."""
        return rows if self.root is None else rows @ self.root

    def squared_norms(self, rows: Floats) -> Floats:
        return np.asarray((self.in_metric(rows) ** 2).sum(axis=1))


@dataclass(frozen=True)
class _Solver:
    method: str
    alpha: float
    options: dict[str, Any]

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or self.method not in _SOLVERS:
            raise ValueError(f'method must be "flow", "descent" or "net", not {self.method!r}')
        for name in {"t_max", "lambdas"} & set(self.options):
            raise ValueError(f"give the times or the values of lambda as at, not as {name}")

    def solve(self, problem: LeastSquares, grid: Floats | None) -> Path | ElasticNetPath:
        extent: dict[str, Any] = {}
        if grid is not None:
            extent = {"lambdas": grid} if self.method == "net" else {"t_max": grid.max()}
        return _SOLVERS[self.method](problem, self.alpha, **extent, **self.options)

    def label(self) -> str:
        if self.method == "net":
            return {0.0: "ridge", 1.0: "lasso"}.get(self.alpha, "elastic net")
        if callable(rule := self.options.get("flavor")):
            return str(getattr(rule, "__name__", "own rule")).replace("<lambda>", "own rule")
        kind = {0.0: "gradient", 1.0: "coordinate"}.get(self.alpha, "elastic")
        return f"{kind} {self.method}"

    def is_linear(self) -> bool:
        """Whether β̂ = f(Σ)c for a function f that does not depend on c."""
        if self.method == "descent" and isinstance(self.options.get("step", "auto"), str):
            return False
        is_standard = self.options.get("flavor", "standard") == "standard"
        harmless = {"momentum", "step", "flavor", "n_lambdas"}
        return self.alpha == 0 and is_standard and set(self.options) <= harmless

    def default_grid(self, problem: LeastSquares) -> Floats:
        path = self.solve(problem, None)
        if isinstance(path, ElasticNetPath):
            return path.lambdas
        # Geometric, from where a hundredth of the fall of the loss is done, to twice the end:
        # the paths of other responses may last longer.
        end = path.times[-1] or 1.0
        times = end * np.geomspace(1e-16, 0.1, 151)
        fall = path.loss(0.0) - path.loss(np.append(times, end))
        first = times[max(int(np.argmax(fall >= 0.01 * fall[-1])) - 1, 0)]
        return np.geomspace(first, 2 * end, 100)


def _coefs_on(path: Path | ElasticNetPath, grid: Floats) -> Floats:
    return path.coefs if isinstance(path, ElasticNetPath) else path(grid)


def _check_grid(at: ArrayLike) -> Floats:
    grid = np.array(as_floats("at", at), ndmin=1)
    if grid.ndim != 1 or not grid.size or grid.min() < 0:
        raise ValueError("at must be a number or a list of numbers, and none may be negative")
    return grid


def _metric_root(metric: Any, X: Floats) -> Floats | None:
    n, p = X.shape
    if isinstance(metric, str):
        if metric not in ("prediction", "estimation"):
            raise ValueError(
                f'metric must be "prediction", "estimation" or a matrix, not {metric!r}'
            )
        if metric == "estimation":
            return None
        return np.asarray(np.linalg.qr(X / np.sqrt(n), mode="r")).T
    matrix = as_floats("metric", metric)
    if matrix.shape != (p, p):
        raise ValueError(f"metric must have shape {(p, p)}, but has {matrix.shape}")
    values, vectors = np.linalg.eigh(matrix)
    rounding = np.sqrt(_EPS) * np.abs(matrix).max()
    if values[0] < -rounding or np.abs(matrix - matrix.T).max() > rounding:
        raise ValueError("metric must be symmetric and positive semi-definite")
    return np.asarray(vectors * np.sqrt(values.clip(0)))


def _linear_parts(model: _Model, solver: _Solver, grid: Floats) -> tuple[Floats, Floats] | None:
    """Squared bias and variance of β̂ = f(Σ)c, where c has mean Σβ and covariance σ²Σ / n.

    On the problem with Σ's eigenvalues s as its diagonal and c = 1, the solver returns f(s).
    """
    if not solver.is_linear() or not model.X.any():
        return None
    n = len(model.X)
    _, singular_values, modes = np.linalg.svd(model.X / np.sqrt(n), full_matrices=False)
    # The solvers take eigenvalues of Σ below its rounding for zero.
    kept = singular_values**2 > len(modes) * _EPS * singular_values[0] ** 2
    s, modes = singular_values[kept] ** 2, modes[kept]
    path = solver.solve(LeastSquares.from_moments(np.diag(s), np.ones(len(s))), grid)
    if isinstance(path, Path) and path.stop_reason not in (StopReason.CONVERGED, StopReason.T_MAX):
        return None  # where it stops depends on c
    f = _coefs_on(path, grid)
    bias = (f * s * (modes @ model.coefs)) @ modes - model.coefs
    return model.squared_norms(bias), model.noise**2 / n * (f**2 * s) @ model.squared_norms(modes)


def _soft_threshold_parts(
    model: _Model, solver: _Solver, grid: Floats
) -> tuple[Floats, Floats] | None:
    """The same for the elastic net with a diagonal Σ, whose coefficients are independent.

    With c = τ(μ + Z), soft thresholding at τθ gives τ((Z + μ − θ)₊ − (−Z − μ − θ)₊).
    """
    if solver.method != "net" or set(solver.options) - {"n_lambdas"} or not model.noise:
        return None
    problem = LeastSquares(model.X, np.zeros(len(model.X)))
    s = problem.covariance.diagonal
    if not (s.all() and is_diagonal(problem)):
        return None
    tau = model.noise * np.sqrt(s / len(model.X))
    mu, theta = s * model.coefs / tau, solver.alpha * grid[:, None] / tau
    (above, above_variance), (below, below_variance) = map(_hinge, (mu - theta, -mu - theta))
    scale = tau / (s + (1 - solver.alpha) * grid[:, None])
    # At most one of the two terms is positive, so their covariance is minus the product of means.
    variances = scale**2 * (above_variance + below_variance + 2 * above * below)
    weights = np.ones(len(s)) if model.root is None else (model.root**2).sum(axis=1)
    return model.squared_norms(scale * (above - below) - model.coefs), variances @ weights


def _hinge(a: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of (Z + a)₊ for a standard normal Z, without cancellation as a → ∞."""
    from scipy.special import ndtr

    low, high, density = ndtr(a), ndtr(-a), np.exp(-(a**2) / 2) / np.sqrt(2 * np.pi)
    return a * low + density, low + a**2 * low * high + a * density * (high - low) - density**2


def _simulate(
    model: _Model, solver: _Solver, grid: Floats, problems: Iterator[LeastSquares]
) -> Floats:
    """β̂ − β in the metric, by draw and point of the grid. The solver's warnings become one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PathWarning)
        fits = (_coefs_on(solver.solve(problem, grid), grid) for problem in problems)
        errors = np.array([model.in_metric(fit - model.coefs) for fit in fits])
    of_paths = [w for w in caught if issubclass(w.category, PathWarning)]
    for other in (w for w in caught if w not in of_paths):
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    if of_paths:
        warnings.warn(
            f"{len(errors)} draws gave {len(of_paths)} warnings, and a path that stops early "
            f"keeps its last value. The first: {of_paths[0].message}",
            PathWarning,
            stacklevel=3,
        )
    return errors


def _jackknife(errors: Floats) -> tuple[Floats, Floats, Floats]:
    """Unbiased squared bias, variance and risk; their standard errors; and each draw's loss.

    `errors` is centred in place.
    """
    n = len(errors)
    losses = np.einsum("rkd,rkd->rk", errors, errors)
    errors -= errors.mean(axis=0)
    deviations = np.einsum("rkd,rkd->rk", errors, errors)
    total, variance = losses.mean(axis=0), deviations.sum(axis=0) / (n - 1)
    # Leaving a draw out lowers the estimates by these, but for terms that all draws share.
    of_total, of_variance = losses / (n - 1), deviations * n / ((n - 1) * (n - 2))
    spreads = np.std([of_total - of_variance, of_variance, of_total], axis=1)
    return np.array([total - variance, variance, total]), np.sqrt(n - 1) * spreads, losses
