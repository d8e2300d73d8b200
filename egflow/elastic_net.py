"""The elastic net, which the paths of elastic gradient descent resemble.

Throughout, λ is the strength of the penalty λ(α‖β‖₁ + (1 − α)‖β‖₂² / 2) on the loss
‖y − Xβ‖² / 2n. scikit-learn calls λ ``alpha``, and α ``l1_ratio``.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from egflow._net.closed_forms import is_diagonal, ridge_path, soft_threshold_path
from egflow._support.arithmetic import FLOATS, Arithmetic, Number, Numbers, arithmetic_of
from egflow._support.arrays import Floats
from egflow._support.checks import check_alpha, check_count, check_tol
from egflow._support.display import html_path
from egflow.errors import PathWarning
from egflow.problem import GramCovariance, LeastSquares

__all__ = ["ElasticNetPath", "elastic_net", "isotropic_elastic_net"]


@dataclass(frozen=True, eq=False, repr=False)
class ElasticNetPath:
    """The elastic net's solutions at several strengths of the penalty.

    Attributes
    ----------
    problem : LeastSquares
    alpha : float
        The mixing weight, which scikit-learn calls ``l1_ratio``.
    lambdas : array of shape (k,)
    coefs : array of shape (k, p)
        A row for each of `lambdas`.

    Examples
    --------
    >>> problem = LeastSquares.from_moments([[1.0, 0.0], [0.0, 1.0]], [2.0, 1.0])
    >>> net = elastic_net(problem, alpha=1, lambdas=[1.5, 0.5])
    >>> net.label, net.coefs.tolist()
    ('lasso', [[0.5, 0.0], [1.5, 0.5]])
    """

    problem: LeastSquares
    alpha: float
    lambdas: Floats
    coefs: Floats

    @property
    def label(self) -> str:
        """The method's name, as a legend shows it."""
        return {0.0: "ridge", 1.0: "lasso"}.get(self.alpha, "elastic net")

    def __repr__(self) -> str:
        return (
            f"<{self.label}: alpha={self.alpha:g}, {len(self.lambdas)} values of lambda "
            f"from {self.lambdas[0]:.6g} to {self.lambdas[-1]:.6g}>"
        )

    def _repr_html_(self) -> str:
        last = self.lambdas.argmin()
        facts = {"α": self.alpha, "values of λ": len(self.lambdas), "from λ": self.lambdas.max()}
        facts |= {"to λ": self.lambdas[last]}
        return html_path(self.label, facts, self.problem.names, self.coefs[last])


def elastic_net(
    problem: LeastSquares,
    alpha: float,
    lambdas: ArrayLike | None = None,
    *,
    n_lambdas: int = 100,
    tol: float = 1e-8,
) -> ElasticNetPath:
    """Minimise ‖y − Xβ‖² / 2n + λ(α‖β‖₁ + (1 − α)‖β‖₂² / 2) for each λ.

    Uncorrelated variables and ridge have closed forms. Otherwise coordinate descent finds
    the variables in the model, and a linear solve on those makes the coefficients exact.

    Parameters
    ----------
    problem : LeastSquares
    alpha : float in [0, 1]
        The mixing weight, which scikit-learn calls ``l1_ratio``: 0 is ridge and 1 the lasso.
    lambdas : float or array, optional
        The strengths λ ≥ 0, in any order. By default they fall geometrically from the empty
        model to nearly the least-squares fit.
    n_lambdas : int
        How many strengths the default has.
    tol : float
        The violation of the optimality conditions that is allowed, relative to the gradient at
        β = 0. A solution that falls short of it raises a `PathWarning`.

    Returns
    -------
    ElasticNetPath

    Examples
    --------
    >>> problem = LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> elastic_net(problem, alpha=0.5, lambdas=[4.0, 1.0]).coefs.round(6)
    array([[0., 0.],
           [1., 0.]])
    """
    if not isinstance(problem, LeastSquares):
        raise ValueError(f"problem must be a LeastSquares, not {type(problem).__name__}")
    alpha, tol = check_alpha(alpha), check_tol(tol)
    if lambdas is None:
        lambdas = _default_lambdas(problem, alpha, check_count("n_lambdas", n_lambdas))
    strengths = _check_lambdas(lambdas)
    variances = problem.covariance.diagonal
    if is_diagonal(problem):
        coefs = soft_threshold_path(problem.xy, variances, alpha, strengths)
    else:
        coefs = _solve(problem, alpha, strengths, tol)
    return ElasticNetPath(problem, alpha, strengths, coefs)


