"""Paths on the diabetes data: the models they pass through, and their gradients."""

import numpy as np
import pandas as pd

import egflow
from egflow import plot
from egflow.comparison import count_models, model_sequence
from egflow.experiments._outcome import Claim, Context, StudyResult, verdict
from egflow.experiments._path_tools import (
    DIABETES_NAMES,
    Curve,
    diabetes,
    norms,
    panels,
    path_numbers,
)

_PAPER_COUNTS = {0.3: (3, 10), 0.7: (7, 11)}  # models of descent and of the elastic net


def models(context: Context) -> StudyResult:
    problem = diabetes()
    figure, axes = panels(4, 2, (11, 11.5), height_ratios=(5, 5, 3, 3))
    claims, numbers = [], []
    for column, (alpha, in_paper) in zip(axes.T, _PAPER_COUNTS.items(), strict=True):
        lambdas = np.abs(problem.xy).max() / alpha * np.geomspace(1, 1e-5, 100)
        curves: list[Curve] = [
            egflow.elastic_descent(problem, alpha, 0.01),
            egflow.elastic_net(problem, alpha, lambdas),
        ]
        for ax, curve, zoom in zip(column, curves * 2, ("", "", ", zoom", ", zoom"), strict=True):
            plot.coefficients(curve, variables=DIABETES_NAMES, ax=ax)
            ax.set_title(f"{curve.label}, α = {alpha:g}{zoom}", fontsize=10)
            ax.set_ylim((-1.5, 1.5) if zoom else (-40, 40))
        descent, net = map(count_models, curves)
        flow = count_models(egflow.elastic_flow(problem, alpha))
        fine_grid = np.geomspace(lambdas[0], lambdas[-1], 2000)
        fine = count_models(egflow.elastic_net(problem, alpha, fine_grid))
        claims.append(
            Claim(
                f"At α = {alpha:g} descent passes through {in_paper[0]} models and the elastic net "
                f"through {in_paper[1]}.",
                f"descent {descent} (exact flow {flow}); "
                f"elastic net {net} ({fine} with 2000 values of λ)",
                "Both counts are equal to the paper's.",
                verdict((descent, net) == in_paper),
            )
        )
        numbers.append(pd.concat(map(path_numbers, curves)))
    note = (
        "The elastic net's count depends on its grid. As in the authors' script, it has 100 values "
        "of λ that fall to 10⁻⁵ of the largest."
    )
    return StudyResult(pd.concat(numbers), claims, figure, notes=[note])


def gradients(context: Context) -> StudyResult:
    problem = diabetes()
    coordinate, descent = (egflow.elastic_descent(problem, alpha, 0.01) for alpha in (1.0, 0.5))
    flow, net = egflow.elastic_flow(problem, 0.5), egflow.elastic_net(problem, 0.5)
    figure, axes = panels(3, 2, (12, 10))
    pairs: list[tuple[Curve, egflow.Path]] = [
        (coordinate, coordinate),
        (descent, descent),
        (net, flow),
    ]
    for (left, right), (curve, path) in zip(axes, pairs, strict=True):
        plot.coefficients(curve, variables=DIABETES_NAMES, ax=left)
        plot.gradients(path, variables=DIABETES_NAMES, ax=right)
        left.set_title(f"{curve.label}, α = {curve.alpha:g}", fontsize=10)
        right.set_title(f"{path.label}, α = {path.alpha:g}", fontsize=10)
    numbers = [path_numbers(path, gradients=True) for path in (coordinate, descent, flow)]
    claims = [_tch_claim(flow), _entry_claim(descent, coordinate)]
    return StudyResult(pd.concat([*numbers, path_numbers(net)]), claims, figure)


def _tch_claim(flow: egflow.FlowPath) -> Claim:
    tch = DIABETES_NAMES.index("tch")
    events = [event for event in flow.events if event.variable == tch]
    changes = [(event.before, event.after) for event in events]
    positions = norms(flow([event.time for event in events]))
    return Claim(
        "At α = 0.5 tch is free until ‖β‖₁ ≈ 40, then inactive, and coupled from ‖β‖₁ ≈ 120.",
        "; ".join(f"{a} to {b} at {x:.1f}" for (a, b), x in zip(changes, positions, strict=True)),
        "The flow has these two changes, at places that round to the paper's tens.",
        verdict(
            changes == [("free", "inactive"), ("inactive", "coupled")]
            and positions.round(-1).tolist() == [40, 120]
        ),
    )


def _entry_claim(descent: egflow.Path, coordinate: egflow.Path) -> Claim:
    ours, theirs = _entries(descent), _entries(coordinate)
    return Claim(
        "Descent takes in more variables early on than coordinate descent does.",
        f"the average entry is at ‖β‖₁ = {np.mean(ours):.0f}, against {np.mean(theirs):.0f}",
        "For every k, the k-th variable enters no later in ‖β‖₁.",
        verdict(
            len(ours) >= len(theirs) and all(a <= b for a, b in zip(ours, theirs, strict=False))
        ),
    )


def _entries(path: egflow.Path) -> list[float]:
    """‖β‖₁ where the first variable enters, the second, and so on."""
    entered: dict[int, float] = {}
    for model in model_sequence(path):
        for variable in model.variables:
            entered.setdefault(variable, float(norms(path(model.start))))
    return sorted(entered.values())
