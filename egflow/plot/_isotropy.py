"""The penalty at which the elastic net matches the flow, when Σ = I."""

import numpy as np
from matplotlib.axes import Axes

from egflow._support.arrays import Floats
from egflow.comparison import sample_times
from egflow.path import Path
from egflow.plot._axis import Labels, Variables, choose, finish_axis, label_variables
from egflow.plot._style import add_legend, axes_or_new, draw_variables
from egflow.problem import LeastSquares


def penalty_against_time(
    flow: Path, *, variables: Variables = None, ax: Axes | None = None, labels: Labels = None
) -> Axes:
    """Draw λ_d(t) of Proposition 2: the penalty that gives each variable its value at time t.

    A line starts, with a dot, when its variable first moves; until then any larger λ would do.
    At α = 0 and α = 1 all variables share one λ, so the lines coincide.
    The flow's problem must have Σ = I, which `egflow.theory.whiten` provides. The other arguments
    are those of `coefficients`.

    Examples
    --------
    >>> import egflow
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.0], [0.0, 1.0]], [2.0, 0.5])
    >>> ax = penalty_against_time(egflow.elastic_flow(problem, 0.5))
    """
    times, coefs, penalties = penalty_curves(flow, 400)
    names = flow.problem.names
    chosen = choose(variables, names, coefs)
    ax = axes_or_new(ax)
    draw_variables(ax, times, penalties, chosen)
    keys = ax.lines[len(ax.lines) - len(chosen) :]
    for line, d, label in zip(keys, chosen, label_variables(labels, names, chosen), strict=True):
        line.set_label(label)
        first = int(np.argmax(np.isfinite(penalties[:, d])))
        line.set(marker="o", markersize=4, markevery=[first] if flow.alpha else [], clip_on=False)
    if flow.alpha == 0 and coefs.any():
        ax.set_yscale("log")  # for ridge, λ starts at infinity and decays exponentially
    else:
        ax.set_ylim(bottom=0)
    ax.set_ylabel(r"matching penalty, $\lambda$")
    finish_axis(ax, "time", times[-1])
    add_legend(ax, keys, loc="upper right", ncols=1 + (len(keys) > 5))
    return ax


def penalty_curves(flow: Path, points: int) -> tuple[Floats, Floats, Floats]:
    """Times, and there β and λ_d, which is NaN until its variable is about to move."""
    from egflow.theory import matching_penalty

    problem = _isotropic_problem(flow)
    times = np.union1d(sample_times(flow, points), np.linspace(0, flow.times[-1], points // 2))
    coefs = flow(times)
    penalties = matching_penalty(problem.xy, coefs, flow.alpha)
    waiting = np.vstack([coefs[1:], coefs[-1:]]) == 0
    penalties[waiting | np.isinf(penalties)] = np.nan
    return times, coefs, penalties


def _isotropic_problem(flow: Path) -> LeastSquares:
    problem = getattr(flow, "problem", None)
    if not isinstance(flow, Path) or not isinstance(problem, LeastSquares):
        raise ValueError(f"flow must be a flow or another path of least squares, not {flow!r}")
    if np.isnan(flow.alpha):
        raise ValueError("the matching penalty depends on alpha, and this path has none")
    probe = np.random.default_rng(0).uniform(1, 2, problem.n_features)
    if np.abs(problem.covariance.times(probe) - probe).max() > 1e-8:
        raise ValueError("the flow's problem must have Σ = I: pass it through egflow.theory.whiten")
    return problem
