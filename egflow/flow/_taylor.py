"""The paper's series for a segment, as corrected: Taylor's for the weights, Magnus's for β.

Everything here concerns the moving variables only, the free ones first.
"""

import numpy as np

from egflow._support.arrays import Floats
from egflow.flow._coupling import coupled_response


def weight_series(
    cov: Floats,
    pull: Floats,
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
    sign, size = np.sign(pull), np.abs(pull)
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
