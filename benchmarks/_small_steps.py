"""The paper's descent with a small fixed step: a reference that shares no code with the solvers."""

import numba
import numpy as np

# Gradients this close, relative to the terms of c − Σβ, are equal but for rounding.
_TIE = 1e-14


def small_step_descent(X, y, alpha, times, n_steps):
    """β at increasing `times`, with `n_steps` equal steps up to the last of them."""
    step = times[-1] / n_steps
    stops = np.rint(np.asarray(times) / step).astype(np.int64)
    return _descend(X.T @ X / len(y), X.T @ y / len(y), float(alpha), step, stops)


def fit_gap(X, coefs, reference):
    """The largest difference in fitted values in each row, over the largest fitted value."""
    scale = max(np.abs(reference @ X.T).max(), np.finfo(float).tiny)
    return np.abs((coefs - reference) @ X.T).max(axis=1) / scale


@numba.njit(cache=True)
def _descend(cov, xy, alpha, step, stops):
    p = len(xy)
    coefs, neg_grad, path = np.zeros(p), np.empty(p), np.empty((len(stops), p))
    for row in range(len(stops)):
        for _ in range(stops[row] - (stops[row - 1] if row else 0)):
            grad_max = terms = 0.0
            for d in range(p):  # afresh, so that rounding does not build up and break a tie
                fitted = 0.0
                for e in range(p):
                    fitted += cov[d, e] * coefs[e]
                neg_grad[d] = xy[d] - fitted
                grad_max = max(grad_max, abs(neg_grad[d]))
                terms += abs(xy[d]) + cov[d, d] * abs(coefs[d])
            threshold = alpha * grad_max - _TIE * terms
            for d in range(p):
                if abs(neg_grad[d]) >= threshold:
                    coefs[d] += step * (alpha * np.sign(neg_grad[d]) + (1 - alpha) * neg_grad[d])
                    if alpha == 1:  # coordinate descent moves one variable at a time
                        break
        for d in range(p):
            path[row, d] = coefs[d]
    return path
