"""Whether a path is a flow, judged from the definition alone."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from egflow._support.arrays import Floats, Indices
from egflow._support.checks import check_tol
from egflow._support.display import html_table
from egflow.problem import LeastSquares
from egflow.theory._on_threshold import Samples, ThresholdCheck

if TYPE_CHECKING:
    from egflow.flow import FlowPath

_CONDITIONS = ("free", "inactive", "weights", "clock", "motion", "events", "hull", "stability")
_SETS = ("free", "coupled", "inactive")
_MAXIMUM = len(_SETS)  # the code of m: free, and with the largest gradient
_BATCH_ENTRIES = 200_000  # in an array of samples, which then takes 1.6 MB
_MAX_HALVINGS = 60  # a double has 53 bits, so a panel is by then below the rounding of its length

# Lobatto nodes include both ends of a panel, which is where a missed event shows most.
# The inner ones are the roots of P₈′, which is a multiple of the Jacobi polynomial P₇^(1,1).
_NODES = np.r_[-1.0, roots_jacobi(7, 1, 1)[0], 1.0]
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))


@dataclass(frozen=True)
class Certificate:
    """How far a path is from the conditions that define the flow.

    Attributes
    ----------
    worst : float
        The largest relative violation of any condition.
    condition : str
        Which condition that is.
    time : float
        When it occurs.
    variable : str or None
        The variable concerned, if there is one.
    violations : dict
        The largest violation of each condition; `certify` lists them.
    residual : float
        max|gradient| at the end of the path, relative to its first value.
    n_points : int
        The number of times at which the path was examined.
    tol : float
        The largest violation that passes.

    Examples
    --------
    >>> import egflow
    >>> problem = egflow.LeastSquares.from_moments([[1, 0.5], [0.5, 1]], [2, 0.5])
    >>> certificate = certify(problem, egflow.elastic_flow(problem, 0.5))
    >>> certificate.passed, certificate.worst < 1e-10
    (True, True)
    """

    worst: float
    condition: str
    time: float
    variable: str | None
    violations: dict[str, float]
    residual: float
    n_points: int
    tol: float

    @property
    def passed(self) -> bool:
        """Whether every violation is within `tol`."""
        return self.worst <= self.tol

    def as_dict(self) -> dict[str, Any]:
        """The certificate as plain values, ready for JSON."""
        return {"passed": self.passed, **asdict(self)}

    def __str__(self) -> str:
        subject = "" if self.variable is None else f", {self.variable}"
        where = f" ({self.condition}{subject}, t = {self.time:.6g})" if self.worst else ""
        return (
            f"{'passed' if self.passed else 'FAILED'}: worst violation {self.worst:.1e}{where} "
            f"at {self.n_points} points, tolerance {self.tol:g}"
        )

    def _repr_html_(self) -> str:
        rows = [
            (name, f"{size:.1e}", "passed" if size <= self.tol else "FAILED")
            for name, size in self.violations.items()
        ]
        header = ["condition", "largest violation", "verdict"]
        return html_table(f"Certificate {self}", header, rows)


def certify(
    problem: LeastSquares, path: "FlowPath", *, tol: float = 1e-6, resolution: float = 1e-12
) -> Certificate:
    """Check a path against the definition of the flow, without the solver's algebra.

    The gradient is computed afresh from the coefficients, and the velocity is believed only as
    far as it integrates to them. Each segment is sampled at nine times, both ends included, and
    more densely where it bends; an excursion that falls between two samples is not seen.

    ========= =============================================================================
    free      A variable whose gradient is above the threshold moves at full speed.
    inactive  A variable whose gradient is below the threshold stands still.
    weights   Every weight lies in [0, 1].
    clock     The largest weight is 1; at ``alpha = 1`` the weights sum to 1.
    motion    The coefficients start at zero and are the integral of the velocity.
    events    The events account for every knot, change of set and new maximum.
    hull      The weights on the threshold are an average of on/off patterns that can occur.
    stability A disturbance of the coupled variables does not grow: with T = diag(s) Σ diag(s),
              α T[m,C] T[C,C]⁺ 1 ≤ 1 for some variable m with the largest gradient.
    ========= =============================================================================

    The last two concern 0 < α < 1, and the variables that stay on the threshold through a
    segment. The hull is smaller than the box of weights only where columns depend on each other
    exactly, to rounding. It is decided in full for any one dependency, and for up to 14 variables
    linked by several, counting those that tie for the largest gradient. A larger group may be
    tested only by the inequalities of some of its minimal dependencies, which are necessary but not
    sufficient. Variables that symmetry keeps exactly on the threshold, at every step of descent,
    may all be on.

    Parameters
    ----------
    problem : LeastSquares
    path : FlowPath
    tol : float
        The largest violation that passes. Gradients are measured against the largest gradient
        at the same time, speeds against the largest speed, coefficients against the largest.
    resolution : float
        The relative accuracy to which the coefficients are trusted. Near the end of a path the
        gradient is a difference of much larger numbers, and what this accuracy cannot resolve
        is no violation. Raise it for an approximate path, such as one by ``method="magnus"``.

    Returns
    -------
    Certificate

    Examples
    --------
    >>> import egflow
    >>> problem = egflow.LeastSquares.from_moments([[1, 0.5], [0.5, 1]], [2, 0.5])
    >>> certify(problem, egflow.elastic_flow(problem, 0.5)).passed
    True
    """
    if not hasattr(path, "velocity"):
        raise ValueError(f"path must be a flow, which has a velocity, not {path!r}")
    if not isinstance(problem, LeastSquares) or problem.n_features != path.problem.n_features:
        raise ValueError(f"problem is {problem!r}, but the path belongs to {path.problem!r}")
    if not 0 <= resolution < 1:
        raise ValueError(f"resolution is relative and must lie in [0, 1), not {resolution!r}")
    return _Certifier(problem, path, check_tol(tol), resolution).run()


class _Violation(NamedTuple):
    size: float
    time: float = 0.0
    variable: int | None = None


class _Certifier:
    """Samples a path, and keeps the worst violation of each condition.

    The samples are the nodes of an adaptive Gauss–Lobatto quadrature of the velocity. A panel is
    one interval of that quadrature: a whole segment at first, and then its halves.
    """

    def __init__(
        self, problem: LeastSquares, path: "FlowPath", tol: float, resolution: float
    ) -> None:
        self.problem, self.path, self.tol, self.resolution = problem, path, tol, resolution
        self.worst = dict.fromkeys(_CONDITIONS, _Violation(0.0))
        self.n_points = 0
        self.threshold = ThresholdCheck(problem, path.alpha, tol)

    def run(self) -> Certificate:
        knots = self.path.times
        self._record("motion", knots[:1], 1.0 * (self.path(knots[:1]) != 0))
        self._check_knots_are_events()
        for segments, claimed in self._sets_from_events():
            self._check_segments(knots[segments], knots[segments + 1], claimed)

        condition = max(_CONDITIONS, key=lambda name: self.worst[name].size)
        size, time, variable = self.worst[condition]
        first, last = np.abs(self.problem.gradient(self.path(knots[[0, -1]]))).max(axis=1)
        return Certificate(
            worst=size,
            condition=condition,
            time=time,
            variable=None if variable is None else self.problem.names[variable],
            violations={name: violation.size for name, violation in self.worst.items()},
            residual=float(last / first) if first else 0.0,
            n_points=self.n_points,
            tol=self.tol,
        )

    def _check_knots_are_events(self) -> None:
        knots, events = self.path.times, [event.time for event in self.path.events]
        unmatched = np.r_[np.setdiff1d(knots[1:-1], events), np.setdiff1d(events, knots)]
        if unmatched.size:
            self._record("events", unmatched, np.ones(len(unmatched)))

    def _sets_from_events(self) -> Iterator[tuple[Indices, Indices]]:
        """Batches of segments, with the set in which the events leave each variable."""
        current = np.zeros(self.problem.n_features, dtype=np.intp)
        for code, indices in enumerate(self.path.sets(0.0)):
            current[indices] = code
        has_maximum = 0 < self.path.alpha < 1
        max_index = self._first_max_index()
        pending = sorted(self.path.events, key=lambda event: event.time)[::-1]
        count = len(self.path.times) - 1
        batch = max(1, _BATCH_ENTRIES // (len(_NODES) * len(current)))
        for first in range(0, count, batch):
            segments = np.arange(first, min(first + batch, count))
            claimed = np.empty((len(segments), len(current)), dtype=np.intp)
            for row, start in zip(claimed, self.path.times[segments], strict=True):
                while pending and pending[-1].time <= start:
                    event = pending.pop()
                    current[event.variable] = _SETS.index(event.after)
                    max_index = event.variable if event.kind == "new_maximum" else max_index
                row[:] = current
                if has_maximum:
                    row[max_index] = _MAXIMUM
            yield segments, claimed

    def _first_max_index(self) -> int:
        """The first m, which no event names. Of several that tie, one that stays the largest."""
        knots = self.path.times
        changes = [event.time for event in self.path.events if event.kind == "new_maximum"]
        last = max(int(np.searchsorted(knots, min(changes, default=knots[-1]))), 1)
        times = np.array([knots[:2].mean(), knots[last - 1 : last + 1].mean()])
        sizes = np.abs(self.problem.gradient(self.path(times)))
        return int(np.argmax((sizes - sizes.max(axis=1, keepdims=True)).sum(axis=0)))

    def _check_segments(self, starts: Floats, ends: Floats, claimed: Indices) -> None:
        limit = 16 * len(starts) + 64  # noise in a velocity would otherwise be chased for ever
        for halvings in range(_MAX_HALVINGS, -1, -1):
            are_whole = halvings == _MAX_HALVINGS
            mismatch, unresolved = self._check_panels(starts, ends, claimed, are_whole)
            middles = (starts + ends) / 2
            again = unresolved & (starts < middles) & (middles < ends)
            again &= halvings > 0 and 2 * again.sum() <= limit
            self._record("motion", ends, np.where(again[:, None], 0.0, mismatch))
            if not again.any():
                return
            starts, ends = np.r_[starts[again], middles[again]], np.r_[middles[again], ends[again]]
            claimed = np.tile(claimed[again], (2, 1))

    def _check_panels(
        self, starts: Floats, ends: Floats, claimed: Indices, are_whole: bool
    ) -> tuple[Floats, Any]:
        """Each panel's Δβ − ∫β′, and whether too coarse a quadrature could explain it."""
        widths = (ends - starts)[:, None]
        times = starts[:, None] + widths * (_NODES + 1) / 2
        times[:, -1] = ends
        before_end = np.minimum(times, np.nextafter(ends, 0)[:, None])
        coefs, velocity = self.path(times.ravel()), self.path.velocity(before_end.ravel())
        claimed = claimed.repeat(len(_NODES), axis=0)
        samples = self._check_points(times.ravel(), coefs, velocity, claimed)
        if samples and are_whole and 0 < self.path.alpha < 1:
            self._check_threshold(times, samples)

        coefs = coefs.reshape(*times.shape, -1)
        series = _TO_LEGENDRE[[0, -2, -1]] @ velocity.reshape(coefs.shape)
        size = np.maximum(np.abs(coefs).max(axis=(1, 2)), np.finfo(float).tiny)[:, None]
        with np.errstate(over="ignore"):
            mismatch = np.abs(coefs[:, -1] - coefs[:, 0] - widths * series[:, 0]) / size
            tail = widths * np.abs(series[:, 1:]).sum(axis=1) / size
        largest = mismatch.max(axis=1)
        worth_halving = largest > max(1e-6 * self.tol, self.resolution)
        return mismatch, worth_halving & (tail.max(axis=1) > largest / 10)

    def _check_points(
        self, times: Floats, coefs: Floats, velocity: Floats, claimed: Indices
    ) -> Samples | None:
        alpha = self.path.alpha
        self.n_points += len(times)
        if not (np.isfinite(coefs).all() and np.isfinite(velocity).all()):
            self._record("motion", times, np.where(np.isfinite(coefs + velocity), 0.0, np.inf))
            return None
        neg_grad, floor = -self.problem.gradient(coefs), self._rounding_floor(coefs)
        size = np.abs(neg_grad)
        grad_max = np.maximum(size.max(axis=1, keepdims=True), np.finfo(float).tiny)
        max_speed, slack = alpha + (1 - alpha) * (grad_max + floor), (1 - alpha) * floor

        # Speed is signed along −g, unless g is lost in rounding and has no sign.
        speed = (1 - self.path.momentum) * velocity
        speed = np.where(size > floor, np.sign(neg_grad) * speed, np.abs(speed))
        shortfall = alpha + (1 - alpha) * size - speed
        not_full = (np.abs(shortfall) - slack) / max_speed
        not_still = np.abs(speed) / max_speed
        excess = size - alpha * grad_max
        off_threshold = (np.abs(excess) - 2 * floor) / (grad_max + floor)

        self._record("free", times, np.minimum(off_threshold, not_full) * (excess > 0))
        self._record("inactive", times, np.minimum(off_threshold, not_still) * (excess < 0))
        self._record("weights", times, (-np.minimum(speed, shortfall) - slack) / max_speed)
        not_largest = np.maximum(not_full, (grad_max - size - 2 * floor) / (grad_max + floor))
        by_claim = [not_full, off_threshold, not_still, not_largest]
        self._record("events", times, np.choose(claimed, by_claim))
        clock_rate = (np.sum if alpha == 1 else np.max)(speed, axis=1, keepdims=True)
        off_clock = (np.abs(clock_rate - alpha - (1 - alpha) * grad_max) - slack) / max_speed
        self._record("clock", times, (off_clock * (grad_max > floor))[:, 0])
        return Samples(neg_grad, speed, floor)

    def _check_threshold(self, times: Floats, samples: Samples) -> None:
        by_segment = Samples(*(part.reshape(*times.shape, -1) for part in samples))
        outside, instability = self.threshold.violations(by_segment)
        self._record("hull", times.ravel(), outside.reshape(times.size, -1))
        self._record("stability", times[:, 0], instability)

    def _rounding_floor(self, coefs: Floats) -> Floats:
        """The error bound of c − Σβ, by |Σ_de| ≤ √(Σ_dd Σ_ee); a column with a row per time."""
        std = np.sqrt(self.problem.covariance.diagonal)
        terms = np.abs(self.problem.xy).max() + std.max() * (np.abs(coefs) @ std)
        return np.asarray(self.resolution * terms[:, None])

    def _record(self, condition: str, times: Floats, sizes: Floats) -> None:
        """Keep the largest of `sizes`: a row for each time, and perhaps a column per variable."""
        where = np.unravel_index(np.argmax(sizes), sizes.shape)
        if sizes[where] > self.worst[condition].size:
            variable = int(where[1]) if sizes.ndim == 2 else None
            self.worst[condition] = _Violation(
                float(sizes[where]), float(times[where[0]]), variable
            )
