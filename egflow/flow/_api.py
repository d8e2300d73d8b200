"""The three flows as users call them."""

import warnings
from typing import Literal

import numpy as np

from egflow._kernels.covariance import sigma_of
from egflow._kernels.limits import check_limits
from egflow._kernels.tolerances import EPS
from egflow._support.checks import (
    check_alpha,
    check_count,
    check_momentum,
    check_tol,
)
from egflow.errors import PathWarning, SolverError
from egflow.flow._coordinate import coordinate_steps
from egflow.flow._exact import ExactMethod
from egflow.flow._gradient import GradientPath
from egflow.flow._loop import Method, elastic_steps
from egflow.flow._magnus import MagnusMethod
from egflow.flow._path import FlowPath
from egflow.flow._piecewise import PiecewisePath, record_flow
from egflow.flow._state import TIE, initial_state
from egflow.path import StopReason, explain_early_stop
from egflow.problem import LeastSquares

# Below this fraction of its first value, about 1e-13, the gradient is mostly the rounding of c.
_MIN_TOL = 450 * EPS
# The documented default of `max_steps`.
_DEFAULT_STEPS, _DEFAULT_STEPS_PER_VARIABLE = 20_000, 500
_MANY_PIECES = (
    "Unscaled columns, the Magnus method and an alpha very near 1 can each need very many. "
    "Raise max_steps."
)


def elastic_flow(
    problem: LeastSquares,
    alpha: float,
    momentum: float = 0.0,
    method: Literal["exact", "magnus"] = "exact",
    t_max: float | None = None,
    tol: float = 1e-8,
    *,
    taylor_order: int = 4,
    magnus_order: int = 2,
    reexpand: bool = True,
    max_features: int | None = None,
    max_explained: float | None = None,
    max_steps: int | None = None,
) -> FlowPath:
    """Elastic gradient flow, the limit of elastic gradient descent as its step vanishes.

    Its speed α·sign(g) + (1−α)·g adds a pure number to a gradient. So, unlike gradient flow and
    coordinate flow, it traces another curve when y is given in other units.

    Parameters
    ----------
    problem : LeastSquares
    alpha : float in [0, 1]
        The mixing weight, which scikit-learn calls ``l1_ratio``. 0 gives `gradient_flow` and 1
        gives `coordinate_flow`.
    momentum : float in [0, 1)
        The paper's γ. It only multiplies all times by 1 − γ.
    method : {"exact", "magnus"}
        The closed form of each segment, or the paper's Taylor and Magnus series.
    t_max : float, optional
        Stop at this time.
    tol : float
        Stop when max|gradient| has fallen to this fraction of its first value, or to 1e-13.
    taylor_order, magnus_order : int
        For "magnus": the degree of the weights' series, and 1 for Ω₁ or 2 for Ω₁ + Ω₂.
    reexpand : bool
        For "magnus": expand afresh whenever the estimated error asks for it. False expands only
        at events, as the paper does, and warns if that was not accurate enough.
    max_features : int, optional
        Stop before more variables than this have moved.
    max_explained : float in (0, 1], optional
        Stop when this fraction of ``problem.yy`` is explained.
    max_steps : int, optional
        Stop, with a warning, after so many polynomial pieces. The default is 20000 + 500 p.

    Examples
    --------
    >>> problem = LeastSquares.from_moments([[1.0, 0.0], [0.0, 1.0]], [4.0, 1.0])
    >>> path = elastic_flow(problem, alpha=0.5)
    >>> path(0.5).round(4)
    array([1.106, 0.   ])
    >>> event = path.events[0]
    >>> round(event.time, 4), event.variable, event.after
    (1.0217, 1, 'coupled')
    """
    alpha, momentum = check_alpha(alpha), check_momentum(momentum)
    if not isinstance(problem, LeastSquares):
        raise ValueError(
            f"problem must be a LeastSquares, not {type(problem).__name__}: the flows have no "
            "closed form for other losses, which elastic_descent handles"
        )
    default_steps = _DEFAULT_STEPS + _DEFAULT_STEPS_PER_VARIABLE * problem.n_features
    limits = check_limits(t_max, max_features, max_explained, max_steps, default_steps)
    tol = max(check_tol(tol), _MIN_TOL)
    if method not in ("exact", "magnus"):
        raise ValueError(f"method must be 'exact' or 'magnus', not {method!r}")
    taylor_order = check_count("taylor_order", taylor_order, least=0)
    if check_count("magnus_order", magnus_order) > 2:
        raise ValueError(f"magnus_order must be 1 or 2, not {magnus_order}")
    if alpha == 0:
        return _checked(GradientPath(problem, momentum, tol, limits), problem, tol)

    # The solvers work without momentum, which only rescales time.
    t_max, limits = limits.t_max, limits._replace(t_max=limits.t_max / (1 - momentum))
    covariance, state = problem.covariance, initial_state(problem.xy)
    sigma, label = sigma_of(covariance), "elastic flow"
    segments: Method = ExactMethod(covariance, sigma, alpha)
    if alpha == 1:
        steps, label = coordinate_steps(covariance, sigma, state, tol), "coordinate flow"
    else:
        if method == "magnus":
            segments = MagnusMethod(covariance, alpha, taylor_order, magnus_order, reexpand)
            label = "elastic flow (Magnus)"
        steps = elastic_steps(problem, sigma, state, segments, alpha, tol, limits)
    record = record_flow(problem, state, steps if problem.xy.any() else iter(()), limits)

    if isinstance(segments, MagnusMethod) and segments.worst_error > segments.tolerance:
        warnings.warn(
            "without expanding afresh, the Magnus series has an estimated relative error of "
            f"{segments.worst_error:.1g} within one segment",
            PathWarning,
            stacklevel=2,
        )
    for start, step in zip(record.starts, record.steps, strict=True):
        if step.assumes_exact_tie:
            warnings.warn(
                f"from t = {start * (1 - momentum):.6g} several gradients tie for the largest, and "
                "another column is exactly alpha times one of their columns or an average of them. "
                "Its weight may not be that of descent: check the path with theory.certify, or "
                "change alpha slightly",
                PathWarning,
                stacklevel=2,
            )
            break
    path = PiecewisePath(problem, record, t_max, alpha=alpha, momentum=momentum, label=label)
    return _checked(path, problem, tol, record.stop_cause)


