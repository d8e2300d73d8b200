"""The exact steepest step for h_α.

Appendix A approximates the direction of unit elastic size that gains most, for want of an
analytical solution. There is one, once the gradient is sorted: it is the gradient,
soft-thresholded and rescaled.

Assumptions: 0 ≤ α < 1; by symmetry an entry of the gradient is x ≥ 0, and a rival's entry y ≥ 0.
ν is the multiplier of the constraint, so an entry scores its gain less ν times its size. k
entries lie above the threshold, and their squares sum to S₂.
"""

from sympy import Matrix, sqrt, symbols

from egflow.derivations._steps import (
    Agrees,
    AtMost,
    Equal,
    Steps,
    tabulate,
)
from egflow.derivations._symbols import alpha
from egflow.theory import best_step

x, x2, y, nu, k, S2 = symbols("x x_2 y nu k S_2", positive=True)

size = alpha * y + (1 - alpha) * y**2
score = x * y - nu * size
entry = (x - alpha * nu) / (2 * (1 - alpha) * nu)
v = symbols("v", real=True)
multiplier = sqrt(S2) / sqrt(4 * (1 - alpha) + k * alpha**2)


def steps() -> Steps:
    yield AtMost(
        "Above the threshold, no y scores more than the entry v.",
        score,
        score.subs(y, v),
        gap=nu * (1 - alpha) * (y - v) ** 2,
        given=[1 - alpha],
        where={v: entry},
        claim=True,
    )
    yield AtMost(
        "Below the threshold, no y scores more than zero does.",
        score,
        0,
        gap=y * (alpha * nu - x) + nu * (1 - alpha) * y**2,
        given=[1 - alpha, alpha * nu - x],
        claim=True,
    )
    yield Equal(
        "An entry's term in the constraint is linear in its square,",
        size.subs(y, entry),
        (x**2 - alpha**2 * nu**2) / (4 * (1 - alpha) * nu**2),
    )
    yield Equal(
        "so at this ν the k terms make up the unit size.",
        (S2 - k * alpha**2 * nu**2) / (4 * (1 - alpha) * nu**2),
        1,
        where={nu: multiplier},
        claim=True,
    )
    both = Matrix([entry, entry.subs(x, x2), 0]).subs(nu, multiplier)
    yield Agrees(
        "`egflow verify` tests this step, here with two of three entries above the threshold.",
        both.subs({k: 2, S2: x**2 + x2**2}),
        tabulate(
            lambda a, *sizes: best_step([*sizes, 0.01], a),
            (alpha, x, x2),
            [(0.2, 3.0, 2.0), (0.5, 1.0, 0.55), (0.9, 1.0, 0.9)],
        ),
    )
