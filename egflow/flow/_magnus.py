"""The Magnus method: pieces from the paper's series, each as long as its error allows."""

import math

import numpy as np
from scipy.linalg import expm, pascal

from egflow._support.arrays import Floats
from egflow.errors import SolverError
from egflow.flow._interpolation import MOST_SHORTENINGS, NODES, interpolate
from egflow.flow._state import TIE, ChosenSets, Piece, State
from egflow.flow._taylor import weight_series
from egflow.problem import Covariance

# The gradient's relative error may be this many times the tolerance.
_GRADIENT_LEEWAY = 30
# The next piece is this share of the length that would just meet the tolerance ...
_SAFETY = 0.9
# ... but at least this share of the last, and no longer than an error of this share would allow.
_MOST_SHRINKING, _LEAST_EXCESS = 0.1, 1e-10
# Up to this norm, φ₁ is summed as its series, in fewer terms than there are of these 1 / (k + 1)!.
_SERIES_NORM = 3.0
_INVERSE_FACTORIALS = 1 / np.cumprod(np.arange(1.0, 40.0))


def magnus_factor(
    cov: Floats, weights: Floats, alpha: float, magnus_order: int, times: Floats
) -> Floats:
    """Θ(t) for each time, such that Ω₁ + Ω₂ = −(1−α) Σ Θ. Order 1 leaves out Ω₂."""
    k = np.arange(1, len(weights) + 1)
    integrals = (times[:, None] ** k / k)[:, :, None] * weights  # of each Taylor term
    factor = np.zeros((len(times), len(cov), len(cov)))
    if magnus_order == 2:
        skew = np.subtract.outer(k, k) / np.add.outer(k, k)
        factor = -(1 - alpha) / 2 * cov * (integrals.transpose(0, 2, 1) @ (skew @ integrals))
    diagonal = np.arange(len(cov))
    factor[:, diagonal, diagonal] += integrals.sum(axis=1)
    return factor


def magnus_change(
    cov: Floats, pull: Floats, weights: Floats, alpha: float, magnus_order: int, times: Floats
) -> Floats:
    """β(t) − β(0) = Θ φ₁(Ω) η(0): the paper's formula with its Σ⁻¹ cancelled."""
    factor = magnus_factor(cov, weights, alpha, magnus_order, times)
    eta = alpha * np.sign(pull) + (1 - alpha) * pull
    return np.asarray((factor @ _phi(-(1 - alpha) * cov @ factor, eta))[:, :, 0])


def _phi(matrices: Floats, vector: Floats) -> Floats:
    """φ₁(Ω) · vector as a column, for each matrix Ω, where φ₁(z) = (eᶻ − 1) / z."""
    norm = float(np.abs(matrices).sum(axis=2).max())
    if not np.isfinite(norm):
        return np.full((len(matrices), len(vector), 1), np.nan)
    if norm > _SERIES_NORM:
        scale = np.abs(vector).max()
        bordered = np.pad(matrices, ((0, 0), (0, 1), (0, 1)))
        bordered[:, :-1, -1] = vector / scale
        return np.asarray(scale * expm(bordered)[:, :-1, -1:])
    powers, bound = [np.broadcast_to(vector[:, None], (len(matrices), len(vector), 1))], 1.0
    while bound > 1e-17:
        powers.append(matrices @ powers[-1])
        bound *= norm / len(powers)
    return np.asarray(np.stack(powers, axis=-1) @ _INVERSE_FACTORIALS[: len(powers)])


