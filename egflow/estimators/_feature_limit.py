"""What `max_features` does when it would end a path before the path has fitted anything.

That happens where many variables enter together: at a small α, or among copies and ties. The path
then goes on with as many variables as the limit allows, and the others are kept out.
"""

import math

import numpy as np

from egflow._support.arrays import Floats, Indices
from egflow.descent import DescentPath, elastic_descent
from egflow.estimators._units import Training
from egflow.path import Path

# Above this level, less than about half of the loss that could be removed is gone.
_HARDLY_BEGUN = 0.75
# Free places are filled in about this many rounds, each after a fit to this level.
_ROUNDS = 5
_ROUND_TOL = 1e-4
# Pulls that agree to this many digits may be those of copies.
_TIE_DIGITS = 9


def hardly_begun(path: Path) -> bool:
    if isinstance(path, DescentPath):
        first, last = path.largest_gradients[[0, -1]]
    else:
        first, last = np.abs(path.gradient(path.times[[0, -1]])).max(axis=1)
    return bool(last > _HARDLY_BEGUN * first)


def admit(training: Training, present: Indices, limit: int) -> Indices:
    """The columns that are `present`, and those that pull hardest once these are fitted."""
    key = (limit, *present.tolist())
    if key not in training.admitted:  # the paths of most α stop with the same variables
        training.admitted[key] = _fill(training, present, limit)
    return training.admitted[key]


def _fill(training: Training, admitted: Indices, limit: int) -> Indices:
    at_once = math.ceil((limit - len(admitted)) / _ROUNDS)
    rounding = _ROUND_TOL**2 * _pulls_after(training, admitted[:0]).max()
    while len(admitted) < limit:
        pulls = _pulls_after(training, admitted)
        # A copy of an admitted variable is left with as little pull as that, and adds nothing.
        wanting = np.flatnonzero(pulls > 2 * pulls[admitted].max(initial=rounding))
        if not len(wanting):
            break
        sizes = np.round(pulls[wanting] / pulls.max(), _TIE_DIGITS)
        strongest = wanting[np.unique(-sizes, return_index=True)[1]]
        admitted = np.union1d(admitted, strongest[: min(at_once, limit - len(admitted))])
    return admitted


def _pulls_after(training: Training, admitted: Indices) -> Floats:
    """How hard each column pulls, where its bounds let it move, at the fit of the `admitted`."""
    coefs = np.zeros(training.problem.n_features)
    if len(admitted):
        problem = training.narrowed(admitted)
        path = elastic_descent(problem, 0.0, tol=_ROUND_TOL, **training.bound_arguments)
        coefs = path(path.times[-1])
    pulls = -training.problem.gradient(coefs)
    if training.bounds is not None:
        lower, upper = training.bounds
        pulls[np.where(pulls > 0, coefs >= upper, coefs <= lower)] = 0.0
    return np.asarray(np.abs(pulls).reshape(-1, len(training.scale)).max(axis=0))
