"""What the solvers take. Loads no Numba."""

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
from egflow.problem._standardize import scale_sparse_rows as scale_sparse_rows
from egflow.problem._standardize import standardize as standardize
from egflow.problem._standardize import standardize_moments as standardize_moments

__all__ = ["LeastSquares", "Problem"]
