"""The continuous-time limits of descent: gradient flow, coordinate flow and elastic flow."""

from egflow.flow._api import coordinate_flow, elastic_flow, gradient_flow
from egflow.flow._magnus import magnus_change as magnus_change
from egflow.flow._magnus import magnus_factor as magnus_factor
from egflow.flow._magnus import weight_series as weight_series
from egflow.flow._path import Event, EventKind, Events, FlowPath, Sets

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
