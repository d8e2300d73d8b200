"""How far descent can be from the flow.

The algebra of three bounds: for gradient descent, for coordinate descent, and for uncorrelated
variables. The mathematics page has the arguments that join these steps.

Assumptions: no momentum. x is the step size times an eigenvalue of Σ. b is the line through the
iterates, which left the last of them a time τ ago with velocity v; w is the flow's velocity. r is
the flow's negative gradient and ρ that iterate's. u is the size of one of the flow's gradients and
U that of the largest; a tilde marks the iterate's. D is the largest difference in a gradient
between b and the flow, and δ the most that one step changes a gradient.
"""

from sympy import Matrix, exp, symbols

from egflow.derivations._steps import AtMost, Equal, Prose, Steps
from egflow.derivations._symbols import alpha

SIZE = 3


def steps() -> Steps:
    yield from _gradient_descent()
    yield from _coordinate_descent()
    yield from _uncorrelated()


def _gradient_descent() -> Steps:
    x = symbols("x", nonnegative=True)
    yield AtMost(
        "Along an eigenvector, a step of gradient descent shrinks the error by nearly the flow's "
        "factor.",
        (1 - x**2) * exp(-x),
        1 - x,
        gap=(1 - x) * exp(-x) * (exp(x) - 1 - x),
        given=[1 - x, exp(x) - 1 - x],
        claim=True,
    )
    yield Prose("Bernoulli's inequality carries this to any number of steps.")


def _coordinate_descent() -> Steps:
    cov = Matrix(SIZE, SIZE, lambda i, j: symbols(f"Sigma_{min(i, j)}{max(i, j)}"))
    v, w, r, rho = (Matrix(symbols(f"{name}_:{SIZE}")) for name in ("v", "w", "r", "rho"))
    tau = symbols("tau", nonnegative=True)
    on_the_line = rho - tau * cov * v
    yield Equal(
        "Half the squared gap in the fitted values changes at a rate that has two parts.",
        (v - w).dot(r - on_the_line),
        -(v - w).dot(rho - r) + tau * (v - w).dot(cov * v),
        only=f"{SIZE} variables",
        claim=True,
    )
    yield Prose(
        "The first is not positive, as both velocities are subgradients of the maximum norm. The "
        "second is at most twice τ times the largest variance."
    )


def _uncorrelated() -> Steps:
    u, u2, u_max, u_max2, D, delta = symbols("u utilde U Utilde D delta", real=True)
    switch, switch2 = u - alpha * u_max, u2 - alpha * u_max2
    yield AtMost(
        "Where descent's gradient is furthest above the flow's, its switch is nearly as far above.",
        (1 - alpha) * D - alpha * delta,
        switch2 - switch,
        gap=(u2 - u - D) + alpha * (u_max + D + delta - u_max2),
        given=[u2 - u - D, u_max + D + delta - u_max2],
        claim=True,
    )
    yield AtMost(
        "Likewise where it is furthest below.",
        (1 - alpha) * D - delta,
        switch - switch2,
        gap=(u - D + delta - u2) + alpha * (u_max2 + D - u_max),
        given=[u - D + delta - u2, u_max2 + D - u_max],
        claim=True,
    )
    yield Prose("Once both are positive, the larger gradient falls at least as fast as the other.")
