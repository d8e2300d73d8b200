"""A self-contained page on which sliders for α and the step move the paths and the sets."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from matplotlib.colors import to_hex

from egflow import comparison
from egflow._support.arrays import Floats, Indices
from egflow._support.checks import check_alpha, check_positive
from egflow._support.files import atomic_write
from egflow.comparison import Comparison, Curve, Step, chunks, compare, sample_times
from egflow.descent import DescentPath, RuleFunction, elastic_descent
from egflow.elastic_net import ElasticNetPath
from egflow.errors import PathWarning
from egflow.plot._axis import Labels, own_labels
from egflow.plot._isotropy import penalty_curves
from egflow.plot._overview import named_variables
from egflow.plot._style import BRANCH_COLOR, FAINT, INK, MUTED, SET_COLORS, colors_for, prominent
from egflow.problem import LeastSquares

if TYPE_CHECKING:
    from egflow.flow import FlowPath

# The page holds every curve at every α, so these bound its size.
_SHOWN = 20  # variables
_POINTS = 120  # on a curve
_STOPS = 6  # of the step: in the series 5, 2, 1, the last is about 50 times shorter than the first
_MAX_STEPS = 20_000  # of a descent on the slider: at the shortest step, the time of 400 long ones


def write_explorer(
    problem: LeastSquares,
    destination: str | os.PathLike[str],
    *,
    alpha: float = 0.5,
    alphas: Iterable[float] | None = None,
    step: Step = "auto",
    momentum: float = 0.0,
    max_explained: float | None = None,
    title: str = "",
    progress: Callable[[Sequence[float]], Iterable[float]] | None = None,
    method: Literal["exact", "magnus"] = "exact",
    taylor_order: int = 4,
    magnus_order: int = 2,
    flavor: str | RuleFunction = "standard",
    whiten: bool = False,
    steps: Iterable[float] | None = None,
    labels: Labels = None,
) -> None:
    """Write an HTML page that shows the flow, descent and the elastic net as α varies.

    A second slider shortens the step of descent, and the axis is ‖β‖₁ or time. The colours are
    those of `overview` at `alpha`.

    The page needs no network. Writing it needs plotly, which ``egflow[explorer]`` installs.

    Parameters
    ----------
    problem : LeastSquares
    destination : path
    alpha : float in [0, 1]
        Where the slider starts.
    alphas : iterable of float, optional
        Its other stops; by default 0, 0.1, …, 1.
    step, momentum, max_explained
        As in `egflow.comparison.compare`. With "fixed", each α has a step of its own.
    title : str
    progress : callable, optional
        Wraps the list of stops, as ``tqdm.tqdm`` does.
    method, taylor_order, magnus_order, flavor, whiten
        As in `egflow.comparison.compare`. With `whiten`, the page also draws λ against t.
    steps : iterable of float, optional
        The stops of the second slider besides `step`; by default six round steps for each α. These
        descents take at most 20,000 steps each, or fewer on wide data, and the page says so.
    labels : list of str, or dict, optional
        As in `coefficients`, but the page does not typeset mathematics.
    """
    library = _plotly_script()
    others = np.arange(11) / 10 if alphas is None else alphas
    stops = sorted({check_alpha(value) for value in (alpha, *others)})
    sizes = None if steps is None else [check_positive("steps", size) for size in steps]
    settings: dict[str, Any] = {"step": step, "momentum": momentum, "flavor": flavor}
    settings |= {"method": method, "taylor_order": taylor_order, "magnus_order": magnus_order}
    problem = comparison.whiten(problem) if whiten else problem
    own = own_labels(labels, problem.names)
    first = compare(problem, alpha, max_explained=max_explained, **settings)
    named = named_variables(first)
    shown = _choose_variables(problem, named, stops, max_explained)
    runs = len(stops) * (len(sizes) if sizes else _STOPS)
    limits: dict[str, Any] = {"max_explained": max_explained}
    limits["max_steps"] = min(comparison.affordable_steps(problem) // runs + 1, _MAX_STEPS)
    described = []
    for stop in (progress or iter)(stops):  # one at a time: on wide data each is large
        result = (
            first
            if stop == alpha
            else compare(problem, stop, max_explained=max_explained, **settings)
        )
        ladder = _round_steps(result) if sizes is None else sizes
        descents = _descents(result, ladder, shown, flavor=flavor, **limits)
        described.append(_stop(result, shown, whiten) | descents)
    data = {
        "names": [own.get(d, problem.names[d]) for d in shown],
        "colors": [*map(to_hex, colors_for(named)), *[FAINT] * len(shown)][: len(shown)],
        "palette": {"ink": INK, "muted": MUTED, "sets": SET_COLORS, "branch": BRANCH_COLOR},
        "start": stops.index(alpha),
        "stops": described,
    }
    page = _render(
        title=title,
        data=data,
        library=library,
        total=problem.n_features,
        whitened=whiten,
        **settings | {"flavor": first.descent.flavor},
    )
    with atomic_write(destination) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _plotly_script() -> str:
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        raise ValueError(
            "an HTML page needs plotly: install it with `pip install plotly`, or install egflow "
            "with its extra, egflow[explorer]"
        ) from None
    return str(get_plotlyjs())


def _render(**values: Any) -> str:
    from jinja2 import Environment, StrictUndefined

    template, script = (
        resources.files(__package__).joinpath(f"_explorer.{suffix}").read_text(encoding="utf-8")
        for suffix in ("html", "js")
    )
    environment = Environment(autoescape=True, undefined=StrictUndefined)
    return environment.from_string(template).render(script=script, **values)


def _choose_variables(
    problem: LeastSquares, named: Indices, alphas: Sequence[float], max_explained: float | None
) -> Indices:
    """The `named`, then the largest others: the same at every α, for the eye to follow."""
    paths = (elastic_descent(problem, alpha, max_explained=max_explained) for alpha in alphas)
    sizes = np.mean([np.abs(path(path.times[-1:])) for path in paths], axis=0)
    largest = prominent(sizes, _SHOWN)
    return np.append(named, largest[~np.isin(largest, named)])[:_SHOWN]


def _round_steps(result: Comparison) -> list[float]:
    """Steps of 1, 2 or 5 times a power of ten, from one so long that single steps show."""
    flow, problem = result.flow, result.net.problem
    if not flow.times[-1]:
        return []
    # The first step goes at most a fifth of the way, and (1 − α) λ_max Δt ≤ 1 is stable.
    speed = flow.alpha + (1 - flow.alpha) * np.abs(problem.xy).max()
    rate = max(5 * speed / np.abs(flow.coefs).max(), (1 - flow.alpha) * problem.largest_eigenvalue)
    longest = (1 - flow.momentum) / rate
    top = math.floor(math.log10(longest))
    series = [float(f"{digit}e{top - k}") for k in range(_STOPS) for digit in (5, 2, 1)]
    return [step for step in series if step <= longest][:_STOPS]


def _descents(
    result: Comparison, steps: Iterable[float], shown: Indices, **settings: Any
) -> dict[str, Any]:
    """Descent at each step, "auto" and then the longest first, and where the comparison's is."""
    flow, own = result.flow, result.descent
    order: list[Any] = sorted(
        {*steps, own.step}, key=lambda step: -math.inf if isinstance(step, str) else -step
    )
    if result.same_clock and flow.times[-1]:
        settings["t_max"] = flow.times[-1]
    descents = []
    for step in order:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PathWarning)  # the page says where and why it stops
            path = (
                own
                if step == own.step
                else elastic_descent(flow.problem, flow.alpha, step, flow.momentum, **settings)
            )
        descents.append(_descent(path, result, shown))
    return {"descents": descents, "ownStep": order.index(own.step)}


