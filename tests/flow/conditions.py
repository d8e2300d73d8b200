"""The definition of a flow, checked from a path's values and a freshly computed gradient."""

import numpy as np


def assert_is_a_flow(path, rtol=1e-8, ends=True):
    problem, alpha = path.problem, path.alpha
    first_level = np.abs(problem.xy).max()
    assert path.times[0] == 0
    assert (np.diff(path.times) > 0).all()
    widths = np.diff(path.times)
    t = (path.times[:-1, None] + widths[:, None] * [0.03, 0.3, 0.6, 0.97]).ravel()
    coefs, weights, residual = path(t), path.weights(t), -path.gradient(t)

    norms = np.sqrt(problem.cov.diagonal())
    noise = 1e-12 * (first_level + norms.max() * (np.abs(coefs) @ norms))[:, None]
    level = np.abs(residual).max(axis=1, keepdims=True)
    excess, allowed = np.abs(residual) - alpha * level, rtol * level + noise
    assert ((weights >= 0) & (weights <= 1)).all()
    assert ((weights == 0) | (excess >= -allowed)).all(), "a variable below the threshold moves"
    assert ((weights == 1) | (excess <= allowed)).all(), "a variable above it is held back"

    # The weights must explain the motion; a clipped or wrong one would not.
    eta = alpha * np.sign(residual) + (1 - alpha) * residual
    error = np.abs((1 - path.momentum) * path.velocity(t) - weights * eta)
    sure = (alpha * level > 100 * noise)[:, 0]
    scale = np.abs(eta).max(axis=1, keepdims=True)
    assert (error <= (100 * rtol + noise / level) * scale + noise)[sure].all()

    assert (np.diff(problem.loss(coefs)) <= noise[1:, 0] * np.abs(coefs[1:]).sum(axis=1)).all()
    if ends:
        assert path.stop_reason == "converged"
        assert np.abs(path.gradient(np.inf)).max() <= 1.01e-8 * first_level + noise[-1, 0]


def plain_descent(problem, alpha, step, times):
    """Algorithm 1, written out, with the mean weights over the last tenth of the steps."""
    cov, coefs, values = problem.cov, np.zeros(problem.n_features), []
    wanted, chosen = set(np.rint(np.asarray(times) / step).astype(int)), []
    for k in range(1, max(wanted) + 1):
        residual = problem.xy - cov @ coefs
        chosen.append(np.abs(residual) >= alpha * np.abs(residual).max())
        coefs = coefs + step * chosen[-1] * (alpha * np.sign(residual) + (1 - alpha) * residual)
        if k in wanted:
            values.append(coefs)
    return np.array(values), np.mean(chosen[-len(chosen) // 10 :], axis=0)
