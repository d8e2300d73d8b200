"""Paths of two and of three correlated variables."""

import numpy as np
import pandas as pd
from scipy.stats import binomtest

import egflow
from egflow import plot
from egflow.comparison import curve_distance, model_sequence
from egflow.experiments._outcome import Claim, Context, StudyResult, verdict
from egflow.experiments._path_tools import Curve, gaussian_problem, norms, panels, path_numbers

_DRAWS = 101  # for the sign test; odd, so that there is always a majority
_TWO_VARIABLES = (
    "The paper gives no settings. Here β = (1.2, 1.55), the standard deviations are 1 and 2, the "
    "correlation is 0.55, n = 1000 and the noise has variance 1."
)


def demo(context: Context) -> StudyResult:
    problem, alphas = _two_variables(context.seed), (0.0, 1.0, 0.5)
    descents = [egflow.elastic_descent(problem, alpha, 0.01) for alpha in alphas]
    nets = [egflow.elastic_net(problem, alpha, n_lambdas=300) for alpha in alphas]
    figure, axes = panels(1, 3, (11, 4.6), sharex=True, sharey=True)
    for ax, descent, net in zip(axes[0], descents, nets, strict=True):
        plot.contours([descent, net], ax=ax).set_title(f"α = {net.alpha:g}")
        ax.legend(loc="lower right", fontsize=9, edgecolor="none")
    distances = np.array([[curve_distance(descent, net) for net in nets] for descent in descents])
    claim = Claim(
        "Each early-stopping path is similar to its penalised counterpart, but not identical.",
        "; ".join(
            f"{d:.2f} from {net.label}" for d, net in zip(distances.diagonal(), nets, strict=True)
        ),
        "Each descent lies nearer its counterpart than the two other penalised paths, yet more "
        "than two steps away.",
        verdict((distances.argmin(axis=1) == range(3)).all() and distances.diagonal().min() > 0.02),
    )
    numbers = pd.concat([*map(path_numbers, descents), *map(path_numbers, nets)])
    return StudyResult(numbers, [claim], figure, notes=[_TWO_VARIABLES])


def momentum(context: Context) -> StudyResult:
    pairs = [_with_and_without_momentum(context.seed + draw) for draw in range(_DRAWS)]
    figure, axes = panels(1, 1, (5.6, 5.6))
    plot.contours(pairs[0], ax=axes[0, 0]).set_title("α = 0.48, step 0.01")
    axes[0, 0].legend(loc="lower right", fontsize=9, edgecolor="none")
    losses = np.array(
        [[path.loss(model_sequence(path)[-1].start) for path in pair] for pair in pairs]
    )
    later = int(np.sum(losses[:, 1] < losses[:, 0]))
    claim = Claim(
        "With momentum the second variable to enter does so later, at a smaller loss.",
        f"later in {later} of {_DRAWS} draws of the data; in the one shown, at the loss "
        f"{losses[0, 1]:.3g} against {losses[0, 0]:.3g} without momentum",
        "Later in significantly more than half of the draws, by a sign test at 1%.",
        verdict(binomtest(later, _DRAWS, alternative="greater").pvalue < 0.01),
    )
    note = (
        f"{_TWO_VARIABLES} The late variable, the paper's β₂, is then β₁. Until it enters "
        "both paths follow one line, so it is late only by how far the last step overshoots its "
        "threshold. That varies with the data, and so the claim is tested on many draws."
    )
    return StudyResult(pd.concat(map(path_numbers, pairs[0])), [claim], figure, notes=[note])


def correlated(context: Context) -> StudyResult:
    problem = gaussian_problem(0.7 + 0.3 * np.eye(3), [1.0, 0.1, 0.0], 0.0, context.seed)
    alphas = (0.0, 0.5, 0.7, 1.0)
    descents = {alpha: egflow.elastic_descent(problem, alpha, 0.001) for alpha in alphas}
    nets = {alpha: egflow.elastic_net(problem, alpha, n_lambdas=400) for alpha in alphas}
    curves: list[Curve] = [*descents.values(), *nets.values()]
    figure, axes = panels(2, 4, (13, 6))
    for ax, curve in zip(axes.flat, curves, strict=True):
        plot.coefficients(curve, variables=[0, 1, 2], ax=ax)
        ax.set_title(f"{curve.label}, α = {curve.alpha:g}", fontsize=10)
    true = np.array(
        [[_fraction_in_model(path[a], 1) for a in (0.5, 0.7)] for path in (descents, nets)]
    )
    false = [_fraction_in_model(path[0.5], 2) for path in (descents, nets)]
    claims = [
        Claim(
            "At α = 0.5 and 0.7 descent has the true β₂ all along; the elastic net does not.",
            f"descent {true[0, 0]:.0%} and {true[0, 1]:.0%} of the path; "
            f"elastic net {true[1, 0]:.0%} and {true[1, 1]:.0%}",
            "Over 99.5% of the range of ‖β‖₁ for descent, and less for the elastic net.",
            verdict(true[0].min() > 0.995 > true[1].max()),
        ),
        Claim(
            "At α = 0.5 descent has the false β₃ along more of its path than the elastic net.",
            f"descent {false[0]:.0%} of the path; elastic net {false[1]:.0%}",
            "A larger fraction of the range of ‖β‖₁.",
            verdict(false[0] > false[1]),
        ),
    ]
    return StudyResult(pd.concat(map(path_numbers, curves)), claims, figure)


def _two_variables(seed: int) -> egflow.LeastSquares:
    return gaussian_problem([[1.0, 1.1], [1.1, 4.0]], [1.2, 1.55], 1.0, seed)


def _with_and_without_momentum(seed: int) -> list[egflow.Path]:
    """To a fixed time, since momentum lets the loss rise on the way."""
    problem = _two_variables(seed)
    return [egflow.elastic_descent(problem, 0.48, 0.01, gamma, t_max=3.0) for gamma in (0.0, 0.8)]


def _fraction_in_model(curve: Curve, variable: int) -> float:
    """The fraction of the range of ‖β‖₁ along which a variable is in the model."""
    lengths = np.abs(np.diff(norms(curve.coefs)))
    return float(lengths[curve.coefs[1:, variable] != 0].sum() / lengths.sum())