class MagnusMethod:
    """Without `reexpand`, one expansion serves from each event to the next, as printed."""

    exact = False

    def __init__(
        self,
        covariance: Covariance,
        alpha: float,
        taylor_order: int,
        magnus_order: int,
        reexpand: bool,
    ) -> None:
        self._covariance, self._alpha, self._reexpand = covariance, alpha, reexpand
        self._taylor_order, self._magnus_order = taylor_order, magnus_order
        # The power of a piece's length by which its error falls.
        self._local_order = min(taylor_order + 2, 2 * magnus_order + 1)
        # One tolerance for all orders would cost the low ones millions of pieces.
        self.tolerance = 0.01**self._local_order
        self._next_length = math.inf
        self.worst_error = 0.0  # estimated, over one piece, relative to max|β|

    def piece(self, state: State, sets: ChosenSets, horizon: float, age: int) -> Piece:
        if age == 0 or self._reexpand:
            self._expand(state, sets)
        length = min(horizon, self._next_length) if age else horizon
        for _ in range(MOST_SHORTENINGS):
            with np.errstate(all="ignore"):
                piece = self._sample(state, sets, length)
            if piece is None:
                length /= 2
                continue
            self._sets, self._coefs = sets, state.coefs[sets.moving]
            if not self._reexpand:
                return piece
            excess = max(self._error(piece, 1.0) / self.tolerance, _LEAST_EXCESS)
            self._next_length = length * max(
                _SAFETY / excess ** (1 / self._local_order), _MOST_SHRINKING
            )
            if excess <= 1:
                return piece
            length = self._next_length
        raise SolverError("the Magnus series diverges however short the step; use method='exact'")

    def accept(self, piece: Piece, share: float) -> Floats:
        if not self._reexpand:
            self.worst_error = max(self.worst_error, self._error(piece, share))
            self._elapsed += share * piece.length
        return np.asarray(piece.speeds[:, :-1] * share ** np.arange(len(piece.speeds))[:, None])

    def _expand(self, state: State, sets: ChosenSets) -> None:
        moving = sets.moving
        cov = self._covariance.block(moving, moving)
        # Time is counted in units of the fastest rate, which keeps high orders from overflowing.
        self._rate = float(np.abs(cov).sum(axis=0).max())
        self._cov, self._pull, self._elapsed = cov / self._rate, state.pull[moving], 0.0
        leader = int(np.flatnonzero(moving == sets.leader)[0])
        order = self._taylor_order + 2  # the extra terms serve only to estimate the error
        self._weights = weight_series(
            self._cov, self._pull, sets.n_free, leader, self._alpha, order, sets.ramps
        )

    def _sample(self, state: State, sets: ChosenSets, length: float) -> Piece | None:
        start, span = self._rate * self._elapsed, self._rate * length
        weights, times = self._weights[:-2], start + span * NODES
        values = magnus_change(
            self._cov, self._pull, weights, self._alpha, self._magnus_order, times
        )
        polynomials = interpolate(
            self._covariance, sets.moving, state.pull, values / self._rate, times[-1]
        )
        k = np.arange(len(weights))
        speeds = np.column_stack([weights[:, sets.n_free :], k == 0])
        if start:
            speeds = pascal(len(k), "upper", exact=False) * start ** np.abs(k - k[:, None]) @ speeds
        speeds *= span ** k[:, None]
        if polynomials is None or not np.isfinite(speeds).all():
            return None
        return Piece(length, *polynomials, speeds)

    def _error(self, piece: Piece, share: float) -> float:
        """From the defect β′ − Wη after `share` of the piece, with two more Taylor terms in W."""
        if self._sets.n_free == len(self._sets.moving):
            return 0.0  # constant weights commute, so Ω₁ is exact
        k = np.arange(len(piece.change))
        powers, duration = share**k, share * piece.length
        pull = powers @ piece.pull[:, self._sets.moving]
        eta = self._alpha * np.sign(self._pull) + (1 - self._alpha) * pull
        time = self._rate * (self._elapsed + duration)
        weights = time ** np.arange(len(self._weights)) @ self._weights
        defect = (k * powers) @ piece.change - duration * weights * eta
        size = np.abs([self._coefs, self._coefs + powers @ piece.change]).max()
        # Late in the path, an error that β would hide can still swamp the gradient.
        drift = self._rate * np.abs(self._cov @ defect).max()
        noise = TIE * self._rate * np.abs(piece.change).max()
        of_gradient = (drift - noise) / np.abs(self._pull).max() / _GRADIENT_LEEWAY
        return float(max(np.abs(defect).max() / size, of_gradient) / self._local_order)
