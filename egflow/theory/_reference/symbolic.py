"""The whole flow in symbols. The proved flow at a sample point gives the order of events."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy

from egflow._support.arithmetic import Number, Numbers, arithmetic_of
from egflow._support.display import latex_lines
from egflow.errors import SolverError
from egflow.theory._knot_state import read_moments
from egflow.theory._reference.driver import ClosedForm, Moments, Piece, Sets, Tracer
from egflow.theory._reference.enclosed import proved_pieces
from egflow.theory._reference.enclosed_segment import enclose
from egflow.theory._reference.rational import as_rational, rational_moments
from egflow.theory._reference.relations import Relations

TIME = sympy.Symbol("t", nonnegative=True)
_SHARE = sympy.Symbol("theta", positive=True)
_SYMBOLS = arithmetic_of(TIME)
_DIGITS = 30  # of the values at the sample point


class SymbolicSegment(NamedTuple):
    """A flow between two events.

    Attributes
    ----------
    start, end : expression
    sets : str
        A letter per variable: F for free, C for coupled, I for inactive.
    coefs : array of expressions
        β(t), from `start` to `end`.
    """

    start: Any
    end: Any
    sets: str
    coefs: Any


@dataclass(frozen=True)
class SymbolicFlow:
    """A flow as SymPy expressions. Calling it gives β(t), for a number or a formula t.

    Attributes
    ----------
    t : Symbol
        The time in `segments`.
    times : tuple
        The knots, from 0 to the end, which for gradient flow is infinite.
    coefs : tuple of arrays
        β at each finite knot.
    segments : tuple
        Each has a `start`, an `end`, its `sets` as letters, and its `coefs` as formulas in t.
    conditions : tuple
        The inequalities under which these formulas are a flow, and equations if the sample point
        lies on a tie. One that has `theta` must hold for all 0 < θ < 1, which is the share of a
        segment that has passed. Formulas hold where their denominators do not vanish.
    theta : Symbol
    equations : dict
        The defining equation of each new symbol: a duration τ with no closed form, the
        coefficients at its end, or a rate λ that is a root of a polynomial.
    at : dict
        The sample point, with the values there of the new symbols, and θ = ½.

    Examples
    --------
    >>> c = sympy.Symbol("c")
    >>> flow = symbolic_flow([[1, 0], [0, 1]], [c, 1], 1, at={c: 3})
    >>> flow.times
    (0, c - 1, c + 1)
    >>> flow(1).subs(flow.at).tolist()
    [1, 0]
    """

    t: Any
    times: tuple[Any, ...]
    coefs: tuple[Any, ...]
    segments: tuple[SymbolicSegment, ...]
    conditions: tuple[Any, ...]
    theta: Any
    equations: dict[Any, Any]
    at: dict[Any, Any]

    def __call__(self, t: Any) -> Numbers:
        time = _formulas("t", t)[()]
        if np.ndim(time) or time.is_negative:
            raise ValueError(f"t must be one number or formula, and not negative, but is {t}")
        cases = [(part.coefs.subs(self.t, time), time < part.end) for part in self.segments]
        if self.times[-1] == sympy.oo:
            return cases[0][0]
        return _SYMBOLS.result([
            sympy.Piecewise(*((coefs[d], holds) for coefs, holds in cases), (last, True))
            for d, last in enumerate(self.coefs[-1])
        ])  # fmt: skip

    def __repr__(self) -> str:
        return f"<SymbolicFlow: sets {[part.sets for part in self.segments]}>"

    def _latex(self, printer: Any) -> str:
        """What ``sympy.latex`` asks for."""
        return self._repr_latex_().strip("$")

    def _repr_latex_(self) -> str:
        lines = []
        for i, part in enumerate(self.segments, start=1):
            lines.append(rf"t_{{{i}}} &= {sympy.latex(part.end)}")
            span = rf"\quad (t_{{{i - 1}}} \le t \le t_{{{i}}})"
            lines.append(rf"\beta(t) &= {sympy.latex(part.coefs)} {span}")
        lines += [rf"0 &= {sympy.latex(equation.lhs)}" for equation in self.equations.values()]
        if self.conditions:
            lines.append(r"\text{if} &\quad " + r",\ ".join(map(sympy.latex, self.conditions)))
        return latex_lines("aligned", lines or [r"\beta(t) &= 0"])


def symbolic_flow(
    cov: Any, xy: Any, alpha: Any, at: Mapping[Any, Any] | None = None, *, momentum: Any = 0
) -> SymbolicFlow:
    """Elastic gradient flow as formulas, for a few variables.

    Parameters
    ----------
    cov, xy : matrix and vector of formulas or exact numbers
        Σ and c. A float is read as the decimal that it prints as. Σ is assumed to stay positive
        semi-definite.
    alpha : formula or number
        A formula stands for a value strictly between 0 and 1.
    at : dict
        A rational value for each symbol. This sample point decides the signs and the order of
        events, and the result's `conditions` say where else they hold.
    momentum : formula or number

    Returns
    -------
    SymbolicFlow

    Raises
    ------
    SolverError
        If `enclosed_flow` cannot prove the flow at the sample point.

    Examples
    --------
    >>> alpha = sympy.Symbol("alpha")
    >>> flow = symbolic_flow([[1, 0], [0, 1]], [4, 1], alpha, at={alpha: 0.5})
    >>> [segment.sets for segment in flow.segments]
    ['FI', 'FC']
    >>> flow.times[1].subs(flow.at)
    2*log(5/3)
    """
    cov, xy, _ = read_moments(_SYMBOLS, _formulas("cov", cov), _formulas("xy", xy), None)
    moments = Moments(cov, xy, _formulas("alpha", alpha)[()], _formulas("momentum", momentum)[()])
    point = {symbol: as_rational("at", value) for symbol, value in (at or {}).items()}
    symbols = set().union(*(x.free_symbols for part in moments for x in np.ravel(part)))
    if missing := sorted(map(str, symbols - set(point))):
        raise ValueError(f"at must give a value for every symbol, but lacks {', '.join(missing)}")
    if taken := symbols & {TIME, _SHARE}:
        raise ValueError(f"the result needs the symbol {taken.pop()} for itself: rename yours")
    sample = rational_moments(*map(np.frompyfunc(lambda x: x.subs(point), 1, 1), moments))
    if moments.alpha.free_symbols and sample.alpha in (0, 1):
        raise ValueError("at must put a symbolic alpha strictly between 0 and 1")

    tracer = _SymbolicTracer(moments, point, *proved_pieces(sample, _DIGITS))
    pieces = tracer.trace()
    times = [_sum_of_logarithms([x.duration for x in pieces[:i]]) for i in range(len(pieces) + 1)]
    return SymbolicFlow(
        t=TIME,
        times=tuple(times),
        coefs=tuple(
            _SYMBOLS.result(x) for x in [0 * xy, *(y.end for y in pieces)] if x is not None
        ),
        segments=tuple(
            SymbolicSegment(a, b, x.form.sets.letters, _SYMBOLS.result(x.coefs_after(TIME - a)))
            for x, a, b in zip(pieces, times, times[1:], strict=False)
        ),
        conditions=tuple(tracer.conditions),
        theta=_SHARE,
        equations=tracer.equations,
        at=point
        | ({_SHARE: sympy.S.Half} if any(x.has(_SHARE) for x in tracer.conditions) else {}),
    )


class _SymbolicTracer(Tracer):
    """Cancels in placeholders for β at the knot, so that it only ever factors algebraic terms."""

    def __init__(
        self, moments: Moments, point: dict[Any, Any], iv: Any, sample: list[Piece]
    ) -> None:
        """`point` is extended by the values of the new symbols."""
        super().__init__(moments)
        self.point, self.iv, self.upcoming = point, iv, list(sample)
        p = len(moments.xy)
        self.unit = _SYMBOLS.array("unit", np.eye(p + 1, dtype=int)[:p])
        self.state = np.array([*sympy.symbols(f"b:{p}", cls=sympy.Dummy), sympy.S.One])
        self.known = Relations(self.unit, _SYMBOLS)
        self.conditions: dict[Any, None] = {}  # a set that keeps its order
        self.equations: dict[Any, Any] = {}
        self.n_segments = len(sample)
        if moments.alpha.free_symbols:
            self._require(moments.alpha)
            self._require(1 - moments.alpha)

    def choose_sets(self, coefs: Numbers, before: Sets | None) -> Sets | None:
        return self.upcoming[0].form.sets if self.upcoming else None

    def advance(self, form: ClosedForm, coefs: Numbers) -> Piece:
        sample, tidy = self.upcoming.pop(0), _SYMBOLS.tidy
        fill = _filler(self.state, coefs)
        modes = self._modes(form.damping, self._values(form.drive))
        # A row's value is its value at the knot, plus a term for each rate.
        moves = {rate: tidy(form.follow @ mode) for rate, mode in modes.items()}

        def along(row: Numbers, integrals: dict[Any, Any]) -> Number:
            terms = [tidy(row[:-1] @ move) * integrals[rate] for rate, move in moves.items()]
            total = self._values(row) + sum(terms)
            return fill(sympy.re(total, evaluate=False) if self._is_complex(moves) else total)

        def coefs_after(h: Number) -> Numbers:
            changes = (fill(move) * _integral(rate, h) for rate, move in moves.items())
            return sum(changes, coefs)

        if self.moments.alpha == 0:
            return Piece(form, coefs, sympy.oo, None, coefs_after)

        def slopes(row: Numbers) -> dict[Any, Any]:
            return {rate: x for rate, move in moves.items() if (x := tidy(row[:-1] @ move)) != 0}

        event = form.margins[sample.event]
        if len(falling := slopes(event)) == 1:
            ((own, slope),) = falling.items()
            reach = tidy(-self._values(event) / slope)  # the integral of exp(−own · h)
            decay = tidy(1 - own * reach)
            duration = fill(reach if own == 0 else sympy.log(tidy(1 / decay)) / own)
            self._require(fill(-slope))
            self._require(fill(decay))
        else:
            index = self.n_segments - len(self.upcoming)
            duration = self._new_symbol(
                f"tau_{index}", self._rounded(sample.duration), positive=True
            )
            value = along(event, {rate: _integral(rate, duration) for rate in moves})
            self.equations[duration] = sympy.Eq(value, 0, evaluate=False)

        # A margin with one rate is monotone, so that its values at the two knots settle its sign.
        for row in form.margins:
            if len(slopes(row)) > 1:
                self._require(
                    along(row, {x: _integral(x, _SHARE * duration) for x in moves}), sympy.Ge
                )
        self._require_sets(form, fill)
        self._require_margins(form, sample.form, sample.start, fill)
        end = coefs_after(duration)
        self.known = self.known.lasting(tidy(form.generator))
        self.known.add(event)
        if duration in self.equations:
            end = self._named(end, coefs, sample.end)
        fill_end = _filler(self.state, end)
        self._require_margins(form, sample.form, sample.end, fill_end)
        return Piece(form, coefs, duration, fill_end(self._values(self.unit)), coefs_after)

    def _named(self, end: Numbers, start: Numbers, sample: Numbers) -> Numbers:
        """Symbols for β after a duration with no closed form, or each knot would nest the last."""
        named, index = end.copy(), self.n_segments - len(self.upcoming)
        for d in range(len(end)):
            if d not in self.known.rows and end[d] != start[d]:  # the relations give the others
                named[d] = self._new_symbol(f"beta_{index}_{d}", self._rounded(sample[d]))
                self.equations[named[d]] = sympy.Eq(named[d] - end[d], 0, evaluate=False)
        return named

    def _values(self, rows: Numbers) -> Numbers:
        """rows · z at the knot."""
        return _SYMBOLS.tidy(np.apply_along_axis(self.known.reduce, -1, rows) @ self.state)

    def _modes(self, damping: Numbers, velocity: Numbers) -> dict[Any, Numbers]:
        """exp(−Mh) w as a sum of exp(−λh) times a vector, by Sylvester's formula."""
        x = sympy.Dummy("x")
        characteristic = sympy.together(
            (sympy.Matrix(damping) - x * sympy.eye(len(damping))).det("berkowitz")
        )
        factors = [sympy.Poly(f, x) for f, _ in sympy.factor_list(sympy.numer(characteristic))[1]]
        factors = [factor for factor in factors if factor.degree() > 0]
        rest = velocity
        for factor in factors:
            total = 0 * rest
            for coefficient in factor.all_coeffs():
                total = _SYMBOLS.tidy(damping @ total + rest * coefficient)
            rest = total
        if any(rest):
            raise SolverError("a segment's matrix M is defective, so it is no sum of exponentials")
        rates = [rate for factor in factors for rate in self._roots(factor)]
        modes: dict[Any, Numbers] = dict.fromkeys(rates, velocity)
        for rate in rates:
            for other in rates:
                if other != rate:
                    change = damping @ modes[rate] - modes[rate] * other
                    modes[rate] = _SYMBOLS.tidy(change / (rate - other))
        return {rate: mode for rate, mode in modes.items() if any(mode)}

    def _roots(self, factor: Any) -> list[Any]:
        """The root of a linear factor. Those of any other get names, which keeps formulas short."""
        if factor.degree() == 1:
            return [sympy.factor(-factor.TC() / factor.LC())]
        at_sample, rates = sympy.Poly(factor.as_expr().subs(self.point), factor.gen), []
        if at_sample.degree() < factor.degree() or not at_sample.is_sqf:
            raise ValueError(
                "two rates of a segment coincide at the sample point: move at a little"
            )
        for value in at_sample.nroots(_DIGITS, maxsteps=500):
            number = 1 + sum(symbol.name.startswith("lambda") for symbol in self.equations)
            rates.append(rate := self._new_symbol(f"lambda_{number}", value))
            self.equations[rate] = sympy.Eq(factor.as_expr(rate), 0, evaluate=False)
        return rates

    def _is_complex(self, rates: Any) -> bool:
        return any(self.point[rate].is_real is False for rate in rates if rate in self.equations)

    def _new_symbol(self, name: str, value: Number, **assumptions: bool) -> Any:
        while any(str(symbol) == name for symbol in self.point):
            name += "'"
        symbol = sympy.Symbol(name, **assumptions)
        self.point[symbol] = value
        return symbol

    def _rounded(self, interval: Number) -> Number:
        return sympy.Float(mpmath.mpf(interval.mid, dps=_DIGITS), _DIGITS)

    # The conditions

    def _require_sets(self, form: ClosedForm, fill: Any) -> None:
        """Coupled variables are on the threshold, and at α = 1 they move downhill."""
        alpha = self.moments.alpha
        for d in form.coupled:
            self._require(fill(self._values(form.excess(d, alpha))), sympy.Eq)
            if alpha == 1:
                self._require(form.coordinate_weights[d], sympy.Ge)

    def _require_margins(
        self, form: ClosedForm, sample: ClosedForm, coefs: Numbers, fill: Any
    ) -> None:
        at_sample = enclose(self.iv, sample.margins) @ np.append(coefs, self.iv.mpf(1))
        for value, interval in zip(self._values(form.margins), at_sample, strict=True):
            self._require(fill(value), sympy.Ge if 0 in interval else sympy.Gt)

    def _require(self, value: Number, relation: Any = sympy.Gt) -> None:
        if value.free_symbols:
            scale, rest = value.as_coeff_Mul()
            self.conditions[relation(rest if scale > 0 else -rest, 0, evaluate=False)] = None


