"""The Jacobian at a knot, and at a fixed largest gradient.

The time of a knot depends on c. While the knot is delayed, the coefficients keep their old
velocity, so their derivative jumps: this is the saltation update of hybrid systems. To stop at a
given largest gradient is an event too, after which the velocity is zero.

Assumptions: one event function fires, at a rate q that is not zero, and a small change of c leaves
the next sets as they are. c changes by εu, and the knot is delayed by ετ. J and R are the
derivatives of β and r in c before the knot. The row ν is the event function's gradient in r, the
velocity is v before the knot and w after it, and t is the time since the undisturbed knot.
"""

import numpy as np
from sympy import Derivative, Matrix, eye, symbols, zeros

from egflow import coordinate_flow, elastic_flow
from egflow.derivations._algebra import matrices
from egflow.derivations._example import ALPHA, COV
from egflow.derivations._steps import Agrees, Equal, Prose, Steps
from egflow.derivations._symbols import t
from egflow.derivations.jacobian_segment import PROBLEM

S, J, R, c, beta, u, v, w, nu = matrices("Sigma J R c beta u v w nu")
epsilon, tau, q = symbols("epsilon tau q", real=True)

at_knot = beta + epsilon * (J * u + tau * v)
updated = J + (v - w) * nu * R / q
# How far from a knot the code is asked for the limits on its two sides.
_BESIDE = 1e-10


def steps() -> Steps:
    yield Equal(
        "To first order, the event function at the delayed knot changes by this much.",
        Derivative(nu * (c + epsilon * u - S * at_knot), epsilon),
        nu * R * u - tau * nu * S * v,
        where={R: 1 - S * J},
        claim=True,
    )
    yield Prose(
        "It must stay zero. By the implicit function theorem the delay exists, and τ is νRu/q, "
        "where q is νΣv."
    )
    yield Equal(
        "After the knot the coefficients have the new velocity, for a time shorter by the delay.",
        Derivative(at_knot + (t - epsilon * tau) * w, epsilon),
        J * u + tau * (v - w),
    )
    yield Equal(
        "With that delay, this is the updated Jacobian times u.",
        J * u + (v - w) * (nu * R * u / q),
        updated * u,
        claim=True,
    )
    cov, jacobian = (Matrix(2, 2, symbols(f"{name}_:2:2")) for name in ("Sigma", "J"))
    velocity, largest = Matrix(symbols("v_:2")), Matrix([[1, 0]])
    rate = (largest * cov * velocity)[0]
    yield Equal(
        "If ν picks out the largest gradient and w is zero, the update holds that gradient fixed.",
        nu - nu * S * updated.subs(w, 0),
        zeros(1, 2),
        where={q: rate, nu: largest, S: cov, J: jacobian, R: eye(2) - cov * jacobian, v: velocity},
        only="p = 2",
        claim=True,
    )
    yield from _against_the_code()


def _against_the_code() -> Steps:
    identity = np.eye(len(COV))
    jumps, stops = [], []
    for path, alpha in (elastic_flow(PROBLEM, ALPHA), ALPHA), (coordinate_flow(PROBLEM), 1.0):
        for knot in path.times[1:-1]:
            before, after = knot - _BESIDE, knot + _BESIDE
            r, velocity = -path.gradient(before), path.velocity(before)
            signed, m = np.diag(np.sign(r)), np.abs(r * (velocity != 0)).argmax()
            values = {J: path.jacobian(before), v: velocity[:, None]}
            values[R] = identity - COV @ values[J]
            held = {nu: identity[m], q: COV[m] @ velocity}
            stops.append((values | held, path.jacobian(before, fixed="gradient")))
            for d in np.flatnonzero((velocity == 0) & (path.velocity(after) != 0)):
                normal = signed[d] - alpha * signed[m]
                event = {nu: normal, q: normal @ COV @ velocity, w: path.velocity(after)[:, None]}
                jumps.append((values | event, path.jacobian(after)))
    yield Agrees("`jacobian` jumps so where a variable starts to move.", updated, jumps, tol=1e-7)
    yield Agrees("It holds the largest gradient so.", updated.subs(w, 0), stops, tol=1e-9)
