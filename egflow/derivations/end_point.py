"""For singular Σ, the flows need not end at the fit of least norm.

Both definitions end the flow at the least-squares fit of least norm. If one column is a small
multiple of another, its variable never moves, and the flow ends at another fit.

Assumptions: the second column is ρ times the first, and 0 < ρ < α ≤ 1. The first coefficient is
x, the second zero, and r₁ and r₂ are minus the gradients there.
"""

from sympy import (
    Matrix,
    Rational,
    symbols,
)

from egflow import coordinate_flow, elastic_flow
from egflow.derivations._algebra import matrices
from egflow.derivations._exact import as_problem
from egflow.derivations._steps import Agrees, AtMost, Counterexample, Equal, Steps
from egflow.derivations._symbols import alpha

rho, x = symbols("rho x", positive=True)
r_1, r_2 = symbols("r_1 r_2", real=True)
S, c, beta, b = matrices("Sigma c beta b")

xy = Matrix([1, rho])
cov = xy * xy.T


def steps() -> Steps:
    residual = xy - cov * Matrix([x, 0])
    yield AtMost(
        "While the first variable moves, the second gradient stays below the threshold.",
        r_2,
        alpha * r_1,
        gap=(alpha - rho) * (1 - x),
        given=[alpha - rho, 1 - x],
        where={r_1: residual[0], r_2: residual[1]},
        claim=True,
    )
    end = Matrix([1, 0])
    yield Equal(
        "So the flow ends here, at a least-squares fit.",
        S * beta,
        c,
        where={S: cov, c: xy, beta: end},
        claim=True,
    )
    point = {rho: Rational(2, 5)}
    yield Counterexample(
        "That is not the fit b of least norm.",
        beta,
        "==",
        b,
        where={beta: end, b: cov.subs(point).pinv() * xy.subs(point)} | point,
        values=(Matrix([1, 0]), Matrix([25, 10]) / 29),
        claim=True,
    )
    problem = as_problem(cov.subs(point), xy.subs(point))
    paths = [elastic_flow(problem, 0.5, tol=1e-11), coordinate_flow(problem)]
    yield Agrees(
        "`elastic_flow` and `coordinate_flow` end there.",
        end,
        [({}, path(path.times[-1])) for path in paths],
        tol=1e-9,
    )
