"""Proposition 1: step sizes that lower the loss.

The first bound is at most the second, and a step below the second lowers the loss. This needs
g_min to be the least gradient among the variables that move. As printed, its threshold lacks the
factor g_max.

Assumptions: the Hessian is at most M·I, and 0 ≤ α ≤ 1. Strong convexity is not needed. By
Taylor's theorem the change in loss is at most a sum with one term for each variable that moves;
x is that variable's |g_d|.
"""

from itertools import product

from sympy import Rational, symbols

from egflow import theory
from egflow.derivations._steps import (
    Agrees,
    AtMost,
    Counterexample,
    Equal,
    Example,
    Steps,
    tabulate,
)
from egflow.derivations._symbols import ALPHAS, alpha, dt, half

M, x, g_min, g_max, level = symbols("M x g_min g_max L", positive=True)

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
        claim=True,
    )
    yield AtMost(
        "That bound is least for the smallest gradient that moves.",
        own_bound.subs(x, g_min),
        own_bound,
        gap=2 * alpha * (x - g_min) / (M * speed * slowest),
        given=[1 - alpha, x - g_min],
        claim=True,
    )
    yield AtMost(
        "The second bound is smaller still, so it lowers the loss.",
        second,
        own_bound.subs(x, g_min),
        gap=2 * alpha * g_min * (g_max - g_min) / (M * g_max * slowest**2),
        given=[g_max - g_min],
        claim=True,
    )
    yield AtMost(
        "For positive α the first bound is at most the second. This needs the corrected g_min.",
        first,
        second,
        gap=fastest
        * (g_min - alpha * g_max)
        * (g_min * speed_bound + g_max * slowest)
        * 2
        / (M * g_max * slowest**2 * speed_bound**2),
        given=[1 - alpha, g_min - alpha * g_max],
        claim=True,
    )
    yield Equal(
        "Without the ℓ₁ part, the second bound is that of gradient descent, as the first is.",
        second,
        2 / M,
        where={alpha: 0},
    )
    yield Equal(
        "Without the ℓ₂ part, this is the first bound.", first, 2 * g_max / M, where={alpha: 1}
    )

    unit = {M: 1, alpha: half}
    point = unit | {g_min: half, g_max: half, dt: Rational(13, 10)}
    yield Example(
        "As printed, g_min passes over a gradient x below α, so the second bound allows this step,",
        dt,
        "<",
        second,
        where=point,
        values=(Rational(13, 10), Rational(4, 3)),
    )
    yield Counterexample(
        "yet it raises the loss, if that is a quadratic with the Hessian M·I.",
        term.subs(x, g_max) + term,
        "<=",
        0,
        where=point | {x: half / 2},
        values=(Rational(1469, 12800), 0),
    )
    yield Counterexample(
        "As printed, g_min can also be a gradient that does not move, which reverses the bounds.",
        first,
        "<=",
        second,
        where=unit | {g_max: 4, g_min: half},
        values=(Rational(20, 9), Rational(5, 9)),
    )
    yield Equal(
        "The bounds are sufficient, not necessary. For unit M, this long step shrinks the "
        "excess of the gradient over a level L. So from above L the loss falls for ever, short "
        "of its minimum.",
        dt * speed - x - level,
        (x - level) / 2,
        where={alpha: half, dt: 3, level: 3},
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
