"""Floats, fractions, mpmath numbers and SymPy expressions behind one interface.

A formula asks `arithmetic_of` which of them its arguments call for, converts them, and is then
written once, in NumPy's operators. Neither SymPy nor mpmath is imported for floats.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import reduce
from numbers import Integral, Rational, Real
from typing import Any

import numpy as np

from egflow._support.checks import as_floats

Number = Any  # a float, a Fraction, an mpf or a SymPy expression
Numbers = Any  # an array of one of these kinds


class ExactArray(np.ndarray[Any, Any]):
    """An array of fractions, mpmath numbers or formulas, which a notebook shows in LaTeX."""

    def subs(self, *arguments: Any) -> Numbers:
        """SymPy's ``subs``, applied to every entry."""
        import sympy

        return _each(lambda entry: sympy.sympify(entry).subs(*arguments), self)

    def _latex(self, printer: Any) -> str:
        """What ``sympy.latex`` asks for."""
        import sympy

        form = sympy.Matrix if self.ndim in (1, 2) else sympy.Array
        return str(printer.doprint(form(self.tolist())))

    def _repr_latex_(self) -> str | None:
        import sympy

        return rf"$\displaystyle {sympy.latex(self)}$" if self.dtype == object else None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if not array.ndim:
            return array[()]
        return array.view(ExactArray if array.dtype == object else np.ndarray)


class Arithmetic:
    """Double precision. The subclasses keep their numbers in arrays of objects."""

    epsilon: Number = float(np.finfo(float).eps)  # the relative error of one operation

    def number(self, value: object, check: Callable[[Any], float], name: str) -> Number:
        """One argument, which `check` may refuse unless it has symbols."""
        return check(value)

    def array(self, name: str, values: Any) -> Numbers:
        return as_floats(name, values)

    def zeros(self, *shape: int) -> Numbers:
        return self.array("zeros", np.zeros(shape, dtype=int))

    def sign(self, value: Number, noise: Number = 0) -> int | None:
        """0 within `noise` of zero, and None where symbols leave the sign open."""
        return 1 if value > noise else -1 if value < -noise else 0

    def noise(self, size: Number) -> Number:
        """The rounding error to allow in a sum whose terms have this size."""
        return 100 * self.epsilon * size

    def any_negative(self, values: Numbers) -> bool:
        return bool(np.any(values < 0))

    def largest(self, values: Numbers) -> Number:
        return float(np.max(values))

    def least(self, values: Numbers) -> Number:
        return -self.largest(-values)

    def positive_part(self, values: Numbers) -> Numbers:
        zero = self.zeros()[()]
        return _each(lambda value: self.largest([value, zero]), values)

    def function(self, name: str, values: Numbers) -> Numbers:
        """NumPy's sign, sqrt, exp, expm1 or log1p, entry by entry."""
        return getattr(np, name)(values)

    def tidy(self, values: Numbers) -> Numbers:
        """The same values, with formulas in lowest terms."""
        return values

    def result(self, values: Numbers) -> Numbers:
        """The values as a caller gets them."""
        return values

    def solve(self, matrix: Numbers, right: Numbers, noise: Numbers) -> Numbers | None:
        """matrix⁻¹ · right, or None if it is singular within the `noise` of its entries."""
        size = len(matrix)
        rows, noise = np.column_stack([matrix, right]), noise.copy()
        for j in range(size):
            usable = [i for i in range(j, size) if self.sign(rows[i, j], noise[i, j]) != 0]
            if not usable:
                return None
            best = usable[np.argmax(abs(rows[usable, j])) if self.epsilon else 0]
            rows[[j, best]], noise[[j, best]] = rows[[best, j]], noise[[best, j]]
            pivot_row = self.tidy(rows[j] / rows[j, j])
            rows = self.tidy(rows - np.outer(rows[:, j], pivot_row))
            rows[j] = pivot_row
        return rows[:, size:].reshape(right.shape)

    def solve_shifted(self, matrix: Numbers, shift: Number, right: Numbers) -> Numbers | None:
        """(matrix + shift · I)⁻¹ · right, or None if that is singular."""
        shifted = matrix + np.diag([shift] * len(right))
        return self.solve(shifted, right, self.noise(abs(shifted)))


class _Objects(Arithmetic):
    def convert(self, value: Any) -> Number:
        raise NotImplementedError

    def number(self, value: object, check: Callable[[Any], float], name: str) -> Number:
        if not getattr(value, "free_symbols", None):
            check(float(value) if getattr(value, "is_real", False) else value)  # type: ignore[arg-type]
        if np.ndim(array := self.array(name, value)):
            raise ValueError(f"{name} must be a number, not {value!r}")
        return array[()]

    def array(self, name: str, values: Any) -> Numbers:
        entries = _as_objects(values)
        if getattr(values, "cols", None) == 1:  # SymPy and mpmath write a vector as a column
            entries = entries[:, 0]
        for entry in entries.flat:
            if not _is_finite_real(entry):
                raise ValueError(f"{name} must hold finite real numbers or formulas, not {entry!r}")
        return np.asarray(_each(self.convert, entries), dtype=object)

    def any_negative(self, values: Numbers) -> bool:
        return any(self.sign(value) == -1 for value in np.ravel(values))

    def largest(self, values: Numbers) -> Number:
        return max(values)

    def result(self, values: Numbers) -> Numbers:
        array = np.asarray(values, dtype=object)
        return array.view(ExactArray) if array.ndim else array[()]


