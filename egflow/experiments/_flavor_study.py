"""The five flavours of descent, and the size h_α of their steps."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

import egflow
from egflow import plot, theory
from egflow.comparison import curve_distance
from egflow.descent import FLAVORS, DescentPath
from egflow.experiments._outcome import Claim, Context, StudyResult, verdict
from egflow.experiments._path_tools import DIABETES_NAMES, diabetes, norms, panels, path_numbers

_ALPHA, _STEP = 0.5, 0.01
_SMOOTHING = 9  # steps in a moving average, as in the paper's figure
_ROUNDING = 1e-9  # h_α comes from differences of β, which lose some digits
_COLORS = {"h_α": "#bd1f01", "bounds on the unscaled h_α": "#3f90da", "p₁, right axis": "#b8bdc4"}


def flavors(context: Context) -> StudyResult:
    problem = diabetes()
    flow = egflow.elastic_flow(problem, _ALPHA)
    paths = {name: _descend(flow, name) for name in FLAVORS}
    steps = {name: _step_sizes(path) for name, path in paths.items()}
    figure, axes = panels(6, 3, (14, 16.5))
    for row, (name, path) in zip(axes, {"exact flow": flow, **paths}.items(), strict=True):
        plot.coefficients(path, variables=DIABETES_NAMES, ax=row[0])
        plot.gradients(path, variables=DIABETES_NAMES, ax=row[1])
        row[0].set_title(name.replace("_", ", "), loc="left", fontweight="bold")
        if name in steps:
            _draw_sizes(row[2], steps[name])
    axes[0, 2].axis("off")
    keys = [Line2D([], [], color=color, label=label) for label, color in _COLORS.items()]
    axes[0, 2].legend(handles=keys, loc="center", frameon=False)

    numbers = [path_numbers(flow, gradients=True)]
    for name, path in paths.items():
        along = path_numbers(path, gradients=True).assign(method=name)
        numbers.append(along.merge(steps[name].drop(columns="l1_norm"), on="time", how="left"))
    note = (
        f"α = {_ALPHA}, step {_STEP}. In the third column h_α is in units of its target, and all "
        f"lines are moving averages of {_SMOOTHING} steps. The claims use every step, unsmoothed."
    )
    return StudyResult(pd.concat(numbers), _claims(flow, paths, steps), figure, notes=[note])


def _descend(flow: egflow.Path, flavor: str) -> DescentPath:
    """Until the fit is about as near the flow's end as it gets, through any rise of the loss."""
    problem, end = flow.problem, flow(flow.times[-1])
    long = egflow.elastic_descent(problem, _ALPHA, _STEP, flavor=flavor, t_max=300.0)
    distances = np.linalg.norm(long.coefs - end, axis=1)
    arrival = long.times[np.argmax(distances <= distances.min() + 0.002 * distances[0])]
    return egflow.elastic_descent(problem, _ALPHA, _STEP, flavor=flavor, t_max=arrival)


def _step_sizes(path: DescentPath) -> pd.DataFrame:
    """For each step: h_α as a multiple of its target (1 or Δt), its bounds, and p₁."""
    moves = np.diff(path.coefs, axis=0)
    p1 = np.count_nonzero(moves, axis=1)
    if path.flavor.startswith("stagewise"):
        size = theory.elastic_size(moves, _ALPHA) / _STEP
        lower, upper = np.divide(theory.stagewise_bounds(_ALPHA, p1, _STEP), _STEP)
    else:
        size = theory.elastic_size(moves / _STEP, _ALPHA)
        lower, upper = theory.steepest_bounds(_ALPHA, p1)
    bounds = {} if path.flavor == "standard" else {"lower": lower, "upper": upper}
    where = {"time": path.times[:-1], "l1_norm": norms(path.coefs[:-1])}
    return pd.DataFrame({**where, "h_alpha": size, **bounds, "p1": p1})


def _draw_sizes(ax: Axes, steps: pd.DataFrame) -> None:
    smooth = steps.rolling(_SMOOTHING, center=True).mean()
    x = smooth["l1_norm"]
    size_color, bound_color, count_color = _COLORS.values()
    counts = ax.twinx()
    counts.plot(x, smooth["p1"], color=count_color, linewidth=0.7)
    counts.set(ylim=(0, len(DIABETES_NAMES) + 0.3), ylabel="p₁")
    ax.plot(x, smooth["h_alpha"], color=size_color, linewidth=1.2)
    if "lower" in smooth:
        bounds = smooth[["lower", "upper"]].to_numpy()
        ax.plot(x, bounds, color=bound_color, linewidth=0.7, zorder=1)
        ax.set_ylim(0, None)
    else:
        ax.set_yscale("log")
    ax.set(
        xlabel="size of the model, ‖β‖₁", ylabel="h_α", xlim=(0, x.max()), zorder=1, frame_on=False
    )
    for side in (ax, counts):
        side.tick_params(labelsize=9)


def _claims(
    flow: egflow.Path, paths: dict[str, DescentPath], steps: dict[str, pd.DataFrame]
) -> list[Claim]:
    length = np.linalg.norm(flow(flow.times[-1]))
    distances = {name: curve_distance(path, flow) / length for name, path in paths.items()}
    error = max(
        (steps[f"{name}_scaled"]["h_alpha"] - 1).abs().max() for name in ("steepest", "stagewise")
    )
    unscaled = pd.concat([steps["steepest"], steps["stagewise"]])
    size = unscaled["h_alpha"]
    outside = (size < unscaled["lower"] - _ROUNDING) | (size > unscaled["upper"] + _ROUNDING)
    off = {name: (steps[name]["h_alpha"] - 1).abs().mean() for name in ("steepest", "stagewise")}
    most = max(table["p1"].rolling(_SMOOTHING).mean().max() for table in steps.values())
    return [
        Claim(
            "The five flavours have virtually the same path.",
            "from the flow: "
            + ", ".join(f"{name} {distance:.1%}" for name, distance in distances.items()),
            "Each curve is nearer the flow than 5% of the length of the least-squares fit.",
            verdict(max(distances.values()) < 0.05),
        ),
        Claim(
            "With its scaling, h_α is exactly 1, or Δt; without, it stays within its bounds.",
            f"scaled: off by at most {error:.1e}; "
            f"unscaled: {outside.sum()} of {len(size)} steps outside",
            f"At every step, to {_ROUNDING:g}.",
            verdict(error < _ROUNDING and not outside.any()),
        ),
        Claim(
            "Unscaled, h_α strays further for the stagewise step than for steepest descent.",
            f"mean relative deviation {off['stagewise']:.2f} against {off['steepest']:.2f}",
            "A larger mean deviation.",
            verdict(off["stagewise"] > off["steepest"]),
        ),
        Claim(
            "The effective p₁ is always below p = 10.",
            f"at most {most:.1f}",
            f"Its moving average over {_SMOOTHING} steps is below 10 in every flavour.",
            verdict(most < len(DIABETES_NAMES)),
        ),
    ]
