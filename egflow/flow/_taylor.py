"""The paper's series for a segment, as corrected: Taylor's for the weights, Magnus's for β.

Everything here concerns the moving variables only, the free ones first.
"""

import numpy as np
from scipy.linalg import expm

from egflow._support.arrays import Floats
from egflow.flow._coupling import coupled_response

# Up to this norm, φ₁ is summed as its series, in fewer terms than there are of these 1 / (k + 1)!.
_SERIES_NORM = 3.0
_INVERSE_FACTORIALS = 1 / np.cumprod(np.arange(1.0, 40.0))


def weight_series(
    cov: Floats,
    residual: Floats,
    n_free: int,
    leader: int,
    alpha: float,
    order: int,
    ramps: Floats | None = None,
) -> Floats:
    """Taylor coefficients W⁽ᵏ⁾(0) / k! of the weights, a row for each k up to `order`.

    Row k solves the paper's system A x = b(k), here divided by g_m and k!. Its vector c, the part
    of g⁽ᵏ⁺¹⁾ that lower derivatives of W determine, comes from Leibniz's rule for η′ = −(1−α)ΣWη.
    """
    sign, size = np.sign(residual), np.abs(residual)
    signed = cov * sign * sign[:, None]
    conditions = signed[n_free:] - size[n_free:, None] / size[leader] * signed[leader]
    per_free, per_full = coupled_response(conditions, ramps)

    # The speeds Wη are linear in the free variables' η, so their series comes first.
    speed, eta = np.empty((order + 1, len(cov))), np.empty((order + 2, len(cov)))
    of_eta = np.eye(len(cov), n_free)
    of_eta[n_free:] = per_free
    of_eta[n_free:, leader] += alpha * per_full
    eta[0], fall = alpha + (1 - alpha) * size, -(1 - alpha) * signed
    for k in range(order + 1):
        speed[k] = of_eta @ eta[k, :n_free]
        if k == 0:
            speed[0, n_free:] += alpha * (1 - alpha) * per_full
        eta[k + 1] = fall @ speed[k] / (k + 1)

    weights = np.zeros_like(speed)
    weights[0, :n_free] = 1.0
    coupled, rest, eta = weights[:, n_free:], speed[:, n_free:], eta[:, n_free:]
    for k in range(order + 1):
        coupled[k] = rest[k] / eta[0]
        rest[k + 1 :] -= coupled[k] * eta[1 : order + 1 - k]
    return weights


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
    cov: Floats, residual: Floats, weights: Floats, alpha: float, magnus_order: int, times: Floats
) -> Floats:
    """β(t) − β(0) = Θ φ₁(Ω) η(0): the paper's formula with its Σ⁻¹ cancelled."""
    factor = magnus_factor(cov, weights, alpha, magnus_order, times)
    eta = alpha * np.sign(residual) + (1 - alpha) * residual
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
