"""The whole flow for Σ = I, as SymPy expressions in t."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy
from sympy import Max, Piecewise

from egflow._support.checks import check_alpha, check_momentum
from egflow._support.display import latex_lines
from egflow.theory._reference.rational import as_rational, rational_coordinate_flow
from egflow.theory._reference.symbolic import TIME, symbolic_flow

_PENALTY = sympy.Symbol("lambda", nonnegative=True)


@dataclass(frozen=True)
class IsotropicFlow:
    """The flow and the elastic net for Σ = I, with an expression for each variable.

    Attributes
    ----------
    t, penalty : Symbol
        The time and the net's λ.
    knots : tuple
        0, the times of the events, and the end, which for gradient flow is infinite.
    coefs : tuple
        The flow's β_d(t).
    net : tuple
        The elastic net's β_d(λ).
    penalties : tuple
        λ_d(t) of Proposition 2, at which `net` equals `coefs`.

    Examples
    --------
    >>> flow = isotropic_flow([4, 1], "1/2")
    >>> flow.net[0].subs(flow.penalty, 2)
    3/2
    """

    t: Any
    penalty: Any
    knots: tuple[Any, ...]
    coefs: tuple[Any, ...]
    net: tuple[Any, ...]
    penalties: tuple[Any, ...]

    def _repr_latex_(self) -> str:
        lines = [rf"\text{{knots}} &= {sympy.latex(self.knots)}"]
        for d, (flow, net) in enumerate(zip(self.coefs, self.net, strict=True), start=1):
            lines.append(
                rf"\beta_{{{d}}}(t) &= {sympy.latex(flow)} & "
                rf"\beta^\text{{net}}_{{{d}}}(\lambda) &= {sympy.latex(net)}"
            )
        return latex_lines("aligned", lines)


def isotropic_flow(ols: Sequence[Any], alpha: Any, *, momentum: Any = 0) -> IsotropicFlow:
    """The elastic gradient flow for Σ = I in closed form, beside the elastic net.

    Each variable has at most one event. It starts free or inactive, meets the falling
    threshold, and stays coupled until all gradients vanish together.

    Parameters
    ----------
    ols : sequence of numbers
        The least-squares fit, which for Σ = I is c.
    alpha, momentum : number
        Like `ols`, integers, fractions, strings such as ``"3/10"``, or floats read as decimals.

    Returns
    -------
    IsotropicFlow

    Examples
    --------
    >>> flow = isotropic_flow([4, 1], "1/2")
    >>> flow.knots
    (0, 2*log(5/3), 2*log(5))
    >>> flow.coefs[0]
    Piecewise((5 - 5*exp(-t/2), t < 2*log(5)), (4, True))
    """
    targets = [as_rational("ols", entry) for entry in ols]
    alpha, momentum = as_rational("alpha", alpha), as_rational("momentum", momentum)
    check_alpha(float(alpha))
    check_momentum(float(momentum))
    if not any(targets):
        raise ValueError("ols has no entry other than zero, so there is no path")

    sizes, signs = [abs(b) for b in targets], [sympy.sign(b) for b in targets]
    of_size = _pieces(sizes, alpha, momentum)
    pieces = [of_size[size] for size in sizes]
    return IsotropicFlow(
        t=TIME,
        penalty=_PENALTY,
        knots=tuple(sorted({sympy.Integer(0), *(end for own in pieces for _, end in own)})),
        coefs=tuple(
            _join([(sign * moved, end) for moved, end in own], sign * size)
            for sign, size, own in zip(signs, sizes, pieces, strict=True)
        ),
        net=tuple(
            sign * Max(size - alpha * _PENALTY, 0) / (1 + (1 - alpha) * _PENALTY)
            for sign, size in zip(signs, sizes, strict=True)
        ),
        penalties=tuple(
            _join([((size - x) / (alpha + (1 - alpha) * x), end) for x, end in own], 0)
            for size, own in zip(sizes, pieces, strict=True)
        ),
    )


def _pieces(sizes: list[Any], alpha: Any, momentum: Any) -> dict[Any, list[tuple[Any, Any]]]:
    """For each |c_d|, |β_d| on successive intervals of time, each with the interval's end."""
    if alpha == 1:
        exact = rational_coordinate_flow(sympy.eye(len(sizes)), sizes, momentum=momentum)
        lines = list(zip(exact.coefs, exact.weights, exact.times, exact.times[1:], strict=False))
        return {0: []} | {
            size: [
                (x[d] + w[d] * (TIME - start) / (1 - momentum), end) for x, w, start, end in lines
            ]
            for d, size in enumerate(sizes)
            if size
        }
    # Below α = 1 a variable depends on no other than the leader.
    pieces: dict[Any, list[tuple[Any, Any]]] = {0: []}
    for size in set(sizes) - {0}:
        flow = symbolic_flow(sympy.eye(2), [max(sizes), size], alpha, momentum=momentum)
        pieces[size] = [
            (sympy.expand(part.coefs[1], log=False), part.end) for part in flow.segments
        ]
    return pieces


def _join(pieces: list[tuple[Any, Any]], last: Any) -> Any:
    return Piecewise(*((value, sympy.Lt(TIME, end)) for value, end in pieces), (last, True))
