"""The Jacobian on a segment.

The coefficients' derivative in c obeys the linear equation of the coefficients themselves, with
another initial speed. So it has the same closed form, and the degrees of freedom have one too.

Assumptions: those of the closed form, no momentum, and sets and signs that a small change of c
leaves as they are. c changes by εu. J is the derivative of β in c, and R that of r. A subscript
takes rows, and R_F is taken at the start of the segment. V is M^k R_F.
"""

from itertools import pairwise

import numpy as np
from sympy import Derivative, exp, factorial, symbols

from egflow import LeastSquares, elastic_flow
from egflow.derivations._algebra import matrices
from egflow.derivations._example import ALPHA, COV
from egflow.derivations._steps import Agrees, Equal, Prose, Steps
from egflow.derivations._symbols import alpha, t

S_FF, S_FC, P, M, V, R_F = matrices("Sigma_FF Sigma_FC P M V R_F")
s_F, r_F, u, D_F = matrices("s_F r_F u Delta_F")
epsilon = symbols("epsilon", real=True)
k = symbols("k", integer=True, nonnegative=True)

# No gradient starts on the threshold, so the flow has a derivative.
PROBLEM = LeastSquares.from_moments(COV, [4.0, -3.0, 1.5, -1.0])
DEFINITION = {M: (1 - alpha) * (S_FF + S_FC * P)}
change = (1 - alpha) * M**-1 * (1 - exp(-M * t)) * R_F


def steps() -> Steps:
    yield Equal(
        "The signs do not depend on c, so the free rows of J move at a multiple of those of R.",
        Derivative(alpha * s_F + (1 - alpha) * (r_F + epsilon * R_F * u), epsilon),
        (1 - alpha) * R_F * u,
        claim=True,
    )
    yield Prose("Nor does P depend on c, so the coupled rows move by P times the free ones.")
    yield Equal(
        "A move Δ of the free rows therefore lowers their speed by MΔ.",
        (1 - alpha) * (R_F - S_FF * D_F - S_FC * P * D_F),
        (1 - alpha) * R_F - M * D_F,
        where=DEFINITION,
        claim=True,
    )
    term = (1 - alpha) * t * (-t) ** k / factorial(k + 1) * V
    yield Equal(
        "The first term of the series for Δ supplies the speed at the start.",
        Derivative(term.subs({k: 0, V: R_F}), t),
        (1 - alpha) * R_F,
    )
    yield Equal(
        "Each later term supplies the change in speed that the term before it causes.",
        Derivative(term.subs(k, k + 1).subs(V, M * V), t),
        -M * term,
        claim=True,
    )
    yield Prose("The series converges for every t, and its sum is the only solution.")

    path = elastic_flow(PROBLEM, ALPHA)
    free_cases, coupled_cases = [], []
    for start, end in pairwise(path.times):
        first, last = np.linspace(start, end, 4)[1:3]
        free, coupled, _ = path.sets(first)
        r, J = -path.gradient(first), path.jacobian(first)
        signed = np.sign(r)[:, None] * COV
        K = signed[coupled] - ALPHA * signed[np.abs(r).argmax()]
        follow = -np.linalg.solve(K[:, coupled], K[:, free])
        values = {alpha: ALPHA, t: last - first, P: follow, R_F: (np.eye(len(r)) - COV @ J)[free]}
        values[M] = (1 - ALPHA) * (COV[free][:, free] + COV[free][:, coupled] @ follow)
        moved = path.jacobian(last) - J
        free_cases.append((values, moved[free]))
        if len(coupled):
            coupled_cases.append((values, moved[coupled]))
    yield Agrees(
        "`jacobian` moves the free rows so; here M happens to be invertible.",
        change,
        free_cases,
        tol=1e-9,
    )
    yield Agrees("It moves the coupled rows so.", P * change, coupled_cases, tol=1e-9)