def _formulas(name: str, values: Any) -> Numbers:
    """Strings such as "3/10" count as numbers."""
    entries = np.array(values.tolist() if hasattr(values, "tolist") else values, dtype=object)
    read = np.frompyfunc(lambda x: as_rational(name, x) if isinstance(x, str) else x, 1, 1)
    return _SYMBOLS.array(name, read(entries))


def _filler(state: Numbers, coefs: Numbers) -> Any:
    """A function that puts `coefs` for the placeholders."""
    values = dict(zip(state[:-1], coefs, strict=True))
    return np.frompyfunc(lambda formula: sympy.sympify(formula).xreplace(values), 1, 1)


def _integral(rate: Number, h: Number) -> Number:
    """Of exp(−rate · s), from 0 to h."""
    return h if rate == 0 else (1 - sympy.exp(-rate * h)) / rate


def _sum_of_logarithms(durations: list[Any]) -> Number:
    """The sum, with a log x + a log y as a log xy, which holds as x and y are positive."""
    products: dict[Any, Any] = {}
    total = sympy.S.Zero
    for duration in durations:
        logarithms = [x for x in sympy.Mul.make_args(duration) if isinstance(x, sympy.log)]
        if len(logarithms) == 1:
            factor = duration / logarithms[0]
            products[factor] = products.get(factor, 1) * logarithms[0].args[0]
        else:
            total += duration

    def shortened(x: Any) -> Any:
        return sympy.factor(x) if x.is_rational_function() else x

    return shortened(total) + sum(a * sympy.log(shortened(x)) for a, x in products.items())
