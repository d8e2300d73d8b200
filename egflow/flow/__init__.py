"""The continuous-time limits of descent: gradient flow, coordinate flow and elastic flow."""

from egflow.flow._flow_path import Event, EventKind, FlowPath, Sets
from egflow.flow._solvers import coordinate_flow, elastic_flow, gradient_flow

__all__ = [
    "Event",
    "EventKind",
    "FlowPath",
    "Sets",
    "coordinate_flow",
    "elastic_flow",
    "gradient_flow",
]
