"""What the paper says of its simulations, as tests on the results."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from egflow.experiments._cases import Blocks
from egflow.experiments._contrasts import (
    RATES,
    CheckedEstimate,
    contrast,
    estimate,
    joint_claim,
    resampled_contrast,
)
from egflow.experiments._methods import LABELS
from egflow.experiments._outcome import Claim, verdict

_ERRORS = ("prediction_error", "estimation_error")
_SIMILAR = "Rates differ by less than 0.1, and errors by a factor of less than 1.25."
_PAPER_REPS = 5001


def method_claims(results: pd.DataFrame, stop: str) -> list[Claim]:
    """The comparisons that the paper draws from every simulation."""
    descent, momentum, coordinate = (
        f"{name}/{stop}" for name in ("descent", "momentum", "coordinate")
    )
    return [
        joint_claim(
            "Descent and the elastic net perform similarly, apart from time.",
            f"Descent against the net. {_SIMILAR}",
            _similar(results, descent, "net"),
        ),
        joint_claim(
            "Descent is significantly faster than the elastic net.",
            "The net takes more than twice the time of descent.",
            [contrast(results, "net", descent, "seconds").within(low=2)],
        ),
        joint_claim(
            "Momentum makes descent faster.",
            "Descent takes longer without it.",
            [contrast(results, descent, momentum, "seconds").within(low=1)],
        ),
        joint_claim(
            "Descent has higher sensitivity and lower errors than coordinate descent, but lower "
            "specificity.",
            "Descent against coordinate descent; all four in the stated direction.",
            [
                contrast(results, descent, coordinate, "sensitivity").within(low=0),
                contrast(results, descent, coordinate, "specificity").within(high=0),
                *(
                    contrast(results, descent, coordinate, error).within(high=1)
                    for error in _ERRORS
                ),
            ],
        ),
        joint_claim(
            "Nine paths of descent take less time than one of coordinate descent.",
            "Coordinate descent takes longer.",
            [contrast(results, coordinate, descent, "seconds").within(low=1)],
        ),
    ]


def speed_claim(results: pd.DataFrame, stop: str) -> Claim:
    ratios = [
        contrast(results, "net", f"{name}/{stop}", "seconds") for name in ("descent", "momentum")
    ]
    named = [
        ratio._replace(name=name)
        for ratio, name in zip(ratios, ("ratio", "with momentum"), strict=True)
    ]
    claim = joint_claim(
        "Descent is orders of magnitude faster than the elastic net.",
        "A well-used net takes over 100 times as long as descent, with or without momentum.",
        [max(named, key=lambda ratio: ratio.value).within(low=100)],
    )
    return claim._replace(measured="; ".join(map(str, named)))


def specificity_claim(results: pd.DataFrame, stop: str, where: str) -> Claim:
    return joint_claim(
        f"Momentum raises specificity when {where}.",
        "Specificity is higher with momentum than without.",
        [contrast(results, f"momentum/{stop}", f"descent/{stop}", "specificity").within(low=0)],
    )


def smaller_gain_claim(fixed: pd.DataFrame, growing: pd.DataFrame, stop: str) -> Claim:
    methods = f"momentum/{stop}", f"descent/{stop}"
    ours, theirs = (resampled_contrast(r, *methods, "specificity") for r in (fixed, growing))
    # Reversed, so that the two independent studies do not share their resampling.
    change = np.append(ours[0] - theirs[0], ours[1:] - theirs[:0:-1])
    claim = joint_claim(
        "With 40 true variables, momentum no longer gains as much specificity.",
        "For p > n, the gain is smaller than in the sweep with p/2 true variables.",
        [estimate("change", change).within(high=0)],
    )
    return claim._replace(measured=f"gain {ours[0]:.3g} against {theirs[0]:.3g}: {claim.measured}")


def stopping_claim(results: pd.DataFrame, name: str) -> Claim:
    methods = f"{name}/gradient", f"{name}/loss"
    claim = joint_claim(
        f"For {LABELS[name]}, the rule of the scripts can stand for the rule of the text.",
        f"Stopping on the gradient against stopping on the loss. {_SIMILAR}",
        _similar(results, *methods),
    )
    return claim._replace(measured=f"{claim.measured}; {contrast(results, *methods, 'seconds')}")


def signal_claim(
    statement: str, expected: Sequence[tuple[Blocks, float, float]], seed: int
) -> Claim:
    """`expected` holds each case with the least and the most that the paper's figures allow."""
    means, holds = [], True
    for case, low, high in expected:
        ratios = [case.signal_to_noise(seed, repetition) for repetition in range(_PAPER_REPS)]
        # The paper's figure is a mean over as many draws, so it has the same standard error.
        slack = 3 * np.sqrt(2) * np.std(ratios) / np.sqrt(_PAPER_REPS)
        means.append(np.mean(ratios))
        holds &= bool(low - slack <= means[-1] <= high + slack)
    return Claim(
        statement,
        ", ".join(
            f"{mean:.3g} at p = {case.p}" for mean, (case, *_) in zip(means, expected, strict=True)
        ),
        f"The mean over {_PAPER_REPS} training sets is within three standard errors.",
        verdict(holds),
    )


def _similar(results: pd.DataFrame, first: str, second: str) -> list[CheckedEstimate]:
    rates = [contrast(results, first, second, rate).within(-0.1, 0.1) for rate in RATES]
    return rates + [contrast(results, first, second, error).within(0.8, 1.25) for error in _ERRORS]
