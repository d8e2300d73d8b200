"""The entry point: check the arguments, choose the iteration, explain an early stop."""

import math
import warnings
from typing import Literal

from egflow.descent._descent_path import DescentPath
from egflow.descent._flavors import STAGEWISE, STAGEWISE_SCALED, STANDARD, step_bound
from egflow.descent._least_squares import descend_least_squares
from egflow.descent._prepared import prepare
from egflow.descent._settings import Settings, check_settings
from egflow.errors import PathWarning
from egflow.path import StopReason
from egflow.problem import LeastSquares, Problem


def elastic_descent(
    problem: Problem,
    alpha: float,
    step: float | Literal["auto"] = "auto",
    momentum: float = 0.0,
    flavor: str = "standard",
    t_max: float | None = None,
    *,
    tol: float = 1e-8,
    stop: Literal["loss", "gradient"] = "loss",
    max_features: int | None = None,
    max_explained: float | None = None,
    max_steps: int | None = None,
) -> DescentPath:
    """Elastic gradient descent from β = 0.

    A step moves the variables whose gradient is at least `alpha` times the largest, each by
    −step · (α·sign(g) + (1−α)·g).

    Parameters
    ----------
    problem : LeastSquares, or a problem with another loss
    alpha : float in [0, 1]
        The mixing weight, which scikit-learn calls ``l1_ratio``: 0 gives gradient descent and
        1 coordinate descent.
    step : float or "auto"
        A number is the paper's Δt, and gives its iteration exactly. "auto" chooses each step so
        that the loss falls and the path stays close to the flow, and goes on until `tol` is met.
    momentum : float in [0, 1)
        The paper's γ. With automatic steps it only rescales time, as it does in the flow.
    flavor : {"standard", "steepest", "steepest_scaled", "stagewise", "stagewise_scaled"}
        Algorithm 1, or one of the variants in the paper's appendix A.
    t_max : float, optional
        Run to this time, whatever `stop` says.
    tol : float
        Stop when max|gradient| has fallen to this share of its first value.
    stop : {"loss", "gradient"}
        Without `t_max`, stop before the first step that fails to lower the loss, or before the
        first that raises the Euclidean norm of the gradient.
    max_features : int, optional
        Stop before more variables than this have moved.
    max_explained : float in (0, 1], optional
        Stop once the loss has fallen by this share of its first value.
    max_steps : int, optional
        Stop after this many steps. Reaching the default of 10⁸ gives a warning.

    Returns
    -------
    DescentPath

    Warns
    -----
    PathWarning
        If a fixed step is unstable. The path ends before that step, and a safe one is named.

    Examples
    --------
    >>> from egflow import LeastSquares
    >>> problem = LeastSquares.from_moments([[1.0, 0.0], [0.0, 1.0]], [2.0, 0.5])
    >>> elastic_descent(problem, 0.5, step=0.1)(0.1)
    array([0.15, 0.  ])
    >>> elastic_descent(problem, 0.5).coefs[-1].round(6)
    array([2. , 0.5])
    """
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem must be an egflow problem such as LeastSquares(X, y), "
            f"not {type(problem).__name__}"
        )
    settings = check_settings(
        alpha=alpha,
        step=step,
        momentum=momentum,
        flavor=flavor,
        t_max=t_max,
        tol=tol,
        stop=stop,
        max_features=max_features,
        max_explained=max_explained,
        max_steps=max_steps,
    )
    if not isinstance(problem, LeastSquares):
        from egflow.descent._any_loss import descend_general

        return descend_general(problem, settings)

    path = descend_least_squares(problem, settings)
    if path.stop_reason == StopReason.UNSTABLE_STEP:
        _warn(
            f"step={settings.step:g} is unstable: it raises the loss at t={path.times[-1]:g}, "
            f'where the path ends. Use step={_safe_step(problem, settings):g} or step="auto".'
        )
    elif path.stop_reason == StopReason.MAX_STEPS and max_steps is None:
        _warn(f"descent was stopped after {path.n_steps} steps; max_steps allows more")
    elif path.stop_reason == StopReason.LOSS_STALLED and settings.automatic:
        reached = path.largest_gradients[-1] / path.largest_gradients[0]
        _warn(
            f"descent stalled with the gradient at {reached:.1e} of its first value, short of "
            f"tol={settings.tol:g}: the problem is too ill-conditioned"
        )
    return path


def _warn(message: str) -> None:
    warnings.warn(message, PathWarning, stacklevel=3)


def _safe_step(problem: LeastSquares, settings: Settings) -> float:
    """Half of a step that is sure to lower the loss at the start, rounded down to one digit."""
    top, curvature = prepare(problem).top, problem.largest_eigenvalue
    if settings.flavor == STANDARD:
        step = step_bound(settings.alpha, curvature, top) / 2
    elif settings.flavor in (STAGEWISE, STAGEWISE_SCALED):
        step = min(top / curvature, (top / curvature) ** 2)
    else:
        step = top / curvature
    unit = 10.0 ** math.floor(math.log10(step))
    return math.floor(step / unit) * unit
