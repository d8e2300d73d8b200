"""Recording a descent: for each knot, the coefficients that have changed since the one before.

Every step is a knot at first. Later the gaps grow in proportion to the number of steps, so that the
buffer grows only with its logarithm.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._kernels.covariance import Variables
from egflow._kernels.jit import jitable
from egflow._support.arrays import Floats
from egflow.descent._state import State

# Every step is kept while that takes no more than these entries, which are 50 MB, and for at least
# these steps, which is more than most automatic paths have.
_UNTHINNED_ENTRIES, _UNTHINNED_STEPS = 2**22, 256
# After that a knot is due every so many steps, times the ratio of all steps to the unthinned. Each
# doubling of the steps then adds a tenth of the unthinned size.
_THINNING = 8


class Knots(NamedTuple):
    """At `times[k]`, `variables[ends[k − 1]:ends[k]]` have reached these `values`.

    As a buffer, only the first `State.n_knots` are in use.
    """

    times: Floats
    grad_max: Floats
    steps: NDArray[np.int64]  # taken so far
    ends: NDArray[np.int64]
    variables: Variables
    values: Floats


def new_buffer(grad_max: float, width: int) -> Knots:
    """With a knot at time 0, and the capacity for a usual path of `width` variables."""
    n_knots, n_entries = _UNTHINNED_STEPS, min(_UNTHINNED_STEPS * width // 2, 2**17) + width
    buffer = Knots(
        np.empty(n_knots),
        np.empty(n_knots),
        np.empty(n_knots, np.int64),
        np.empty(n_knots, np.int64),
        np.empty(n_entries, np.uint32),
        np.empty(n_entries),
    )
    buffer.times[0], buffer.grad_max[0], buffer.steps[0], buffer.ends[0] = 0.0, grad_max, 0, 0
    return buffer


def copied(buffer: Knots, n_knots: int, spare_knots: int = 0, spare_entries: int = 0) -> Knots:
    """The first `n_knots`, with the capacity for so many more."""
    n_entries = int(buffer.ends[n_knots - 1])
    sizes = [(n_knots, spare_knots)] * 4 + [(n_entries, spare_entries)] * 2
    return Knots._make(map(_resized, buffer, sizes))


def _resized(part: Any, size: tuple[int, int]) -> Any:
    used, spare = size
    resized = np.empty(used + spare, part.dtype)
    resized[:used] = part[:used]
    return resized


def enlarged(buffer: Knots, n_knots: int, width: int) -> Knots:
    """With the capacity for half as much again, and for one knot of `width` variables at least."""
    return copied(buffer, n_knots, n_knots // 2 + 1, int(buffer.ends[n_knots - 1]) // 2 + width)


@jitable(inline=True)
def is_full(buffer: Knots, n_knots: int, width: int) -> bool:
    return n_knots == len(buffer.times) or buffer.ends[n_knots - 1] + width > len(buffer.values)


@jitable(inline=True)
def is_knot_due(buffer: Knots, state: State, width: int) -> bool:
    unthinned = max(_UNTHINNED_ENTRIES // width, _UNTHINNED_STEPS)
    gap = 1 if state.n_steps <= unthinned else _THINNING * state.n_steps // unthinned
    return bool(state.n_steps >= buffer.steps[state.n_knots - 1] + gap)


def _write_changes_in_numpy(
    buffer: Knots, start: int, indices: Variables, coefs: Floats, stored: Floats
) -> int:
    changed = (coefs != stored).nonzero()[0]
    end = start + len(changed)
    buffer.variables[start:end], buffer.values[start:end] = indices[changed], coefs[changed]
    stored[:] = coefs
    return end


@jitable(interpreted=_write_changes_in_numpy)
def _write_changes(
    buffer: Knots, start: int, indices: Variables, coefs: Floats, stored: Floats
) -> int:
    end = np.uint64(start)
    for d in range(len(coefs)):
        value = coefs[d]
        buffer.variables[end], buffer.values[end] = indices[d], value
        end += np.uint64(value != stored[d])
        stored[d] = value
    return int(end)


@jitable(inline=True)
def write_knot(
    buffer: Knots, state: State, indices: Variables, coefs: Floats, stored: Floats
) -> None:
    """Write where `state` stands as the next knot, and bring `stored` up to date.

    The caller counts the knot. `coefs` and `stored` are those of the variables `indices`.
    """
    k = state.n_knots
    buffer.times[k], buffer.grad_max[k], buffer.steps[k] = state.time, state.grad_max, state.n_steps
    buffer.ends[k] = _write_changes(buffer, buffer.ends[k - 1], indices, coefs, stored)
