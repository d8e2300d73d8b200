"""How far paths are from each other."""

from egflow._support.sampling import chunks as chunks
from egflow._support.sampling import sample_times as sample_times
from egflow.comparison._fixed_step import affordable_steps as affordable_steps
from egflow.comparison._gaps import (
    Convergence,
    Gap,
    Model,
    convergence,
    count_models,
    curve_distance,
    largest_gap,
    model_sequence,
)
from egflow.comparison._points import Curve as Curve
from egflow.comparison._points import trace as trace
from egflow.comparison._risk import Risk, risk
from egflow.comparison._side_by_side import Comparison, compare
from egflow.comparison._side_by_side import Step as Step
from egflow.comparison._whitening import whiten as whiten

__all__ = [
    "Comparison",
    "Convergence",
    "Gap",
    "Model",
    "Risk",
    "compare",
    "convergence",
    "count_models",
    "curve_distance",
    "largest_gap",
    "model_sequence",
    "risk",
]
