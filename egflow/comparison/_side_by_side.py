"""One problem, solved by the flow, by descent and by the elastic net."""

import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal

import egflow
from egflow._support.checks import check_positive
from egflow._support.display import html_notes, html_table
from egflow.comparison import _whitening
from egflow.comparison._fixed_step import follow, keeps_flow_time
from egflow.comparison._gaps import Gap, distances_within_reach, largest_gap
from egflow.descent import FLAVORS, DescentPath, RuleFunction
from egflow.elastic_net import ElasticNetPath, elastic_net
from egflow.errors import PathWarning
from egflow.problem import LeastSquares

if TYPE_CHECKING:
    from egflow.flow import FlowPath

Step = float | Literal["auto", "fixed"]


@dataclass(frozen=True, eq=False)
class Comparison:
    """The flow, the descent and the elastic net of one problem at one α.

    Attributes
    ----------
    flow, descent, net
        The three paths. If `whitened`, their ``problem`` is the whitened one.
    exact : FlowPath or None
        The flow in closed form, if `flow` is by the Magnus method.
    whitened : bool
    notes : tuple of str
        Where the comparison differs from what was asked for, and why.

    Examples
    --------
    >>> problem = LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> distances = compare(problem, step=0.001).distances
    >>> distances["descent", "flow"] < distances["net", "flow"]
    True
    """

    flow: "FlowPath"
    descent: DescentPath
    net: ElasticNetPath
    exact: "FlowPath | None" = None
    whitened: bool = False
    notes: tuple[str, ...] = ()

    @property
    def same_clock(self) -> bool:
        """Whether descent keeps the flow's time: in the standard flavour, and in all at α = 1."""
        return keeps_flow_time(self.descent.flavor, self.descent.alpha)

    @cached_property
    def gap(self) -> Gap:
        """The largest gap between descent and the flow at equal times. See `same_clock`."""
        if not self.same_clock:
            warnings.warn(
                f"the {self.descent.flavor} flavour runs on another clock than the flow, so a gap "
                "at equal times says little: use distances",
                PathWarning,
                stacklevel=3,
            )
        return largest_gap(self.flow, self.descent)

    @cached_property
    def distances(self) -> dict[tuple[str, str], float]:
        """The distance of each pair of curves, cut at the largest ‖β‖₁ that all three reach."""
        return distances_within_reach({"net": self.net, "descent": self.descent, "flow": self.flow})

    def _repr_html_(self) -> str:
        flow, descent, net = self.flow, self.descent, self.net
        step = "automatic steps" if descent.step == "auto" else f"steps of {descent.step:g}"
        ends = [
            (path.label, f"t = {path.times[-1]:.4g}, {path.stop_reason}", path(path.times[-1]))
            for path in (flow, descent)
        ]
        ends.append((net.label, f"λ = {net.lambdas.min():.4g}", net.coefs[net.lambdas.argmin()]))
        paths = [(label, end, (coefs != 0).sum(), abs(coefs).sum()) for label, end, coefs in ends]
        gaps = [(f"{a} and {b}", "as curves", size) for (a, b), size in self.distances.items()]
        if self.same_clock:
            gaps.insert(0, ("descent and flow", "at equal times", self.gap.size))
        setting = f"α = {flow.alpha:g}, momentum {flow.momentum:g}, {step}"
        return (
            html_table(
                setting + (", whitened" if self.whitened else ""),
                ["method", "ends at", "non-zero", "‖β‖₁"],
                paths,
            )
            + html_table("Gaps", ["between", "taken", "largest"], gaps)
            + html_notes(self.notes)
        )


def compare(
    problem: LeastSquares,
    alpha: float = 0.5,
    *,
    step: Step = "auto",
    momentum: float = 0.0,
    max_explained: float | None = None,
    method: Literal["exact", "magnus"] = "exact",
    taylor_order: int = 4,
    magnus_order: int = 2,
    flavor: str | RuleFunction = "standard",
    whiten: bool = False,
) -> Comparison:
    """Solve one problem by the flow, by descent and by the elastic net.

    Parameters
    ----------
    problem : LeastSquares
    alpha : float in [0, 1]
        The mixing weight, which scikit-learn calls ``l1_ratio``.
    step : float, "auto" or "fixed"
        The step size of descent. "fixed" finds a round step for the paper's iteration that is safe
        and stays within about 2% of the flow. If that would take more than a few seconds, it takes
        automatic steps and says so in ``notes``.
    momentum : float in [0, 1)
    max_explained : float, optional
        End the flow and descent once they explain this fraction of yᵀy.
    method, taylor_order, magnus_order
        How the flow is solved, as in `elastic_flow`.
    flavor : str or callable
        Of descent, as in `elastic_descent`.
    whiten : bool
        First make Σ = I, as `egflow.theory.whiten` does. The elastic net then has a closed form.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> problem = LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> result = compare(problem, alpha=0.5, step="fixed")
    >>> result.descent.step, result.gap.size < 0.01
    (0.002, True)
    """
    _check_descent(step, flavor)  # before the flow, which may take long
    notes = []
    if whiten:
        given, problem = problem, _whitening.whiten(problem)
        if problem.n_features < given.n_features:
            notes.append(
                f"the {given.n_features} columns depend on each other, so whitening replaces them "
                f"by {problem.n_features} principal components."
            )

    solve = partial(egflow.elastic_flow, problem, alpha, momentum, max_explained=max_explained)
    flow, exact = solve(method, taylor_order=taylor_order, magnus_order=magnus_order), None
    if method == "magnus" and 0 < flow.alpha < 1:
        exact = solve()
    elif method == "magnus":
        notes.append(f"at alpha = {flow.alpha:g} the flow is exact, and needs no Magnus series.")

    descent = None
    if step == "fixed" and isinstance(flavor, str):
        descent = follow(problem, exact or flow, flavor, max_explained)
    if descent is None:
        if step == "fixed":
            step = "auto"
            notes.append(
                "descent takes automatic steps, since a fixed step short enough for these data "
                "would take more than a few seconds. To insist, give a number as the step."
            )
        descent = egflow.elastic_descent(
            problem, alpha, step, momentum, flavor, max_explained=max_explained
        )
    net = elastic_net(problem, alpha, n_lambdas=400)
    return Comparison(flow, descent, net, exact, bool(whiten), tuple(notes))


def _check_descent(step: object, flavor: object) -> None:
    if not isinstance(step, str):
        check_positive("step", step)
    elif step not in ("auto", "fixed"):
        raise ValueError(f'step must be a positive number, "auto" or "fixed", not {step!r}')
    if callable(flavor) and step == "fixed":
        raise ValueError('for a rule of your own, give a number or "auto" as the step')
    if not callable(flavor) and flavor not in FLAVORS:
        raise ValueError(f"flavor must be one of {', '.join(FLAVORS)}, not {flavor!r}")
