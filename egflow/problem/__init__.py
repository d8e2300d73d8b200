"""What the solvers take. Loads no Numba."""

from egflow.problem._covariance import Covariance as Covariance
from egflow.problem._covariance import FactorCovariance as FactorCovariance
from egflow.problem._covariance import GramCovariance as GramCovariance
from egflow.problem._covariance import SparseCovariance as SparseCovariance
from egflow.problem._covariance import covariance_of as covariance_of
from egflow.problem._least_squares import LeastSquares, Problem

__all__ = ["LeastSquares", "Problem"]
