"""The paper's statements as functions, reference flows without rounding, and their checks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from egflow.elastic_net import isotropic_elastic_net
from egflow.theory._certificate import Certificate, certify
from egflow.theory._propositions import (
    elastic_size,
    end_time_bound,
    isotropic_penalty,
    matching_penalty,
    ridge_estimate,
    sharp_step_bound,
    stagewise_bounds,
    stagewise_scaling,
    steepest_bounds,
    steepest_scaling,
    step_bound,
    whiten,
)

if TYPE_CHECKING:
    from egflow.theory._reference.isotropic import IsotropicFlow, isotropic_flow
    from egflow.theory._reference.precise import PreciseFlow, precise_flow
    from egflow.theory._reference.rational import RationalFlow, rational_coordinate_flow
    from egflow.theory._statements.steps import best_step as best_step
    from egflow.theory._verify import Finding, Report, Verdict, verify

__all__ = [
    "Certificate",
    "Finding",
    "IsotropicFlow",
    "PreciseFlow",
    "RationalFlow",
    "Report",
    "Verdict",
    "certify",
    "elastic_size",
    "end_time_bound",
    "isotropic_elastic_net",
    "isotropic_flow",
    "isotropic_penalty",
    "matching_penalty",
    "precise_flow",
    "rational_coordinate_flow",
    "ridge_estimate",
    "sharp_step_bound",
    "stagewise_bounds",
    "stagewise_scaling",
    "steepest_bounds",
    "steepest_scaling",
    "step_bound",
    "verify",
    "whiten",
]

# Loaded at first use, so that the formulas and the certificate wait for neither SymPy nor mpmath.
_LAZY_NAMES = {
    "IsotropicFlow": "_reference.isotropic",
    "isotropic_flow": "_reference.isotropic",
    "PreciseFlow": "_reference.precise",
    "precise_flow": "_reference.precise",
    "RationalFlow": "_reference.rational",
    "rational_coordinate_flow": "_reference.rational",
    "best_step": "_statements.steps",
    "Finding": "_verify",
    "Report": "_verify",
    "Verdict": "_verify",
    "verify": "_verify",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY_NAMES:
        return getattr(import_module(f"{__name__}.{_LAZY_NAMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