class _Multiprecision(_Objects):
    def __init__(self, context: Any) -> None:
        self.context, self.epsilon = context, +context.eps

    def convert(self, value: Any) -> Number:
        if isinstance(value, Rational):
            return self.context.mpf(int(value.numerator)) / int(value.denominator)
        return self.context.convert(value)

    def function(self, name: str, values: Numbers) -> Numbers:
        return _each(getattr(self.context, name), values)


class _Symbols(_Objects):
    epsilon = 0

    def convert(self, value: Any) -> Number:
        """A float is taken for the decimal that it prints as, so that terms can cancel."""
        import sympy

        formula = sympy.sympify(float(value) if isinstance(value, np.floating) else value)
        if isinstance(value, float):
            return sympy.Rational(repr(float(value)))
        return formula.xreplace({x: sympy.Rational(str(x)) for x in formula.atoms(sympy.Float)})

    def noise(self, size: Number) -> Number:
        return np.zeros(np.shape(size), dtype=int)[()]

    def sign(self, value: Number, noise: Number = 0) -> int | None:
        if isinstance(value, Rational):
            return super().sign(value)
        import sympy

        for rewrite in (sympy.sympify, sympy.factor, sympy.simplify):
            value = rewrite(value)
            if value.is_zero or value.is_positive or value.is_negative:
                return 0 if value.is_zero else 1 if value.is_positive else -1
            if rewrite is sympy.factor and value.free_symbols and value.is_rational_function():
                break  # simplifying is slow, and would find no more
        return None

    def largest(self, values: Numbers) -> Number:
        import sympy

        return reduce(sympy.Max, values)

    def least(self, values: Numbers) -> Number:
        import sympy

        return reduce(sympy.Min, values)

    def function(self, name: str, values: Numbers) -> Numbers:
        import sympy

        shifted = {"expm1": lambda x: sympy.exp(x) - 1, "log1p": lambda x: sympy.log(1 + x)}
        return _each(shifted.get(name) or getattr(sympy, name), values)

    def tidy(self, values: Numbers) -> Numbers:
        import sympy

        return _each(sympy.factor, values)

    def solve_shifted(self, matrix: Numbers, shift: Number, right: Numbers) -> Numbers | None:
        """By Cayley and Hamilton, since elimination with a symbol in every pivot is very slow."""
        import sympy

        coefficients = sympy.Matrix(-matrix).charpoly().all_coeffs()
        determinant = sum(a * shift**k for k, a in enumerate(reversed(coefficients)))
        term = total = 0 * right
        for k, a in enumerate(coefficients[:-1], start=1):
            term = a * right - matrix @ term
            total = total + term * shift ** (len(right) - k)
        return None if determinant == 0 else total / determinant


class _Fractions(_Symbols):
    """A root or a logarithm that is no fraction stays exact, as a SymPy number."""

    largest, least, tidy = _Objects.largest, Arithmetic.least, Arithmetic.tidy

    def convert(self, value: Any) -> Number:
        if isinstance(value, Rational):
            return Fraction(int(value.numerator), int(value.denominator))
        return value

    def function(self, name: str, values: Numbers) -> Numbers:
        if name == "sign":
            return _each(lambda value: Fraction(self.sign(value) or 0), values)
        return _each(self.convert, super().function(name, values))


FLOATS, _FRACTIONS = Arithmetic(), _Fractions()


def arithmetic_of(*arguments: Any, exact_integers: bool = False) -> Arithmetic:
    """The first of SymPy, mpmath, floats and fractions that occurs in the arguments.

    Integers alone count as floats, or with `exact_integers` as fractions.
    """
    samples = [sample for argument in arguments for sample in _samples(argument)]
    if any(map(_is_formula, samples)):
        return _Symbols()
    if contexts := [sample.context for sample in samples if hasattr(sample, "_mpf_")]:
        return _Multiprecision(max(contexts, key=lambda context: context.prec))
    if not all(isinstance(sample, Rational) for sample in samples):
        return FLOATS
    is_whole = all(isinstance(sample, Integral) for sample in samples)
    return FLOATS if is_whole and not exact_integers else _FRACTIONS


def _samples(argument: Any) -> Iterator[Any]:
    """An entry of each type that occurs."""
    if isinstance(argument, np.ndarray) and argument.dtype != object:
        yield 0 if argument.dtype.kind in "iu" else 0.0
    elif isinstance(argument, float | int):
        yield argument
    elif argument is not None:
        yield from {type(entry): entry for entry in _as_objects(argument).flat}.values()


def _as_objects(values: Any) -> Numbers:
    # The matrices of SymPy and mpmath convert reliably only as lists.
    is_matrix = hasattr(values, "tolist") and not isinstance(values, np.ndarray)
    return np.array(values.tolist() if is_matrix else values, dtype=object)


def _is_formula(value: Any) -> bool:
    return hasattr(value, "free_symbols") and hasattr(value, "as_coeff_Mul")


def _is_finite_real(value: Any) -> bool:
    if _is_formula(value):
        return bool(value.is_real is not False if value.free_symbols else value.is_real)
    return isinstance(value, Real) and bool(-math.inf < value < math.inf)  # type: ignore[operator]


def _each(function: Callable[[Any], Any], values: Numbers) -> Numbers:
    with np.errstate(all="ignore"):  # NumPy would report the floats that SymPy tries inside
        return np.frompyfunc(function, 1, 1)(values)
