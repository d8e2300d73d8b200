"""What `egflow compare` found, as the values that it prints or writes as JSON."""

from typing import Any

import numpy as np

from egflow import theory
from egflow.comparison import Comparison, Gap, count_models, largest_gap
from egflow.flow import FlowPath
from egflow.path import Path

_PENALTY_TIMES = 11


def describe(result: Comparison) -> dict[str, Any]:
    flow, names = result.flow, result.flow.problem.names
    norms = abs(flow([event.time for event in flow.events])).sum(axis=1)
    start = flow.sets(0.0)
    return {
        "variables": names,
        "alpha": flow.alpha,
        "step": result.descent.step,
        "momentum": flow.momentum,
        "flavor": result.descent.flavor,
        "method": "exact" if result.exact is None else "magnus",
        "whitened": result.whitened,
        "start": {
            "free": [names[d] for d in start.free],
            "coupled": [names[d] for d in start.coupled],
        },
        "events": [
            {"time": event.time, "l1_norm": norm, "variable": names[event.variable]}
            | {"kind": event.kind, "before": event.before, "after": event.after}
            for event, norm in zip(flow.events, norms, strict=True)
        ],
        "branch_points": [
            {"time": time, "l1_norm": abs(flow(time)).sum()} for time in flow.branch_points
        ],
        "methods": {
            name: _describe_method(getattr(result, name)) for name in ("flow", "descent", "net")
        },
        "gap": _describe_gap(result.gap, names) if result.same_clock else None,
        "distances": [
            {"between": pair, "distance": distance} for pair, distance in result.distances.items()
        ],
        "magnus_gap": result.exact and _describe_gap(largest_gap(flow, result.exact), names),
        "penalties": _describe_penalties(flow) if result.whitened else None,
    }


def _describe_gap(gap: Gap, names: tuple[str, ...]) -> dict[str, Any]:
    return {"size": gap.size, "time": gap.time, "variable": names[gap.variable]}


def _describe_penalties(flow: FlowPath) -> list[dict[str, Any]]:
    """λ_d(t) of Proposition 2. A variable still at zero has none: any large λ would do."""
    times = np.linspace(0, flow.times[-1], _PENALTY_TIMES)[1:]
    coefs = flow(times)
    lambdas = theory.matching_penalty(-flow.gradient(0.0), coefs, flow.alpha)
    rows = np.where(coefs != 0, lambdas, np.nan)
    return [{"time": time, "lambdas": row} for time, row in zip(times, rows, strict=True)]


def _describe_method(curve: Any) -> dict[str, Any]:
    if isinstance(curve, Path):
        coefs = curve(curve.times[-1])
        end = {"time": curve.times[-1], "stop_reason": curve.stop_reason}
    else:
        coefs, end = curve.coefs[-1], {"lambda": curve.lambdas[-1]}
    problem: Any = curve.problem
    r2 = 1 - 2 * problem.loss(coefs) / problem.yy
    return {"models": count_models(curve), **end, "r2": r2, "coefs": coefs}
