"""What the solvers take. Loads no Numba."""

from typing import TYPE_CHECKING

from egflow._support.lazy import lazy_names
from egflow.problem._covariance import Covariance as Covariance
from egflow.problem._covariance import FactorCovariance as FactorCovariance
from egflow.problem._covariance import GramCovariance as GramCovariance
from egflow.problem._covariance import SparseCovariance as SparseCovariance
from egflow.problem._covariance import covariance_of as covariance_of
from egflow.problem._least_squares import LeastSquares
from egflow.problem._problem import Problem
from egflow.problem._standardize import Standardized as Standardized
from egflow.problem._standardize import center as center
from egflow.problem._standardize import check_variances as check_variances
from egflow.problem._standardize import only_rounding as only_rounding
from egflow.problem._standardize import resolution_of as resolution_of
from egflow.problem._standardize import scale_sparse_rows as scale_sparse_rows
from egflow.problem._standardize import standardize as standardize
from egflow.problem._standardize import standardize_moments as standardize_moments

if TYPE_CHECKING:
    from egflow.problem._generalized import GeneralizedLinear as GeneralizedLinear
    from egflow.problem._generalized import objective_of as objective_of
    from egflow.problem._newton import RowLoss as RowLoss
    from egflow.problem._newton import minimize_terms as minimize_terms
    from egflow.problem._newton import pseudo_inverse as pseudo_inverse
    from egflow.problem._objective import LinearObjective as LinearObjective
    from egflow.problem._objective import Objective as Objective
    from egflow.problem._objective import Point as Point

__all__ = ["LeastSquares", "Problem"]

# Loaded at first use, so that least squares does not wait for the other losses.
__getattr__, __dir__ = lazy_names(
    __name__,
    _generalized=["GeneralizedLinear", "objective_of"],
    _newton=["RowLoss", "minimize_terms", "pseudo_inverse"],
    _objective=["LinearObjective", "Objective", "Point"],
)
