"""How far paths are from each other."""

from egflow.comparison._gaps import (
    Comparison,
    Convergence,
    Gap,
    Model,
    compare,
    convergence,
    count_models,
    curve_distance,
    largest_gap,
    model_sequence,
)

__all__ = [
    "Comparison",
    "Convergence",
    "Gap",
    "Model",
    "compare",
    "convergence",
    "count_models",
    "curve_distance",
    "largest_gap",
    "model_sequence",
]
