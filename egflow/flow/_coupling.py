"""The linear conditions that keep the coupled gradients on the threshold."""

import numpy as np

from egflow._support.arrays import Floats


def coupled_response(conditions: Floats, ramps: Floats | None = None) -> tuple[Floats, Floats]:
    """Solve K v = 0 for the coupled speeds: their parts per free speed, and per their own |η|.

    The columns of K, the `conditions`, are the free variables and then the coupled ones, where it
    is the paper's A up to signs and scale. If its last rows depend on the first, the `ramps` of a
    ChosenSets take their place.
    """
    n_coupled, n_moving = conditions.shape
    n_free = n_moving - n_coupled
    system, targets = conditions[:, n_free:].copy(), np.zeros((n_coupled, n_free + 1))
    targets[:, :-1] = -conditions[:, :n_free]
    if ramps is not None and len(ramps):
        dependent = slice(n_coupled - len(ramps), None)
        system[dependent] = np.eye(n_coupled)[dependent] - ramps[:, :-1]
        targets[dependent, :-1], targets[dependent, -1] = 0.0, ramps[:, -1]
    response = np.asarray(np.linalg.solve(system, targets))
    return response[:, :-1], response[:, -1]
