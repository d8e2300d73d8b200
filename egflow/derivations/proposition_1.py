"""Proposition 1: step sizes that lower the loss.

The first bound is at most the second, and a step below the second lowers the loss. As printed,
g_min ranges over |g_d| ≥ α; it must range over the variables that move, |g_d| ≥ α g_max.

Assumptions: the Hessian is at most M·I, and 0 ≤ α ≤ 1. Strong convexity is not needed. By
Taylor's theorem the change in loss is at most a sum with one term for each variable that moves;
x is that variable's |g_d|.
"""

from itertools import product

from sympy import Rational, symbols

from egflow import theory
from egflow.derivations._steps import Agrees, Counterexample, Equal, NonNegative, Steps, tabulate
from egflow.derivations._symbols import ALPHAS, alpha, dt, half

M, x, g_min, g_max = symbols("M x g_min g_max", positive=True)

speed = alpha + (1 - alpha) * x
slowest, fastest, speed_bound = speed.subs(x, g_min), speed.subs(x, g_max), 1 + (1 - alpha) * g_max
term = -dt * x * speed + M * dt**2 * speed**2 / 2
own_bound = 2 * x / (M * speed)
first = 2 / M * g_max * fastest / speed_bound**2
second = 2 / M * g_min**2 / g_max * fastest / slowest**2


def steps() -> Steps:
    yield Equal(
        "A variable's term is negative when the step is below a bound of its own.",
        term,
        -M * dt * speed**2 * (own_bound - dt) / 2,
    )
    yield NonNegative(
        "That bound is least for the smallest gradient that moves.",
        own_bound - own_bound.subs(x, g_min),
        2 * alpha * (x - g_min) / (M * speed * slowest),
        given=[1 - alpha, x - g_min],
    )
    yield NonNegative(
        "The second bound is smaller still, so it lowers the loss.",
        own_bound.subs(x, g_min) - second,
        2 * alpha * g_min * (g_max - g_min) / (M * g_max * slowest**2),
        given=[1 - alpha, g_max - g_min],
    )
    yield NonNegative(
        "For α > 0 the first bound is at most the second. This needs the corrected g_min.",
        second - first,
        fastest * (g_min - alpha * g_max) * (g_min * speed_bound + g_max * slowest) * 2
        / (M * g_max * slowest**2 * speed_bound**2),
        given=[1 - alpha, g_min - alpha * g_max],
    )  # fmt: skip
    yield Equal(
        "For α = 0 the second bound is 2/M, as the first is.", second, 2 / M, where={alpha: 0}
    )
    yield Equal("For α = 1 the first bound is 2 g_max/M.", first, 2 * g_max / M, where={alpha: 1})

    unit = {M: 1, alpha: half}
    step = Rational(13, 10)
    yield Equal(
        "As printed, g = (½, ¼) and α = ½ give g_min = ½ and so allow Δt = 1.3 for ‖β‖²/2,",
        second,
        Rational(4, 3),
        where=unit | {g_min: half, g_max: half},
        only="one example",
    )
    yield Counterexample(
        "yet that step raises the loss.",
        sum(term.subs(unit | {dt: step, x: size}) for size in (half, half / 2)),
        "<=",
        0,
    )
    point = unit | {g_max: 4, g_min: half}
    yield Counterexample(
        "As printed, g = (4, ½) puts the first bound above the second.",
        first.subs(point),
        "<=",
        second.subs(point),
    )
    yield Equal(
        "The bounds are sufficient, not necessary. For M = 1, α = ½ and Δt = 3, a step halves the "
        "excess of |g| over 3, so from above 3 the loss falls for ever, short of its minimum.",
        dt * speed - x - 3,
        (x - 3) / 2,
        where={alpha: half, dt: 3},
        only="one example",
    )

    points = [(a, 3, g, g * (1 + a) / 2) for a, g in product((*ALPHAS, 1), (1e-6, 1, 1e6))]
    for formula, code in [(first, theory.step_bound), (second, theory.sharp_step_bound)]:
        yield Agrees(
            f"`{code.__name__}` is this bound.",
            formula,
            tabulate(
                lambda a, m, *gradient, code=code: code(gradient, a, m),
                (alpha, M, g_max, g_min),
                points,
            ),
        )
