"""What the step loop reads and changes, in forms that compiled code accepts.

Throughout the package, `neg_grad` is r = −gradient, `grad_max` is the paper's g_max = max|r| among
the variables that are not at an active bound, and `delta` is the step δ that is added to β.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._kernels.covariance import Sigma, Variables
from egflow._kernels.limits import Limits, check_limits
from egflow._kernels.records import Record
from egflow._support.arrays import Floats
from egflow._support.checks import check_alpha, check_momentum, check_step, check_tol
from egflow.descent._bounds import UNBOUNDED, Bounds
from egflow.descent._duplicates import Duplicates
from egflow.descent._flavors import FLAVORS, OWN_RULE, STANDARD

# Some minutes of fixed steps on a small problem. A run that needs more is warned of.
DEFAULT_MAX_STEPS = 10**8

STOP_ON_LOSS, STOP_ON_GRADIENT, NO_STOP_RULE = range(3)


class Settings(NamedTuple):
    """The checked arguments of `elastic_descent`."""

    alpha: float
    step: float  # 0 stands for "auto"
    momentum: float
    flavor: int  # an index into FLAVORS, or OWN_RULE
    tol: float
    stop: int
    limits: Limits

    @property
    def automatic(self) -> bool:
        return self.step == 0

    @property
    def follows_flow(self) -> bool:
        """Whether to take implicit steps of the flow, wherever the Hessian is known."""
        return self.automatic and self.flavor == STANDARD


def check_settings(
    *,
    alpha: object,
    step: object,
    momentum: object,
    flavor: object,
    t_max: object,
    tol: object,
    stop: object,
    max_features: object,
    max_explained: object,
    max_steps: object,
) -> Settings:
    settings = Settings(
        alpha=check_alpha(alpha),
        step=check_step(step),
        momentum=check_momentum(momentum),
        flavor=OWN_RULE if callable(flavor) else _check_choice("flavor", flavor, FLAVORS),
        tol=check_tol(tol),
        stop=_check_choice("stop", stop, ("loss", "gradient")),
        limits=check_limits(t_max, max_features, max_explained, max_steps, DEFAULT_MAX_STEPS),
    )
    return settings if settings.limits.t_max == inf else settings._replace(stop=NO_STOP_RULE)


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> int:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return choices.index(value)


NO_HESSIAN = Sigma(0, 0, np.empty(0), np.empty((0, 0)))


class Model(NamedTuple):
    """The quadratic model of the loss on a working set. For least squares it is exact.

    With `NO_HESSIAN` as `cov`, the loop asks its caller for the gradient after each step.
    """

    cov: Sigma  # the Hessian
    indices: Variables  # of the working set, among all coefficients
    # The order in which to visit the working set. It does not depend on the order of the columns.
    order: Variables
    bounds: Bounds = UNBOUNDED
    duplicates: Duplicates = Duplicates()
    # For `max_features`: the coefficients of one variable share a number. 0 stands for variables
    # that `State.n_outside_features` counts. Empty if there is no such limit.
    features: Variables = np.empty(0, np.uint32)


class State(Record):
    """Where a descent stands, and what one step hands on to the next."""

    time: float
    n_steps: int
    n_knots: int  # in the path buffer
    grad_max: float
    first_grad_max: float
    first_loss: float
    loss_scale: float  # what the rounding error of a decrease is relative to
    loss_decrease: float  # since β = 0
    progress_grad_max: float  # `grad_max` when it last halved ...
    progress_steps: int  # ... and `n_steps` then
    n_outside_features: int  # variables with a non-zero coefficient outside the working set ...
    max_outside_coef: float  # ... and the largest size among these

    # The step that is being tried.
    is_proposed: bool
    has_direction: bool  # from a user's rule, for the present gradient
    duration: float  # without momentum
    trial_decrease: float  # of the loss, as the caller found it if there is no Hessian
    n_rejections: int  # in a row
    n_bisections: int  # of steps that would exceed `max_features`

    step_size: float  # Δt of explicit steps

    # Implicit steps, in `_step_control`.
    has_guess: bool  # the latest step can be rescaled to a guess at the next
    has_previous: bool  # `Step.previous` was solved on the present model
    scale: float  # from the latest step to the next guess
    slack: float  # the extra error allowed in the subproblem, as a multiple of the usual
    threshold_fall: float  # in one step, where that is prescribed
    magnification: float  # of the rounding errors in Σδ, by rescaling; infinite if Σδ is stale
    previous_curvature: float  # δᵀΣδ of `Step.previous`
    shortening: float  # the fraction of the planned step that ends at a bound
    most_at_bounds: int  # the most variables that have been at non-zero bounds at one time


class Subproblem(Record):
    """The scalars of one implicit step, and how far its solver has come."""

    alpha: float
    length: float  # in time
    threshold: float
    old_threshold: float  # before the step
    grad_max: float  # after the step
    grad_change: float  # max|Σδ|, among the variables that are not at an active bound
    accuracy: float  # the error allowed in the gradient, as a fraction of `grad_change`
    is_bounded: bool
    max_index: int  # with bounds, the paper's m before the step
    n_candidates: int
    n_near_max: int
    random_state: np.uint64

    phase: int
    is_prescribed: bool  # the threshold is given, and not solved for
    is_first_attempt: bool
    has_swept: bool  # since the threshold was set, or conjugate gradients ran
    sweeps_left: int
    iterations_left: int  # of this phase
    n_refinements: int  # by conjugate gradients, at this threshold
    n_trials: int  # of the threshold
    first_threshold: float
    residual: float  # α·grad_max − threshold, after the latest sweep
    update: float  # of the threshold, after that sweep
    trial_stride: float
    trial_growth: float
    trial_residual: float
    cg_squares: float  # rᵀM⁻¹r of the latest iteration


class Step(NamedTuple):
    """The vectors of a step, with an entry for each variable of the working set."""

    coefs: Floats  # β before the step
    neg_grad: Floats  # r before the step
    delta: Floats
    grad_change: Floats  # Σδ
    new_neg_grad: Floats  # r − Σδ
    previous: Floats  # the δ of the step before, rescaled to this one
    delta_bounds: Bounds  # never empty
    X_delta: Floats  # Fᵀδ, if Σ is given by a factor F
    everything: Variables  # 0, 1, 2, …
    candidates: Variables  # those to sweep over
    near_max: Variables  # those that may end with the largest gradient
    marks: NDArray[np.uint8]
    workspace: Floats  # six rows
    gain_workspace: Floats  # for `_substeps`
    stored: Floats  # β at the latest knot in the path buffer
    subproblem: Subproblem
