"""The paper's series for a segment, as corrected: Taylor's for the weights, Magnus's for β.

Everything here concerns the moving variables only, the free ones first.
"""

import numpy as np
from scipy.linalg import expm

from egflow._typing import Floats
from egflow.flow._coupling import CouplingSystem


def weight_series(
    cov: Floats,
    residual: Floats,
    n_free: int,
    leader: int,
    alpha: float,
    order: int,
    regular: bool = True,
) -> Floats:
    """Taylor coefficients W⁽ᵏ⁾(0) / k! of the weights, a row for each k up to `order`.

    Row k solves the paper's system A x = b(k), here divided by g_m and k!. Its vector c, the part
    of g⁽ᵏ⁺¹⁾ that lower derivatives of W determine, comes from Leibniz's rule for η′ = −(1−α)ΣWη.
    """
    sign, coupled = np.sign(residual), slice(n_free, None)
    signed = cov * np.outer(sign, sign)
    ratio = np.abs(residual[coupled] / residual[leader])
    conditions = signed[coupled] - np.outer(ratio, signed[leader])
    system = CouplingSystem(conditions[:, coupled], np.sqrt(cov.diagonal()[coupled]), regular)

    weights, eta = np.zeros((order + 1, len(cov))), np.zeros((order + 2, len(cov)))
    weights[0, :n_free], eta[0] = 1.0, alpha + (1 - alpha) * np.abs(residual)
    for k in range(order + 1):
        speed = np.sum(weights[: k + 1] * eta[k::-1], axis=0)  # so far without row k's coupled
        rest = system.solve(-conditions @ speed, eta[k, coupled] / 2 - speed[coupled])
        weights[k, coupled] = rest / eta[0, coupled]
        speed[coupled] += rest
        eta[k + 1] = -(1 - alpha) * (signed @ speed) / (k + 1)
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
    norm = np.abs(matrices).sum(axis=2).max()
    if not np.isfinite(norm):
        return np.full((len(matrices), len(vector), 1), np.nan)
    if norm > 3:
        scale = np.abs(vector).max()
        bordered = np.pad(matrices, ((0, 0), (0, 1), (0, 1)))
        bordered[:, :-1, -1] = vector / scale
        return np.asarray(scale * expm(bordered)[:, :-1, -1:])
    total = term = np.tile(vector[:, None], (len(matrices), 1, 1))
    k, bound = 1, 1.0
    while bound > 1e-17:
        k += 1
        term, bound = matrices @ term / k, bound * norm / k
        total = total + term
    return total