def isotropic_elastic_net(xy: Any, alpha: Number, lambdas: Any) -> Floats | Numbers:
    """The closed form for Σ = I: sign(c) · max(|c| − αλ, 0) / (1 + (1 − α)λ).

    Fractions, mpmath numbers and SymPy expressions give results of their kind.

    Parameters
    ----------
    xy : array of shape (p,)
        c = Xᵀy / n, which for Σ = I is the least-squares fit.
    alpha : float in [0, 1]
    lambdas : float or array of shape (k,)

    Returns
    -------
    array of shape (k, p)

    Examples
    --------
    >>> isotropic_elastic_net([2.0, 0.25], alpha=0.5, lambdas=[1.0])
    array([[1., 0.]])
    """
    kind = arithmetic_of(xy, alpha, lambdas)
    vector = kind.array("xy", xy)
    if vector.ndim != 1:
        raise ValueError(f"xy must be one-dimensional, but has shape {vector.shape}")
    alpha, strengths = kind.number(alpha, check_alpha, "alpha"), _check_lambdas(lambdas, kind)
    if kind is FLOATS:
        return soft_threshold_path(vector, np.ones_like(vector), alpha, strengths)
    excess = kind.positive_part(abs(vector) - alpha * strengths[:, None])
    return kind.result(
        kind.function("sign", vector) * excess / (1 + (1 - alpha) * strengths[:, None])
    )


def _solve(problem: LeastSquares, alpha: float, lambdas: Floats, tol: float) -> Floats:
    from egflow._net.working_set import Penalized  # `import egflow` needs no LAPACK

    coefs = np.zeros((len(lambdas), problem.n_features))
    smooth = alpha * lambdas == 0
    if smooth.any():
        coefs[smooth] = ridge_path(problem, (1 - alpha) * lambdas[smooth], tol)
    violations = np.zeros(len(lambdas))
    previous = np.zeros(problem.n_features)
    for k in np.argsort(-lambdas):
        objective = Penalized(problem, alpha * lambdas[k], (1 - alpha) * lambdas[k])
        if not smooth[k]:
            coefs[k] = previous = objective.minimize(previous, tol)
        violations[k] = objective.violations(coefs[k]).max()
    if not violations.max() <= tol:
        warnings.warn(
            f"the elastic net missed tol={tol:g} at {np.sum(~(violations <= tol))} of "
            f"{len(lambdas)} values of lambda; the worst violation is {violations.max():.2g}, "
            f"at lambda={lambdas[np.argmax(violations)]:.6g}",
            PathWarning,
            stacklevel=3,
        )
    return coefs


def _default_lambdas(problem: LeastSquares, alpha: float, count: int) -> Floats:
    """The lasso part bites at λ ≈ max|c| / α and the ridge part at λ ≈ Σ: go far below both."""
    largest = float(np.abs(problem.xy).max())
    if largest == 0:
        return np.geomspace(1.0, 1e-4, count)
    variances = problem.covariance.diagonal
    first = largest / alpha if alpha > 0 else 1e3 * problem.largest_eigenvalue
    ridge_scale = np.median(variances[variances > 0]) / (1 - alpha) if alpha < 1 else np.inf
    # A wide problem all but interpolates early on, and gets hard to solve beyond that.
    depth = 1e-4 if isinstance(problem.covariance, GramCovariance) else 1e-2
    # Rounding must not let the first variable in at the first λ.
    return np.geomspace(first * (1 + 1e-15), depth * min(first, ridge_scale), count)


def _check_lambdas(lambdas: Any, kind: Arithmetic = FLOATS) -> Numbers:
    values = np.array(kind.array("lambdas", lambdas), ndmin=1)
    if values.ndim != 1 or not values.size:
        raise ValueError(
            f"lambdas must be a number or a list of them, but has shape {values.shape}"
        )
    if kind.any_negative(values):
        raise ValueError(f"lambdas must not be negative, but has {kind.least(values)}")
    return values
