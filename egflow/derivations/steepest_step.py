"""The exact steepest step for h_α.

Appendix A approximates the v that maximises gᵀv under α‖v‖₁ + (1−α)‖v‖₂² = 1, for want of an
analytical solution. There is one, once the gradient is sorted: v = sign(g) max(|g| − αν, 0) /
(2(1−α)ν). If k entries exceed αν and their squares sum to S₂, then ν² = S₂ / (4(1−α) + kα²).

Assumptions: 0 ≤ α < 1; by symmetry an entry of the gradient is x ≥ 0, and a rival's entry y ≥ 0.
An entry's score is xy − ν(αy + (1−α)y²); on the constraint the scores sum to gᵀy − ν.
"""

from sympy import Matrix, sqrt, symbols

from egflow.derivations._steps import Agrees, Equal, NonNegative, Steps, tabulate
from egflow.derivations._symbols import alpha
from egflow.theory import best_step

x, x2, y, nu, k, S2 = symbols("x x_2 y nu k S_2", positive=True)

size = alpha * y + (1 - alpha) * y**2
score = x * y - nu * size
entry = (x - alpha * nu) / (2 * (1 - alpha) * nu)
multiplier = sqrt(S2) / sqrt(4 * (1 - alpha) + k * alpha**2)


def steps() -> Steps:
    yield NonNegative(
        "If x ≥ αν, no y scores more than the formula's entry.",
        score.subs(y, entry) - score,
        nu * (1 - alpha) * (y - entry) ** 2,
        given=[1 - alpha],
    )
    yield NonNegative(
        "If x ≤ αν, no y scores more than zero does.",
        -score,
        y * (alpha * nu - x) + nu * (1 - alpha) * y**2,
        given=[1 - alpha, alpha * nu - x],
    )
    yield Equal(
        "An entry's share of the constraint is linear in x²,",
        size.subs(y, entry),
        (x**2 - alpha**2 * nu**2) / (4 * (1 - alpha) * nu**2),
    )
    yield Equal(
        "so at the stated ν the k shares sum to 1.",
        ((S2 - k * alpha**2 * nu**2) / (4 * (1 - alpha) * nu**2)).subs(nu, multiplier),
        1,
    )
    both = Matrix([entry, entry.subs(x, x2), 0]).subs(nu, multiplier)
    yield Agrees(
        "`egflow verify` tests this step, here with two of three entries above αν.",
        both.subs({k: 2, S2: x**2 + x2**2}),
        tabulate(
            lambda a, *sizes: best_step([*sizes, 0.01], a),
            (alpha, x, x2),
            [(0.2, 3.0, 2.0), (0.5, 1.0, 0.55), (0.9, 1.0, 0.9)],
        ),
    )
