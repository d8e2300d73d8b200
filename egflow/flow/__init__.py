"""The continuous-time limits of descent: gradient flow, coordinate flow and elastic flow."""

from egflow.flow._flow_path import Event, EventKind, Events, FlowPath, Sets
from egflow.flow._magnus import magnus_change as magnus_change
from egflow.flow._magnus import magnus_factor as magnus_factor
from egflow.flow._solvers import coordinate_flow, elastic_flow, gradient_flow
from egflow.flow._taylor import weight_series as weight_series

__all__ = [
    "Event",
    "EventKind",
    "Events",
    "FlowPath",
    "Sets",
    "coordinate_flow",
    "elastic_flow",
    "gradient_flow",
]
