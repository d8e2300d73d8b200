"""Descent written straight from the paper's equations, and problems in each form of Σ."""

import numpy as np
from scipy import sparse

from egflow import LeastSquares
from egflow.problem import FactorCovariance, GramCovariance, Problem, SparseCovariance

FORMS = ("gram", "factor", "sparse")


def printed_step(g, alpha, step, flavor):
    chosen = np.where(np.abs(g) >= alpha * np.abs(g).max(), g, 0.0)
    if flavor == "standard":
        return step * (alpha * np.sign(chosen) + (1 - alpha) * chosen)
    l1, l2, a = np.abs(chosen).sum(), np.linalg.norm(chosen), alpha
    q = (l1 / l2) ** 2
    if flavor == "steepest_scaled":
        step *= (np.sqrt(q * (a**2 * q + 4 * (1 - a))) - a * q) / (
            2 * (1 - a) * (np.sqrt(q) * (1 - a) + a)
        )
    if flavor == "stagewise_scaled":
        inner = 2 * a * np.sqrt(q * (a**2 * q + 4 * step * (1 - a))) + q * ((1 - a) ** 3 - 2 * a**2)
        above = np.sqrt(inner) - (1 - a) * np.sqrt(q * (1 - a))
        step *= (above / (a * np.sqrt(4 * step * (1 - a)))) ** 2
    euclidean = step if flavor.startswith("steepest") else np.sqrt(step)
    return chosen * (a * step / l1 + (1 - a) * euclidean / l2)


def printed_descent(problem, alpha, step, n_steps, momentum=0.0, flavor="standard"):
    coefs = [np.zeros(problem.n_features)] * 2
    for _ in range(n_steps):
        move = printed_step(problem.gradient(coefs[-1]), alpha, step, flavor)
        coefs.append(coefs[-1] + momentum * (coefs[-1] - coefs[-2]) - move)
    return np.array(coefs[1:])


def projected_gradient(problem, coefs, lower, upper):
    g = problem.gradient(coefs)
    return np.where((g < 0) & (coefs >= upper) | (g > 0) & (coefs <= lower), 0.0, g)


def projected_descent(problem, alpha, step, n_steps, lower, upper, momentum=0.0, flavor="standard"):
    coefs = [np.zeros(problem.n_features)] * 2
    for _ in range(n_steps):
        g = projected_gradient(problem, coefs[-1], lower, upper)
        move = printed_step(g, alpha, step, flavor) if g.any() else 0.0
        coefs.append(np.clip(coefs[-1] + momentum * (coefs[-1] - coefs[-2]) - move, lower, upper))
    return np.array(coefs[1:])


def in_form(form, X, y):
    """The problem on centred X and y, with Σ held in the given form whatever the shape of X."""
    n, mean = len(y), X.mean(axis=0)
    centred, y = X - mean, y - y.mean()
    covariance = {
        "gram": lambda: GramCovariance(centred.T @ centred / n),
        "factor": lambda: FactorCovariance(centred.T / np.sqrt(n)),
        "sparse": lambda: SparseCovariance(sparse.csr_array(X.T / np.sqrt(n)), mean),
    }[form]()
    return LeastSquares.from_covariance(covariance, centred.T @ y / n, y @ y / n)


def relative_gap(path, flow):
    """The largest difference at equal times while both run, as a share of the flow's max|β|."""
    end = min(path.times[-1], flow.times[-1])
    times = end * np.concatenate([np.linspace(0, 1, 300), np.geomspace(1e-6, 1, 100)])
    exact = flow(times)
    return np.abs(path(times) - exact).max() / np.abs(exact).max()


class WithoutHessian(Problem):
    """A problem that shows only its loss and its gradient."""

    def __init__(self, problem):
        self.n_features, self._problem = problem.n_features, problem

    def loss(self, coefs):
        return self._problem.loss(coefs)

    def gradient(self, coefs):
        return self._problem.gradient(coefs)
