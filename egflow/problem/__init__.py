"""What the solvers take. Loads no Numba."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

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

if TYPE_CHECKING:
    from egflow.problem._generalized import GeneralizedLinear as GeneralizedLinear
    from egflow.problem._generalized import objective_of as objective_of
    from egflow.problem._newton import RowLoss as RowLoss
    from egflow.problem._newton import pseudo_inverse as pseudo_inverse
    from egflow.problem._objective import LinearObjective as LinearObjective
    from egflow.problem._objective import Objective as Objective
    from egflow.problem._objective import Point as Point

__all__ = ["LeastSquares", "Problem"]

# Loaded at first use, so that least squares does not wait for the other losses.
_LAZY_NAMES = {
    "GeneralizedLinear": "_generalized",
    "objective_of": "_generalized",
    "RowLoss": "_newton",
    "pseudo_inverse": "_newton",
    "LinearObjective": "_objective",
    "Objective": "_objective",
    "Point": "_objective",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY_NAMES:
        return getattr(import_module(f"{__name__}.{_LAZY_NAMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
