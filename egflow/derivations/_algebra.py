"""Deciding that an expression is zero or non-negative, and evaluating one.

The two decisions are sound but not complete: they may refuse a truth, and never sample.
"""

from collections.abc import Iterable, Mapping
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np
import sympy
from scipy.linalg import expm


def matrices(names: str) -> Any:
    """Symbols that do not commute: matrices and vectors of any size."""
    return sympy.symbols(names, commutative=False)


def commutator(first: Any, second: Any) -> Any:
    return first * second - second * first


def substitute(expression: Any, where: Mapping[Any, Any]) -> Any:
    """Put in definitions, in order, and then any explicit matrices."""
    pairs = [(name, sympy.sympify(value)) for name, value in where.items()]
    others = [(name, value) for name, value in pairs if not value.is_Matrix]
    # All at once: a product cannot hold both a matrix and a symbol for one.
    explicit = {name: value.subs(others) for name, value in pairs if value.is_Matrix}
    result = sympy.sympify(expression).subs(others)
    return result.xreplace(explicit).doit() if explicit else result


def is_zero(expression: Any) -> bool:
    if isinstance(expression, sympy.MatrixBase):
        return all(map(is_zero, expression))
    expression = sympy.sympify(expression).replace(sympy.Integral, _integrate).doit()
    if not expression.is_commutative:
        return all(map(is_zero, by_word(expression).values()))
    if expression.has(sympy.factorial):
        expression = sympy.expand_func(expression.rewrite(sympy.gamma))
    numerator, denominator = sympy.fraction(sympy.together(expression))
    return bool(sympy.expand(numerator) == 0 and sympy.expand(denominator) != 0)


def _integrate(integrand: Any, *limits: Any) -> Any:
    """An iterated integral, one variable at a time, with the powers of each base collected.

    The power rule then applies to each term. Given xᵃ·xᵇ, SymPy 1.13.0 misses that rule, and
    answers in Meijer G-functions that it cannot simplify.
    """
    for limit in limits:
        integrand = sympy.integrate(sympy.powsimp(sympy.expand(integrand)), limit)
    return integrand


def by_word(expression: Any) -> dict[Any, Any]:
    """The scalar coefficient of each product of matrices."""
    words: dict[Any, Any] = {}
    for term in sympy.Add.make_args(sympy.expand(expression, power_exp=False, denom=False)):
        scalars, factors = term.args_cnc()
        word = sympy.Mul(*factors)
        words[word] = words.get(word, 0) + sympy.Mul(*scalars)
    return words


def is_evidently_nonnegative(expression: Any, facts: Iterable[Any]) -> bool:
    """Built by sums, products and powers from squares, positive symbols and `facts` ≥ 0."""
    facts = [*facts, 1]
    known = {_primitive(fact) for fact in facts}
    known |= {_primitive(first + second) for first, second in combinations(facts, 2)}

    def evident(part: Any) -> bool:
        if part.is_nonnegative or _primitive(part) in known:
            return True
        if isinstance(part, sympy.exp):
            return real(part.exp)
        if part.is_Pow and part.exp.is_Rational:
            return real(part.base) if part.exp.is_even else evident(part.base)
        if part.is_Add:  # SymPy flattens sums, so a fact may lie scattered among the terms
            rest = sympy.Add(*(term for term in part.args if term.is_number or not evident(term)))
            return bool(rest.is_nonnegative) or _primitive(rest) in known
        return bool(part.is_Mul) and all(map(evident, part.args))

    def real(part: Any) -> bool:
        if part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer):
            return all(map(real, part.args))
        return bool(part.is_real) or evident(part)

    return evident(sympy.sympify(expression))


def _primitive(expression: Any) -> Any:
    """Without the positive rational factor, which SymPy multiplies into a sum."""
    return sympy.sympify(expression).as_content_primitive()[1]


def evaluate(expression: Any, values: Mapping[Any, Any]) -> Any:
    """Scalars are substituted exactly and then rounded; matrices are two-dimensional arrays."""
    if isinstance(expression, sympy.MatrixBase):
        return np.array([evaluate(entry, values) for entry in expression]).reshape(expression.shape)
    if expression.is_commutative:
        exact = {symbol: sympy.Rational(values[symbol]) for symbol in expression.free_symbols}
        return float(expression.xreplace(exact).evalf(30, maxn=300))
    if expression.is_Symbol:
        return np.array(values[expression], dtype=float, ndmin=2)
    parts = [evaluate(part, values) for part in expression.args]
    if expression.is_Mul:
        return reduce(np.dot, parts)
    if expression.is_Pow:
        return np.linalg.matrix_power(parts[0], int(parts[1]))
    if isinstance(expression, sympy.exp):
        return expm(parts[0])
    if expression.is_Add:
        size = max(len(part) for part in parts if np.ndim(part))
        return sum(part if np.ndim(part) else part * np.eye(size) for part in parts)
    raise TypeError(f"cannot evaluate {expression}")
