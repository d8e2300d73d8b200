"""The paper's statements as functions, reference flows without rounding, and their checks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from egflow._support.lazy import lazy_names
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
    from egflow.theory import construction
    from egflow.theory._conjecture.attempt import ClaimReport, try_claim
    from egflow.theory._reference.enclosed import EnclosedFlow, enclosed_flow
    from egflow.theory._reference.isotropic import IsotropicFlow, isotropic_flow
    from egflow.theory._reference.precise import PreciseFlow, precise_flow
    from egflow.theory._reference.rational import RationalFlow, rational_coordinate_flow
    from egflow.theory._reference.symbolic import SymbolicFlow, symbolic_flow
    from egflow.theory._statements.steps import best_step as best_step
    from egflow.theory._verify import Finding, Report, Verdict, verify

__all__ = [
    "Certificate",
    "ClaimReport",
    "EnclosedFlow",
    "Finding",
    "IsotropicFlow",
    "PreciseFlow",
    "RationalFlow",
    "Report",
    "SymbolicFlow",
    "Verdict",
    "certify",
    "construction",
    "elastic_size",
    "enclosed_flow",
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
    "symbolic_flow",
    "try_claim",
    "verify",
    "whiten",
]

# Loaded at first use, so that the formulas and the certificate wait for neither SymPy nor mpmath.
_load, __dir__ = lazy_names(
    __name__,
    _verify=["Finding", "Report", "Verdict", "verify"],
    **{
        "_conjecture.attempt": ["ClaimReport", "try_claim"],
        "_reference.enclosed": ["EnclosedFlow", "enclosed_flow"],
        "_reference.isotropic": ["IsotropicFlow", "isotropic_flow"],
        "_reference.precise": ["PreciseFlow", "precise_flow"],
        "_reference.rational": ["RationalFlow", "rational_coordinate_flow"],
        "_reference.symbolic": ["SymbolicFlow", "symbolic_flow"],
        "_statements.steps": ["best_step"],
    },
)


def __getattr__(name: str) -> Any:
    return import_module(f"{__name__}.{name}") if name == "construction" else _load(name)
