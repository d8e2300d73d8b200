"""A self-contained page on which a slider for α moves the three paths and the flow's sets."""

import os
from collections.abc import Callable, Iterable, Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from egflow import comparison
from egflow._support.arrays import Floats, Indices
from egflow._support.checks import check_alpha
from egflow._support.files import atomic_write
from egflow.comparison import Comparison, Curve, Step, chunks, compare, sample_times
from egflow.descent import elastic_descent
from egflow.elastic_net import ElasticNetPath
from egflow.plot._isotropy import penalty_curves
from egflow.plot._style import BRANCH_COLOR, COLORS, FAINT, INK, MUTED, SET_COLORS, prominent
from egflow.problem import LeastSquares

if TYPE_CHECKING:
    from egflow.flow import FlowPath

# The page holds every curve at every α, so these bound its size.
_SHOWN = 20  # variables
_POINTS = 120  # on a curve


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
    flavor: str = "standard",
    whiten: bool = False,
) -> None:
    """Write an HTML page that shows the flow, descent and the elastic net as α varies.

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
    """
    library = _plotly_script()
    others = np.arange(11) / 10 if alphas is None else alphas
    stops = sorted({check_alpha(value) for value in (alpha, *others)})
    settings: dict[str, Any] = {"step": step, "momentum": momentum, "flavor": flavor}
    settings |= {"method": method, "taylor_order": taylor_order, "magnus_order": magnus_order}
    problem = comparison.whiten(problem) if whiten else problem
    shown = _choose_variables(problem, stops, max_explained)
    results = (  # one at a time: on wide data each is large
        compare(problem, stop, max_explained=max_explained, **settings)
        for stop in (progress or iter)(stops)
    )
    data = {
        "names": [problem.names[d] for d in shown],
        "colors": [*COLORS, *[FAINT] * len(shown)][: len(shown)],
        "palette": {"ink": INK, "muted": MUTED, "sets": SET_COLORS, "branch": BRANCH_COLOR},
        "start": stops.index(alpha),
        "stops": [_stop(result, shown, whiten) for result in results],
    }
    page = _render(
        title=title,
        data=data,
        library=library,
        total=problem.n_features,
        whitened=whiten,
        **settings,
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
    problem: LeastSquares, alphas: Sequence[float], max_explained: float | None
) -> Indices:
    """The largest first, and the same for every α so that the eye can follow them."""
    paths = (elastic_descent(problem, alpha, max_explained=max_explained) for alpha in alphas)
    return prominent(np.mean([np.abs(path(path.times[-1:])) for path in paths], axis=0), _SHOWN)


def _stop(result: Comparison, shown: Indices, whitened: bool) -> dict[str, Any]:
    flow, edges = result.flow, _edges(result.flow)
    return {
        "alpha": flow.alpha,
        "step": result.descent.step,
        "sameClock": result.same_clock,
        "notes": result.notes,
        "penalties": _penalties(flow, shown) if whitened else None,
        "events": len(flow.events),
        "curves": {
            name: _curve(getattr(result, name), shown) for name in ("flow", "descent", "net")
        },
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