def coordinate_flow(
    problem: LeastSquares,
    momentum: float = 0.0,
    t_max: float | None = None,
    tol: float = 1e-8,
    *,
    max_features: int | None = None,
    max_explained: float | None = None,
    max_steps: int | None = None,
) -> FlowPath:
    """Coordinate flow, or infinitesimal forward stagewise regression: a piecewise linear path.

    Its weights sum to one, so without momentum t is the length of the path in the ℓ₁ norm. The
    arguments are those of `elastic_flow`.

    Examples
    --------
    >>> problem = LeastSquares.from_moments([[1.0, 0.0], [0.0, 1.0]], [2.0, 1.0])
    >>> coordinate_flow(problem).times
    array([0., 1., 3.])
    """
    return elastic_flow(
        problem,
        1.0,
        momentum,
        t_max=t_max,
        tol=tol,
        max_features=max_features,
        max_explained=max_explained,
        max_steps=max_steps,
    )


def gradient_flow(
    problem: LeastSquares,
    momentum: float = 0.0,
    t_max: float | None = None,
    tol: float = 1e-8,
    *,
    max_explained: float | None = None,
) -> FlowPath:
    """Gradient flow, (I − exp(−Σt / (1−γ))) Σ⁺c, which tends to the minimum-norm solution.

    The arguments are those of `elastic_flow`.

    Examples
    --------
    >>> problem = LeastSquares.from_moments([[1.0, 1.0], [1.0, 1.0]], [2.0, 2.0])
    >>> gradient_flow(problem)(float("inf")).round(6)
    array([1., 1.])
    """
    return elastic_flow(problem, 0.0, momentum, t_max=t_max, tol=tol, max_explained=max_explained)


def _checked(path: FlowPath, problem: LeastSquares, tol: float, stop_cause: str = "") -> FlowPath:
    """Check the path's end against a gradient computed afresh, and warn if it falls short."""
    end, initial_grad_max = path.times[-1], np.abs(problem.xy).max()
    coefs, norms = path(end), np.sqrt(problem.covariance.diagonal)
    if not np.isfinite(coefs).all():
        raise SolverError("the flow overflows double precision: standardise X and y")
    gradient = np.abs(problem.gradient(coefs))
    rounding = TIE * (initial_grad_max + norms * (norms @ np.abs(coefs)))
    is_short = (gradient > 2 * tol * initial_grad_max + rounding).any()
    if path.stop_reason == StopReason.CONVERGED and is_short:
        path.stop_reason = StopReason.ROUNDING
    if path.stop_reason in (StopReason.MAX_STEPS, StopReason.ROUNDING):
        reason, level = path.stop_reason, gradient.max() / initial_grad_max
        advice = _MANY_PIECES if reason == StopReason.MAX_STEPS and not stop_cause else ""
        message = explain_early_stop(
            "the flow", reason, end, level, cause=stop_cause, advice=advice
        )
        warnings.warn(message, PathWarning, stacklevel=3)
    return path
