"""The entry point: check the arguments, choose the iteration, explain an early stop."""

import warnings
from typing import Literal, Protocol

from numpy.typing import ArrayLike

from egflow._support.messages import Message, Parameter
from egflow.descent._bounds import Bounds, check_bounds
from egflow.descent._flavors import OWN_RULE, STANDARD
from egflow.descent._least_squares import LeastSquaresDescent
from egflow.descent._path import DescentPath
from egflow.descent._rule import Rule, RuleFunction
from egflow.descent._state import Settings, check_settings
from egflow.descent._stepper import Stepper
from egflow.descent._ties import first_rounding_tie
from egflow.errors import PathWarning
from egflow.path import StopReason, explain_early_stop
from egflow.problem import LeastSquares, Problem

# What a path may say when it has merely reached the level that was asked for.
_PAUSES = (StopReason.CONVERGED, StopReason.SEPARABLE)


class _Solver(Protocol):
    stepper: Stepper

    def run(self, settings: Settings) -> StopReason:
        """Go on to the `tol` of `settings`, which must otherwise stay the same."""


def elastic_descent(
    problem: Problem,
    alpha: float,
    step: float | Literal["auto"] = "auto",
    momentum: float = 0.0,
    flavor: str | RuleFunction = "standard",
    t_max: float | None = None,
    *,
    tol: float = 1e-8,
    stop: Literal["loss", "gradient"] = "loss",
    max_features: int | None = None,
    max_explained: float | None = None,
    max_steps: int | None = None,
    lower_bounds: ArrayLike | None = None,
    upper_bounds: ArrayLike | None = None,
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
    flavor : {"standard", "steepest", "steepest_scaled", "stagewise", "stagewise_scaled"}, rule
        Algorithm 1, one of the variants in the paper's appendix A, or a rule of your own:
        ``rule(gradient, alpha)`` gives d, and β ← β − step·d. It is called once for each step,
        with a gradient that is zero at active bounds.
    t_max : float, optional
        Run to this time, whatever `stop` says.
    tol : float
        Stop when max|gradient| has fallen to this fraction of its first value.
    stop : {"loss", "gradient"}
        Without `t_max`, stop before the first step that fails to lower the loss, or before the
        first that raises the Euclidean norm of the gradient.
    max_features : int, optional
        Stop before more variables than this have moved.
    max_explained : float in (0, 1], optional
        Stop once the loss has fallen by this fraction of its first value.
    max_steps : int, optional
        Stop after this many steps. Reaching the default of 10⁸ gives a warning.
    lower_bounds, upper_bounds : float or array of shape (p,), optional
        Limits on the coefficients, with lower ≤ 0 ≤ upper; they may be infinite. A variable that
        would cross its bound stands still, and its gradient counts as zero: for the threshold,
        `tol` and `stop`. The path ends at the constrained fit.

    Returns
    -------
    DescentPath

    Raises
    ------
    ValueError
        If a fixed step is too short to reach any end within `max_steps`, or 10⁸ steps; or if a
        rule returns anything but a finite number for each coefficient.

    Warns
    -----
    PathWarning
        If a fixed step is unstable. The path ends before that step, and a safe one is named. Also
        if, at α = 1, ties that rounding decides have sped up a fixed step.

    Examples
    --------
    >>> from egflow import LeastSquares
    >>> problem = LeastSquares.from_moments([[1.0, 0.0], [0.0, 1.0]], [2.0, 0.5])
    >>> elastic_descent(problem, 0.5, step=0.1)(0.1)
    array([0.15, 0.  ])
    >>> elastic_descent(problem, 0.5).coefs[-1].round(6)
    array([2. , 0.5])
    >>> elastic_descent(problem, 0.5, upper_bounds=1.0).coefs[-1].round(6)
    array([1. , 0.5])
    >>> def clipped(gradient, alpha):
    ...     return gradient.clip(-1, 1)
    >>> elastic_descent(problem, 0.5, step=0.1, flavor=clipped)(0.1)
    array([0.1 , 0.05])
    """
    descent = Descent(
        problem,
        alpha,
        step,
        momentum,
        flavor,
        t_max,
        tol=tol,
        stop=stop,
        max_features=max_features,
        max_explained=max_explained,
        max_steps=max_steps,
        lower_bounds=lower_bounds,
        upper_bounds=upper_bounds,
    )
    return descent.until(0.0, stacklevel=3)


class Descent:
    """A descent that can be paused and continued. It takes the arguments of `elastic_descent`.

    With `detect_partial_separation`, a path that reaches `tol` also ends as ``separable`` if only
    some of the rows are. That takes some tens of Newton steps.

    Examples
    --------
    >>> from egflow import LeastSquares
    >>> descent = Descent(LeastSquares.from_moments([[1.0, 0.0], [0.0, 1.0]], [2.0, 0.5]), 1.0, 0.5)
    >>> descent.until(0.5).coefs[-1], descent.finished
    (array([1., 0.]), False)
    >>> descent.until(0.0).coefs[-1], descent.finished
    (array([2. , 0.5]), True)
    """

    def __init__(
        self,
        problem: Problem,
        alpha: float,
        step: float | Literal["auto"] = "auto",
        momentum: float = 0.0,
        flavor: str | RuleFunction = "standard",
        t_max: float | None = None,
        *,
        tol: float = 1e-8,
        stop: Literal["loss", "gradient"] = "loss",
        max_features: int | None = None,
        max_explained: float | None = None,
        max_steps: int | None = None,
        lower_bounds: ArrayLike | None = None,
        upper_bounds: ArrayLike | None = None,
        detect_partial_separation: bool = False,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ValueError(
                f"problem must be an egflow problem such as LeastSquares(X, y), "
                f"not {type(problem).__name__}"
            )
        self._settings = check_settings(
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
        self._bounds = check_bounds(lower_bounds, upper_bounds, problem.n_features)
        self._max_steps = max_steps
        self._problem = problem
        self._rule = Rule(flavor, self._settings.alpha) if callable(flavor) else None
        if not self._settings.automatic:
            from egflow.descent._fixed_step import refuse_hopeless_step  # slow to import

            refuse_hopeless_step(problem, self._settings, self._bounds, self._rule)
        if isinstance(problem, LeastSquares):
            self._solver: _Solver = LeastSquaresDescent(problem, self._settings, self._bounds)
        else:
            from egflow.descent._glm import ProximalNewtonDescent  # slow to import

            self._solver = ProximalNewtonDescent(
                problem, self._settings, self._bounds, detect_partial_separation
            )
        self._solver.stepper.rule = self._rule
        self._last_path: DescentPath | None = None

    @property
    def finished(self) -> bool:
        """Whether a lower level would add nothing to the path."""
        return self._last_path is not None

    def until(self, level: float, stacklevel: int = 2) -> DescentPath:
        """Go on until max|gradient| is this fraction of its first value, or `tol` if that is more.

        Returns the whole path so far, which is the one that `elastic_descent` gives with the lowest
        level yet as its `tol`.
        """
        if self._last_path is not None:
            return self._last_path
        settings = self._settings
        if level > settings.tol:
            settings = settings._replace(tol=float(level))
        reason = self._solver.run(settings)
        knots = self._solver.stepper.knots()
        path = DescentPath(
            self._problem,
            settings,
            reason,
            knots,
            self._bounds,
            self._rule.name if self._rule else None,
        )
        first, last = path.largest_gradients[0], path.largest_gradients[-1]
        paused = path.stop_reason in _PAUSES and settings.tol * first >= last
        if not paused or last <= self._settings.tol * first:
            self._last_path = path
        if advice := _advice(path, settings, self._bounds, self._max_steps):
            message = explain_early_stop(
                "descent", path.stop_reason, path.times[-1], last / first, advice=advice
            )
            warnings.warn(message, PathWarning, stacklevel=stacklevel)
        is_algorithm_1 = settings.flavor == STANDARD and not settings.automatic
        if self.finished and is_algorithm_1 and settings.alpha == 1:
            _warn_of_ties(path, settings.step, stacklevel + 1)
        return path


def _warn_of_ties(path: DescentPath, step: float, stacklevel: int) -> None:
    if (time := first_rounding_tie(path, step)) is not None:
        message = Message(
            "gradients tie for the largest from t = {time:.6g} on, and Algorithm 1 then moves each "
            "at full speed. Rounding decides such a tie, so another step can give another path. "
            "{auto} follows the flow, which shares the speed.",
            time=time,
            auto=Parameter("step", "auto"),
        )
        warnings.warn(message, PathWarning, stacklevel=stacklevel)


def _advice(
    path: DescentPath, settings: Settings, bounds: Bounds, max_steps: int | None
) -> str | None:
    """What to do about a path that ends before it was asked to."""
    if path.stop_reason == StopReason.UNSTABLE_STEP:
        from egflow.descent._fixed_step import safe_step

        safe = None if settings.flavor == OWN_RULE else safe_step(path.problem, settings, bounds)
        shorter = Parameter("step", safe) if safe else "a shorter step"
        return Message(
            "Use {shorter} or {auto} in place of {given:g}.",
            shorter=shorter,
            auto=Parameter("step", "auto"),
            given=settings.step,
        )
    if path.stop_reason == StopReason.MAX_STEPS and path.n_steps != max_steps:
        remedy = "max_steps" if path.n_steps == settings.limits.max_steps else "tol"
        return f"It gave up after {path.n_steps} steps; raise {remedy}."
    if path.stop_reason == StopReason.LOSS_STALLED and settings.automatic:
        if settings.flavor == OWN_RULE:
            return f"No step along the direction of {path.flavor!r} lowers the loss."
        if isinstance(path.problem, LeastSquares):
            return f"The problem is too ill-conditioned for tol={settings.tol:g}."
        return (
            "The loss must be differentiable, its gradient must match its value, and tol must lie "
            "above the rounding error of the data."
        )
    return None
