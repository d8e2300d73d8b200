"""method="magnus": the paper's series for a segment, as corrected.

The weights have a Taylor series and β a Magnus series. Each piece is as long as its error allows.
The functions here concern the moving variables only, the free ones first.
"""

import math

import numpy as np
from scipy.linalg import expm, pascal

from egflow._support.arrays import Floats
from egflow.errors import SolverError
from egflow.flow._linalg import MAX_SHORTENINGS, NODES, coupled_response, interpolate
from egflow.flow._state import NEGLIGIBLE_TERM, TIE, ChosenSets, Piece, State
from egflow.problem import Covariance

# The gradient's relative error may be this many times the tolerance.
_GRADIENT_LEEWAY = 30
# The standard step-size control (Hairer, Nørsett and Wanner, Solving Ordinary Differential
# Equations I, section II.4) multiplies a length by max(safety · (tol / error)^(1/order), minimum).
_SAFETY, _MIN_FACTOR = 0.9, 0.1
# A floor under error / tolerance, which bounds the growth after a piece without error.
_MIN_ERROR_RATIO = 1e-10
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
    cov: Floats, neg_grad: Floats, weights: Floats, alpha: float, magnus_order: int, times: Floats
) -> Floats:
    """β(t) − β(0) = Θ φ₁(Ω) η(0): the paper's formula with its Σ⁻¹ cancelled."""
    factor = magnus_factor(cov, weights, alpha, magnus_order, times)
    eta = alpha * np.sign(neg_grad) + (1 - alpha) * neg_grad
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
    while bound > NEGLIGIBLE_TERM:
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
        for _ in range(MAX_SHORTENINGS):
            with np.errstate(all="ignore"):
                piece = self._sample(state, sets, length)
            if piece is None:
                length /= 2
                continue
            self._sets, self._coefs = sets, state.coefs[sets.moving]
            if not self._reexpand:
                return piece
            error_ratio = max(self._error(piece, 1.0) / self.tolerance, _MIN_ERROR_RATIO)
            self._next_length = length * max(
                _SAFETY / error_ratio ** (1 / self._local_order), _MIN_FACTOR
            )
            if error_ratio <= 1:
                return piece
            length = self._next_length
        raise SolverError("the Magnus series diverges however short the step; use method='exact'")

    def accept(self, piece: Piece, fraction: float) -> Floats:
        if not self._reexpand:
            self.worst_error = max(self.worst_error, self._error(piece, fraction))
            self._elapsed += fraction * piece.length
        return np.asarray(piece.speeds[:, :-1] * fraction ** np.arange(len(piece.speeds))[:, None])

    def _expand(self, state: State, sets: ChosenSets) -> None:
        moving = sets.moving
        cov = self._covariance.block(moving, moving)
        # Time is counted in units of the fastest rate, which keeps high orders from overflowing.
        self._rate = float(np.abs(cov).sum(axis=0).max())
        self._cov, self._neg_grad, self._elapsed = cov / self._rate, state.neg_grad[moving], 0.0
        max_index = int(np.flatnonzero(moving == sets.max_index)[0])
        order = self._taylor_order + 2  # the extra terms serve only to estimate the error
        self._weights = weight_series(
            self._cov, self._neg_grad, sets.n_free, max_index, self._alpha, order, sets.weight_map
        )

    def _sample(self, state: State, sets: ChosenSets, length: float) -> Piece | None:
        start, span = self._rate * self._elapsed, self._rate * length
        weights, times = self._weights[:-2], start + span * NODES
        values = magnus_change(
            self._cov, self._neg_grad, weights, self._alpha, self._magnus_order, times
        )
        polynomials = interpolate(
            self._covariance, sets.moving, state.neg_grad, values / self._rate, times[-1]
        )
        k = np.arange(len(weights))
        speeds = np.column_stack([weights[:, sets.n_free :], k == 0])
        if start:
            speeds = pascal(len(k), "upper", exact=False) * start ** np.abs(k - k[:, None]) @ speeds
        speeds *= span ** k[:, None]
        if polynomials is None or not np.isfinite(speeds).all():
            return None
        return Piece(length, *polynomials, speeds)

    def _error(self, piece: Piece, fraction: float) -> float:
        """From the defect β′ − Wη at this `fraction` of the piece, with two more terms in W."""
        if self._sets.n_free == len(self._sets.moving):
            return 0.0  # constant weights commute, so Ω₁ is exact
        k = np.arange(len(piece.change))
        powers, duration = fraction**k, fraction * piece.length
        neg_grad = powers @ piece.neg_grad[:, self._sets.moving]
        eta = self._alpha * np.sign(self._neg_grad) + (1 - self._alpha) * neg_grad
        time = self._rate * (self._elapsed + duration)
        weights = time ** np.arange(len(self._weights)) @ self._weights
        defect = (k * powers) @ piece.change - duration * weights * eta
        size = np.abs([self._coefs, self._coefs + powers @ piece.change]).max()
        # Late in the path, an error that β would hide can still swamp the gradient.
        drift = self._rate * np.abs(self._cov @ defect).max()
        noise = TIE * self._rate * np.abs(piece.change).max()
        of_gradient = (drift - noise) / np.abs(self._neg_grad).max() / _GRADIENT_LEEWAY
        return float(max(np.abs(defect).max() / size, of_gradient) / self._local_order)


def weight_series(
    cov: Floats,
    neg_grad: Floats,
    n_free: int,
    max_index: int,
    alpha: float,
    order: int,
    weight_map: Floats | None = None,
) -> Floats:
    """Taylor coefficients W⁽ᵏ⁾(0) / k! of the weights, a row for each k up to `order`.

    Row k solves the paper's system A x = b(k), here divided by g_m and k!. Its vector c, the part
    of g⁽ᵏ⁺¹⁾ that lower derivatives of W determine, comes from Leibniz's rule for η′ = −(1−α)ΣWη.
    """
    sign, size = np.sign(neg_grad), np.abs(neg_grad)
    signed = cov * sign * sign[:, None]
    conditions = signed[n_free:] - size[n_free:, None] / size[max_index] * signed[max_index]
    per_free, per_full = coupled_response(conditions, weight_map)

    # The speeds Wη are linear in the free variables' η, so their series comes first.
    speed, eta = np.empty((order + 1, len(cov))), np.empty((order + 2, len(cov)))
    of_eta = np.eye(len(cov), n_free)
    of_eta[n_free:] = per_free
    of_eta[n_free:, max_index] += alpha * per_full
    eta[0], rate_matrix = alpha + (1 - alpha) * size, -(1 - alpha) * signed
    for k in range(order + 1):
        speed[k] = of_eta @ eta[k, :n_free]
        if k == 0:
            speed[0, n_free:] += alpha * (1 - alpha) * per_full
        eta[k + 1] = rate_matrix @ speed[k] / (k + 1)

    weights = np.zeros_like(speed)
    weights[0, :n_free] = 1.0
    coupled, rest, eta = weights[:, n_free:], speed[:, n_free:], eta[:, n_free:]
    for k in range(order + 1):
        coupled[k] = rest[k] / eta[0]
        rest[k + 1 :] -= coupled[k] * eta[1 : order + 1 - k]
    return weights