def _descent(path: DescentPath, result: Comparison, shown: Indices) -> dict[str, Any]:
    return _curve(path, shown) | {
        "step": path.step,
        "gap": comparison.largest_gap(result.flow, path).size if result.same_clock else None,
        "stopReason": str(path.stop_reason),
    }


def _stop(result: Comparison, shown: Indices, whitened: bool) -> dict[str, Any]:
    flow, edges = result.flow, _edges(result.flow)
    return {
        "alpha": flow.alpha,
        "sameClock": result.same_clock,
        "notes": result.notes,
        "penalties": _penalties(flow, shown) if whitened else None,
        "events": len(flow.events),
        "curves": {"flow": _curve(flow, shown), "net": _curve(result.net, shown)},
        "spans": _spans(flow, edges, shown),
        "branchPoints": [
            {"time": time, "position": np.interp(time, flow.times, edges)}
            for time in flow.branch_points
        ],
    }


def _curve(curve: Curve, shown: Indices) -> dict[str, Any]:
    if isinstance(curve, ElasticNetPath):
        clock, coefs = curve.lambdas, curve.coefs
    else:
        # The pointer finds only the points, so straight stretches need some too.
        clock = sample_times(curve, _POINTS)
        reach = np.maximum.accumulate(_norms(curve(clock)))
        clock = np.union1d(clock, np.interp(np.linspace(0, reach[-1], _POINTS), reach, clock))
        coefs = curve(clock)
    return {
        "clock": clock.tolist(),
        "norms": _rounded(_norms(coefs)),
        "coefs": [_rounded(coefs[:, d]) for d in shown],
    }


def _penalties(flow: "FlowPath", shown: Indices) -> dict[str, Any]:
    times, _, penalties = penalty_curves(flow, _POINTS)
    lambdas = [[None if np.isnan(x) else x for x in _rounded(penalties[:, d])] for d in shown]
    return {"times": _rounded(times), "lambdas": lambdas}


def _edges(flow: "FlowPath") -> list[float]:
    """Where each knot lies on the axis of ‖β‖₁, along which the bars never turn back."""
    parts = chunks(len(flow.times), flow.problem.n_features)
    norms = np.concatenate([_norms(flow(flow.times[part])) for part in parts])
    return _rounded(np.maximum.accumulate(norms))


def _spans(flow: "FlowPath", edges: list[float], shown: Indices) -> list[list[dict[str, Any]]]:
    """For each variable, its stretches in one set, in time and along the axis of ‖β‖₁."""
    times = flow.times.tolist()
    spans: list[list[dict[str, Any]]] = [[] for _ in shown]
    for knot in range(max(len(times) - 1, 1)):
        end = min(knot + 1, len(times) - 1)
        for name, indices in flow.sets(times[knot])._asdict().items():
            for row in np.flatnonzero(np.isin(shown, indices)):
                if not spans[row] or spans[row][-1]["set"] != name:
                    spans[row].append({"set": name, "start": times[knot], "left": edges[knot]})
                spans[row][-1].update(end=times[end], right=edges[end])
    return spans


def _norms(coefs: Floats) -> Floats:
    return np.asarray(np.abs(coefs).sum(axis=1))


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.6g}") for value in values]
