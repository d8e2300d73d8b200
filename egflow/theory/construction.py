"""Appendix C of the paper, in its notation: how a segment of a flow is constructed.

On a segment that starts at t_i, the flow and its gradient g = Σβ − c obey

    (1−γ) β′ = −I ζ,    ζ = α sgn(g) + (1−α) g,    η = −ζ,

where I is the diagonal matrix of weights: 1 on the free set F, 0 on the inactive set, and between
them on the coupled set C. The variable m has the largest gradient.

Each formula is written once, for floats, fractions, mpmath numbers and SymPy expressions. They
share no code with the solvers, which are tested against them. A † marks a formula that differs
from the printed one; ``docs/paper/corrections.md`` says why.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cmp_to_key, partial
from math import comb, factorial
from typing import Any, NamedTuple, Self

import numpy as np

from egflow._support.arithmetic import Number, Numbers, arithmetic_of
from egflow._support.checks import check_alpha, check_count, check_momentum, check_number
from egflow._support.display import html_table
from egflow.flow import EventKind, FlowPath
from egflow.path import StopReason
from egflow.theory._crossings import Margins, first_crossings
from egflow.theory._knot_state import NegativeGradient, read_moments

__all__ = ["Candidate", "Segment"]


class Candidate(NamedTuple):
    """A time at which a segment ends, unless another comes first.

    Attributes
    ----------
    time : number
        t_i + Δt.
    kind : str
        An `egflow.flow.EventKind`, or "end" where the gradient vanishes.
    variable : int
    criterion : str
        The equation that holds at that time.

    Examples
    --------
    >>> Segment([[1, 0], [0, 1]], [3, 1], alpha=1.0).next_event()
    Candidate(time=2.0, kind='leaves_inactive', variable=1, criterion='g_d = α g_m')
    """

    time: Number
    kind: str
    variable: int
    criterion: str


class Segment:
    """A flow between two events, expanded at one time t_i.

    Results are arrays, in the first of these kinds that occurs among the arguments: SymPy
    expressions, mpmath numbers, floats, fractions. Integers count as fractions, and beside a
    symbol 0.1 counts as 1/10. Variables are numbered from 0.

    Parameters
    ----------
    cov : matrix of shape (p, p)
        Σ = XᵀX/n.
    xy : vector of length p
        c = Xᵀy/n, the paper's Σβ_OLS.
    alpha : number in [0, 1]
        0 is gradient flow and 1 coordinate flow. A symbol stands for a value between them.
    coefs : vector of length p, optional
        β(t_i); by default 0.
    free, coupled : lists of indices, optional
        S_F and S_C; the other variables are inactive. At α = 1 their union is the active set.
        Without `free`, the variables above the threshold α|g_m| are free and those on it coupled.
        No variable is moved to another set: a weight outside [0, 1] is returned as it is.
    momentum : number in [0, 1)
        γ.
    signs : vector of length p, optional
        s = sgn(c − Σβ) = −sgn(g). Needed where symbols leave a moving variable's sign open.
    leader : int, optional
        m. Needed where symbols leave open which gradient is the largest.
    check : bool
        Warn if the sets contradict the gradient, as a coupled variable off the threshold does.

    Attributes
    ----------
    cov, xy, alpha, coefs, momentum, signs, leader
        As above.
    free, coupled, inactive, active : lists of indices
        `active` is the union of the first two, in rising order.
    gradient, eta : arrays of length p
        g(t_i) and η(t_i).
    time : number
        t_i, which is 0 unless the segment comes from `of`.

    Examples
    --------
    >>> import sympy
    >>> rho = sympy.Symbol("rho")
    >>> segment = Segment([[1, rho], [rho, 1]], [2, 1], sympy.S.Half, free=[0], coupled=[1])
    >>> slope = segment.weight_derivatives(1)[1, 1]
    >>> slope
    -3*(rho - 1)*(rho + 1)*(2*rho - 1)/(8*(rho - 2)**2)
    >>> round(float(slope.subs(rho, 0.25)), 4)
    -0.0574
    """

    def __init__(
        self,
        cov: Any,
        xy: Any,
        alpha: Number,
        coefs: Any = None,
        free: Iterable[int] | None = None,
        coupled: Iterable[int] | None = None,
        momentum: Number = 0,
        *,
        signs: Any = None,
        leader: int | None = None,
        check: bool = True,
    ) -> None:
        # A momentum of 0.0 is exact, and no reason to round the rest.
        gamma = None if isinstance(momentum, float) and momentum == 0 else momentum
        kind = self._kind = arithmetic_of(cov, xy, alpha, coefs, gamma, exact_integers=True)
        self.alpha = kind.number(alpha, check_alpha, "alpha")
        self.momentum = kind.number(gamma or 0, check_momentum, "momentum")
        self.time = kind.number(0, float, "time")
        cov, xy, coefs = read_moments(kind, cov, xy, coefs)

        g = kind.tidy(cov @ coefs - xy)  # Equation 16
        self._noise = kind.noise((abs(cov) @ abs(coefs) + abs(xy)).max()) if kind.epsilon else 0
        neg_grad = NegativeGradient(kind, -g, self._noise, signs)
        self._zeta = kind.tidy(-self.alpha * neg_grad.signs + (1 - self.alpha) * g)
        self.cov, self.xy, self.coefs = map(kind.result, (cov, xy, coefs))
        self.gradient, self.signs, self.eta = map(kind.result, (g, neg_grad.signs, -self._zeta))
        self.free, self.coupled, leaders = neg_grad.read_sets(self.alpha, free, coupled, leader)
        self.active = sorted(self.free + self.coupled)
        self.inactive = sorted(set(range(len(g))) - set(self.active))
        self._choose_leader(leaders)
        if check:
            neg_grad.warn_of_mismatch(self.alpha, self.leader, self._roles())

    @classmethod
    def of(cls, flow: FlowPath, t: float) -> Self:
        """The segment of a computed flow, expanded at time t. At a knot, the one that starts there.

        Examples
        --------
        >>> from egflow import LeastSquares, elastic_flow
        >>> flow = elastic_flow(LeastSquares.from_moments([[1, 0], [0, 1]], [4, 1]), 0.5)
        >>> Segment.of(flow, 1.5)
        <Segment at t=1.5: alpha=0.5, free=[0], coupled=[1], leader=0>
        """
        if not isinstance(flow, FlowPath):
            raise ValueError(
                "flow must come from elastic_flow, coordinate_flow or gradient_flow, but is a "
                f"{type(flow).__name__}. For other paths, pass β(t) to Segment as coefs"
            )
        t, end = check_number("t", t), flow.times[-1]
        if not 0 <= t <= end or (t == end and flow.stop_reason == StopReason.CONVERGED):
            raise ValueError(
                f"no segment starts at t = {t:g}: the flow runs from 0 until {end:g} "
                f"({flow.stop_reason})"
            )
        problem: Any = flow.problem
        free, coupled, _ = flow.sets(t)
        # At a knot two gradients may tie, so the leader is read off halfway along the segment.
        last = min(int(np.searchsorted(flow.times, t, side="right")), len(flow.times) - 1)
        halfway = flow.times[max(last - 1, 0) : last + 1].mean() if flow.alpha else t
        leaders = free if len(free) else coupled
        if not len(leaders):
            raise ValueError(f"the flow stopped before any variable moved ({flow.stop_reason})")
        leader = leaders[np.argmax(np.abs(flow.gradient(halfway))[leaders])]
        state = (problem.cov, problem.xy, flow.alpha, flow(t), free, coupled, flow.momentum)
        segment = cls(*state, leader=leader, check=False)  # a Magnus flow drifts off the threshold
        segment.time = t
        return segment

    # C.4.1: coordinate flow

    @property
    def matrix_b(self) -> Numbers:
        """B, on the active set: its signs, and then s_d Σ[d, ·] − s_e Σ[e, ·] for neighbours d, e.

        The first row makes the weights sum to one, and the others keep the gradients tied.
        """
        s, cov = self.signs[self.active], self._block(self.active, self.active)
        signed = s[:, None] * cov
        return self._out(np.vstack([s, signed[:-1] - signed[1:]]))

    @property
    def coordinate_weights(self) -> Numbers:
        """The diagonal of I_cf: on the active set, the first column of B⁻¹ † times the signs."""
        if self.alpha != 1:
            raise ValueError(
                f"coordinate flow has alpha = 1, not {self.alpha}: see weight_derivatives"
            )
        weights, first = self._kind.zeros(len(self.xy)), self._kind.zeros(len(self.active))
        first[0] += 1
        noise = self._kind.noise(self._entry_sizes(self.active))
        noise[0] = 0  # the signs are exact
        weights[self.active] = self._solve("B", self.matrix_b, first, noise)
        return self._out(weights * self.signs)

    # C.4.2: elastic gradient flow

    @property
    def matrix_a(self) -> Numbers:
        """A = g_C Σ[m, C] − g_m Σ[C, C], on the coupled set in the order given."""
        return self._out(self._coupling(self.coupled))

    def vector_b(self, k: int) -> Numbers:
        """b(k), the right side of A · (I⁽ᵏ⁾ζ)_C = b(k), which keeps g_C / g_m constant.

        b(0) = (g_m Σ[C, F] − g_C Σ[m, F]) ζ_F, and from then on b(k) = c_m g_C − g_m c_C, where c
        is ``vector_c(k)``.
        """
        g, m, C, F = self.gradient, self.leader, self.coupled, self.free
        if check_count("k", k, least=0) == 0:
            return self._out(-self._coupling(F) @ self._zeta[F] + self._kind.zeros(len(C)))
        c = self.vector_c(k)
        return self._out(c[m] * g[C] - g[m] * c[C])

    def vector_c(self, k: int) -> Numbers:
        """c † of Equation 34, (1−γ) g⁽ᵏ⁺¹⁾ = −Σ I⁽ᵏ⁾ ζ + c: what the lower derivatives of I add.

        By Leibniz's rule for (1−γ) g′ = −Σ I ζ, with ζ′ = (1−α) g′, it is

            −(1−α) Σ · sum over l < k of (k choose l) I⁽ˡ⁾ g⁽ᵏ⁻ˡ⁾.

        The paper takes it from the derivative of exp Ω, and prints Σ on the wrong side of that.
        """
        if check_count("k", k, least=0) not in self._vectors_c:
            self._expand(k - 1)
            terms = (comb(k, j) * self._weights[j] * self._gradients[k - j] for j in range(k))
            total = sum(terms, self._kind.zeros(len(self.xy)))
            self._vectors_c[k] = self._out(-(1 - self.alpha) * (self.cov @ total))
        return self._vectors_c[k].copy()

    def weight_derivatives(self, order: int) -> Numbers:
        """The diagonals of I, I′, …, I⁽ᵒʳᵈᵉʳ⁾ at t_i, one to a row. They are not divided by k!.

        On the coupled set, I⁽ᵏ⁾ = A⁻¹ b(k) / ζ (Equation 23). At α = 1 the weights are
        `coordinate_weights` †, which is not the limit α → 1: that has another clock.
        """
        self._expand(check_count("order", order, least=0))
        return self._kind.result(np.array(self._weights[: order + 1]))

    def gradient_derivatives(self, order: int) -> Numbers:
        """The derivatives g, g′, …, g⁽ᵒʳᵈᵉʳ⁾ at t_i, one to a row (Equation 34)."""
        self._expand(check_count("order", order, least=0) - 1)
        return self._kind.result(np.array(self._gradients[: order + 1]))

    def _expand(self, order: int) -> None:
        """Each I⁽ᵏ⁾ gives g⁽ᵏ⁺¹⁾, and those give b(k + 1)."""
        C, zeta = self.coupled, self._zeta
        for k in range(len(self._weights), order + 1):
            weights = self._kind.zeros(len(zeta))
            if self.alpha != 1:
                weights[self.free] += int(k == 0)
                weights[C] = self._solve_a(self.vector_b(k)) / zeta[C]
            elif k == 0:
                weights = self.coordinate_weights
            weights = self._out(weights)
            following = (self.vector_c(k) - self.cov @ (weights * zeta)) / (1 - self.momentum)
            self._weights.append(weights)
            self._gradients.append(self._out(following))

    # C.5: the Magnus expansion of −(1−α)/(1−γ) Σ I(t) †, with η(t_i + h) = exp(Ω) η(t_i)

    def omega_1(self, h: Number, taylor_order: int = 4) -> Numbers:
        """Ω₁(t_i, t_i + h) = −(1−α)/(1−γ) · sum over l of hˡ⁺¹/(l + 1)! · Σ I⁽ˡ⁾.

        The sum ends at l = `taylor_order`. It is meant for short h, since the weights' series can
        diverge before the segment ends †.
        """
        terms = self._generator_derivatives(taylor_order)
        return self._polynomial(h, {j + 1: term / factorial(j + 1) for j, term in enumerate(terms)})

    def omega_2(self, h: Number, taylor_order: int = 4) -> Numbers:
        """Ω₂(t_i, t_i + h), from the weights' derivatives up to `taylor_order`.

        It is ½ ((1−α)/(1−γ))² times the sum over l₁ > l₂ ≥ 1 of

            (l₁ − l₂) h^(l₁ + l₂) / (l₁! l₂! (l₁ + l₂)) · [Σ I^(l₁ − 1), Σ I^(l₂ − 1)].
        """
        terms = self._generator_derivatives(taylor_order)
        of_power: dict[int, Numbers] = defaultdict(lambda: 0 * terms[0])
        for l1, first in enumerate(terms, start=1):
            for l2, second in enumerate(terms[: l1 - 1], start=1):
                commutator = first @ second - second @ first
                divisor = 2 * factorial(l1) * factorial(l2) * (l1 + l2)
                of_power[l1 + l2] += (l1 - l2) * commutator / divisor
        return self._polynomial(h, of_power)

    def _generator_derivatives(self, order: int) -> list[Numbers]:
        """−(1−α)/(1−γ) Σ I⁽ˡ⁾ for each l up to `order`."""
        rows = self.weight_derivatives(check_count("taylor_order", order, least=0))
        return [-(1 - self.alpha) / (1 - self.momentum) * self.cov * weights for weights in rows]

    # Definitions 3 and 4: when the segment ends

    def event_times(self) -> list[Candidate]:
        """When each criterion of Definition 3 or 4 is first met, if the sets stay as they are.

        As in the paper, only times after t_i count. The last is the "end" †, where g_m vanishes.
        Coordinate flow has Δt_{i,d,1} and Δt_{i,d,2}, times 1 − γ †. One free variable gives
        logarithms. With several, the times are found numerically: as mpmath numbers for such
        arguments, and otherwise as floats. Gradient flow has no events.

        The list is in order of time. Where symbols leave that open it is in the order of the
        criteria, and holds all that SymPy cannot rule out: one that is negative or not real
        for some values is no event there.
        """
        if self.alpha == 0:
            return []
        labels, margins = self._margins()
        times = first_crossings(self._kind, margins)
        if isinstance(self.time, float):
            times = {row: self.time + float(time) for row, time in times.items()}
        candidates = [Candidate(times[row], *labels[row]) for row in sorted(times)]
        candidates.sort(key=lambda candidate: candidate.kind == "end")

        def order(first: Candidate, second: Candidate) -> int:
            return self._kind.sign(first.time - second.time) or 0

        return sorted(candidates, key=cmp_to_key(order))

    def next_event(self) -> Candidate | None:
        """The first of `event_times`, which is t_{i+1}; None if there is none."""
        candidates = self.event_times()
        for first in candidates:
            if all(self._kind.sign(other.time - first.time) in (0, 1) for other in candidates):
                return first
        if candidates:
            raise ValueError(
                "which event comes first cannot be decided for these symbols: put numbers for "
                "them, or choose among event_times()"
            )
        return None

    def _criteria(self) -> tuple[list[tuple[str, int, str]], Numbers, Numbers, list[int], Numbers]:
        """The criteria, each as a linear function of g and ζ that is positive on the segment.

        Returns their labels, their coefficients of g and of ζ, and the drivers and transfer below.
        """
        kind, alpha, s, m = self._kind, self.alpha, self.signs, self.leader
        unit = kind.array("unit", np.eye(len(s), dtype=int))
        # I ζ = transfer · ζ[drivers] all along the segment, as A and b(0) show.
        if alpha == 1:
            drivers, transfer = [m], (self.coordinate_weights * s * s[m])[:, None]
        else:
            drivers, transfer = self.free, unit[:, self.free]
            transfer[self.coupled] = self._solve_a(-self._coupling(self.free))
        moved = transfer @ unit[drivers]  # takes ζ to I ζ

        grad_max, nothing = -s[m] * unit[m], 0 * unit[m]  # grad_max · g = |g_m|
        rows = {("end", m, "g_m = 0"): (grad_max, nothing)}
        for d in self.inactive:
            for side, criterion in ((1, "g_d = α g_m"), (-1, "g_d = −α g_m")):
                margin = alpha * grad_max + side * s[m] * unit[d]
                rows[EventKind.LEAVES_INACTIVE.value, d, criterion] = margin, nothing
        for d in (d for d in self.free if d != m and alpha != 1):
            size = -s[d] * unit[d]
            rows[EventKind.LEAVES_FREE.value, d, "|g_d| = α |g_m|"] = (
                size - alpha * grad_max,
                nothing,
            )
            rows[EventKind.NEW_MAXIMUM.value, d, "|g_d| = |g_m|"] = grad_max - size, nothing
        for d in self.coupled if alpha != 1 else ():
            speed, full_speed = -s[d] * moved[d], -s[d] * unit[d]
            rows[EventKind.LEAVES_COUPLED.value, d, "I_dd = 0"] = nothing, speed
            rows[EventKind.LEAVES_COUPLED.value, d, "I_dd = 1"] = nothing, full_speed - speed

        of_g, of_zeta = (np.array(part) for part in zip(*rows.values(), strict=True))
        return list(rows), of_g, of_zeta, drivers, transfer

    def _margins(self) -> tuple[list[tuple[str, int, str]], Margins]:
        labels, of_g, of_zeta, drivers, transfer = self._criteria()
        kind, alpha, g, zeta = self._kind, self.alpha, np.asarray(self.gradient), self._zeta
        response = np.asarray(-self.cov @ transfer / (1 - self.momentum))  # of g to ∫ ζ[drivers]
        return labels, Margins(
            start=kind.tidy(of_g @ g + of_zeta @ zeta),
            size=abs(of_g) @ abs(g) + abs(of_zeta) @ abs(zeta),
            slopes=(of_g + (1 - alpha) * of_zeta) @ response,
            velocity=zeta[drivers],
            damping=kind.tidy(-(1 - alpha) * response[drivers]),
        )

    # The rest is bookkeeping.

    def _coupling(self, columns: list[int]) -> Numbers:
        """g_C Σ[m, columns] − g_m Σ[C, columns]."""
        g, m, C = self.gradient, self.leader, self.coupled
        return np.outer(g[C], self.cov[m, columns]) - g[m] * self._block(C, columns)

    def _block(self, rows: list[int], columns: list[int]) -> Numbers:
        return self.cov[rows][:, columns]

    def _entry_sizes(self, variables: list[int]) -> Numbers:
        """How large the entries of Σ can be in these columns, and in their rows or that of m."""
        if not self._kind.epsilon:
            return self._kind.zeros(len(variables), len(variables))
        norms = self._kind.function("sqrt", np.asarray(self.cov).diagonal())
        return np.outer(norms[variables] + norms[self.leader], norms[variables])

    def _solve_a(self, right: Numbers) -> Numbers:
        return self._solve("A", self.matrix_a, right, self._noise * self._entry_sizes(self.coupled))

    def _solve(self, name: str, matrix: Numbers, right: Numbers, noise: Numbers) -> Numbers:
        solution = self._kind.solve(np.asarray(matrix), np.asarray(right), noise)
        if solution is None:
            variables = self.coupled if name == "A" else self.active
            raise ValueError(
                f"{name} is singular, so the construction does not determine the weights of the "
                f"variables {variables}. Their columns may depend on one another or on the "
                "leader's. A computed flow still has its weights(t)"
            )
        return solution

    def _polynomial(self, h: Number, of_power: dict[int, Numbers]) -> Numbers:
        kind = arithmetic_of(h, self.alpha, exact_integers=True)
        h = kind.array("h", kind.number(h, partial(check_number, "h"), "h"))[()]
        total = kind.zeros(*self.cov.shape)
        for power, matrix in of_power.items():
            # Rounded numbers stay as they are beside an exact h, and do not pose as fractions.
            term = self._kind.tidy(matrix)
            total = total + (kind.array("Ω", term) if kind.epsilon else term) * h**power
        return kind.result(total)

    def _out(self, values: Numbers) -> Numbers:
        return self._kind.result(self._kind.tidy(values + 0))  # adding 0 turns −0.0 into 0.0

    def _choose_leader(self, tied: list[int]) -> None:
        """Of gradients that tie for the largest, m is the one that falls slowest."""
        for m in tied:
            self._reset(m)
            if len(tied) == 1 or self._stays_largest(tied):
                return
        raise ValueError(
            f"the gradients of the variables {tied} tie, and which stays the largest cannot be "
            "decided: pass its index as leader"
        )

    def _reset(self, leader: int) -> None:
        self.leader = leader
        self._weights: list[Numbers] = []
        self._gradients: list[Numbers] = [self.gradient]
        self._vectors_c: dict[int, Numbers] = {}

    def _stays_largest(self, tied: list[int]) -> bool:
        """The gradients obey a linear equation of order |F|, so no higher derivative parts them."""
        kind, others = self._kind, [d for d in tied if d != self.leader]
        for k in range(1, len(self.free) + 1):
            growth = -self.signs * self.gradient_derivatives(k)[k]
            noise = kind.noise(abs(growth).max()) if kind.epsilon else 0
            leads = [kind.sign(growth[self.leader] - growth[d], noise) for d in others]
            if None in leads or -1 in leads:
                return False
            others = [d for d, lead in zip(others, leads, strict=True) if lead == 0]
            if not others:
                break
        return True

    def _roles(self) -> list[str]:
        roles = dict.fromkeys(self.free, "free") | dict.fromkeys(self.coupled, "coupled")
        return [roles.get(d, "inactive") for d in range(len(self.xy))]

    def __repr__(self) -> str:
        return (
            f"<Segment at t={float(self.time):g}: alpha={self.alpha}, free={self.free}, "
            f"coupled={self.coupled}, leader={self.leader}>"
        )

    def _repr_html_(self) -> str:
        roles = self._roles()
        roles[self.leader] += ", leader"
        try:
            weights = self.weight_derivatives(0)[0]
        except ValueError:
            weights = ["undetermined" if role.startswith("coupled") else "" for role in roles]
        rows = zip(range(len(roles)), roles, self.coefs, self.gradient, weights, strict=True)
        caption = f"Segment at t = {float(self.time):g}, α = {self.alpha}, γ = {self.momentum}"
        return html_table(caption, ["variable", "set", "β", "g", "weight"], list(rows))
