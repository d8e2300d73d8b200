"""Power series in t whose coefficients are matrices, cut off after a given order."""

from typing import Any

import sympy

from egflow.derivations._symbols import t


def cut(series: Any, order: int) -> Any:
    terms = sympy.Add.make_args(sympy.expand(series))
    return sympy.Add(*(term for term in terms if _degree(term) <= order))


def integral(series: Any) -> Any:
    """From 0 to t."""
    terms = sympy.Add.make_args(sympy.expand(series))
    return sympy.Add(*(term * t / (_degree(term) + 1) for term in terms))


def exponential(series: Any, order: int) -> Any:
    """Of a series that vanishes at t = 0."""
    total = sympy.Integer(1)
    for n in range(order, 0, -1):
        total = cut(1 + series * total / n, order)
    return total


def propagator(generator: Any, order: int) -> Any:
    """The solution of Y′ = A(t)Y with Y(0) = I, by Picard's iteration."""
    solution = sympy.Integer(1)
    for _ in range(order):
        solution = cut(1 + integral(generator * solution), order)
    return solution


def _degree(term: Any) -> Any:
    return sympy.Mul(*term.args_cnc()[0]).as_coeff_exponent(t)[1]
