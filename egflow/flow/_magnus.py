"""The Magnus method: pieces from the paper's series, each as long as its error allows."""

import math

import numpy as np
from scipy.special import comb

from egflow._support.arrays import Floats
from egflow.errors import SolverError
from egflow.flow._interpolation import NODES, interpolate
from egflow.flow._state import Choice, Piece, State
from egflow.flow._taylor import magnus_change, weight_series
from egflow.problem import Covariance

# The gradient's relative error may be this many times the tolerance.
_GRADIENT_LEEWAY = 30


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

    def piece(self, state: State, choice: Choice, horizon: float, age: int) -> Piece:
        if age == 0 or self._reexpand:
            self._expand(state, choice)
        length = min(horizon, self._next_length) if age else horizon
        for _ in range(200):
            with np.errstate(all="ignore"):
                piece = self._sample(state, choice, length)
            if piece is None:
                length /= 2
                continue
            self._choice, self._coefs = choice, state.coefs[choice.moving]
            if not self._reexpand:
                return piece
            excess = max(self._error(piece, 1.0) / self.tolerance, 1e-10)
            self._next_length = length * max(0.9 / excess ** (1 / self._local_order), 0.1)
            if excess <= 1:
                return piece
            length = self._next_length
        raise SolverError("the Magnus series diverges however short the step; use method='exact'")

    def accept(self, piece: Piece, share: float) -> Floats:
        if not self._reexpand:
            self.worst_error = max(self.worst_error, self._error(piece, share))
            self._elapsed += share * piece.length
        return np.asarray(piece.pace[:, :-1] * share ** np.arange(len(piece.pace))[:, None])

    def _expand(self, state: State, choice: Choice) -> None:
        moving = choice.moving
        cov = self._covariance.block(moving, moving)
        # Time is counted in units of the fastest rate, which keeps high orders from overflowing.
        self._rate = float(np.abs(cov).sum(axis=0).max())
        self._cov, self._residual, self._elapsed = cov / self._rate, state.residual[moving], 0.0
        leader = int(np.flatnonzero(moving == choice.leader)[0])
        order = self._taylor_order + 2  # the extra terms serve only to estimate the error
        self._weights = weight_series(
            self._cov, self._residual, choice.n_free, leader, self._alpha, order, choice.ramps
        )

    def _sample(self, state: State, choice: Choice, length: float) -> Piece | None:
        start, span = self._rate * self._elapsed, self._rate * length
        weights, times = self._weights[:-2], start + span * NODES
        values = magnus_change(
            self._cov, self._residual, weights, self._alpha, self._magnus_order, times
        )
        polynomials = interpolate(
            self._covariance, choice.moving, state.residual, values / self._rate, times[-1]
        )
        k = np.arange(len(weights))
        pace = np.column_stack([weights[:, choice.n_free :], k == 0])
        if start:
            pace = comb(k, k[:, None]) * start ** np.maximum(k - k[:, None], 0) @ pace
        pace *= span ** k[:, None]
        if polynomials is None or not np.isfinite(pace).all():
            return None
        return Piece(length, *polynomials, pace)

    def _error(self, piece: Piece, share: float) -> float:
        """From the defect β′ − Wη after `share` of the piece, with two more Taylor terms in W."""
        if self._choice.n_free == len(self._choice.moving):
            return 0.0  # constant weights commute, so Ω₁ is exact
        k = np.arange(len(piece.change))
        powers, duration = share**k, share * piece.length
        residual = powers @ piece.residual[:, self._choice.moving]
        eta = self._alpha * np.sign(self._residual) + (1 - self._alpha) * residual
        time = self._rate * (self._elapsed + duration)
        weights = time ** np.arange(len(self._weights)) @ self._weights
        defect = (k * powers) @ piece.change - duration * weights * eta
        size = np.abs([self._coefs, self._coefs + powers @ piece.change]).max()
        # Late in the path, an error that β would hide can still swamp the gradient.
        drift = self._rate * np.abs(self._cov @ defect).max()
        noise = 1e-12 * self._rate * np.abs(piece.change).max()
        of_gradient = (drift - noise) / np.abs(self._residual).max() / _GRADIENT_LEEWAY
        return float(max(np.abs(defect).max() / size, of_gradient) / self._local_order)
