"""The points at which a curve is drawn or measured."""

import numpy as np

from egflow._support.arrays import Floats
from egflow._support.sampling import sample_times
from egflow.elastic_net import ElasticNetPath
from egflow.path import Path

Curve = Path | ElasticNetPath


def trace(curve: Curve, limit: int = 2000) -> tuple[Floats, Floats]:
    """Rising times, or falling λ, and the coefficients there."""
    if isinstance(curve, ElasticNetPath):
        order = np.argsort(-curve.lambdas)
        return curve.lambdas[order], curve.coefs[order]
    if not isinstance(curve, Path):
        raise ValueError(f"expected a path or an elastic net, not {type(curve).__name__}")
    times = sample_times(curve, limit)
    return times, curve(times)
