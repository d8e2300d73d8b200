"""The working set: the variables that implicit steps are solved for.

One rule chooses it for every loss. As in the sequential strong rule (Tibshirani et al. 2012), it
keeps the variables whose gradients reach the threshold now, or will if they go on as they have.
That is a guess, so the gradients of all the others are checked afterwards.
"""

import numpy as np

from egflow._support.arrays import Floats
from egflow.descent._bounds import Bounds, is_bounded

# A sweep costs k multiplications a variable with the Gram matrix of k variables, and 2n with their
# columns, but the matrix takes k²n to form. It repays that up to so many variables for each of the
# n rows; more above this α, where a step takes many sweeps.
_GRAM_PER_ROW, _GRAM_PER_ROW_NEAR_ONE, _MANY_SWEEPS_ABOVE = 0.4, 0.9, 0.85
# Up to so many variables the matrix costs less than the call that forms it.
_ALWAYS_GRAM = 64


def priorities(neg_grad: Floats, ahead: Floats, coefs: Floats, bounds: Bounds) -> Floats:
    """The larger of |gradient| now and `ahead`, in a direction that is open to the variable."""
    if not is_bounded(bounds):
        return np.maximum(np.abs(neg_grad), np.abs(ahead))
    up = np.where(bounds.upper > 0, np.maximum(neg_grad, ahead), -np.inf)
    down = np.where(bounds.lower < 0, -np.minimum(neg_grad, ahead), -np.inf)
    # With bounds, the error test measures the fit by all non-zero coefficients.
    return np.where(coefs != 0, np.inf, np.maximum(up, down))


def largest_gram(alpha: float, n_rows: int) -> int:
    """The size up to which a working set of dense columns gets its own Gram matrix."""
    per_row = _GRAM_PER_ROW_NEAR_ONE if alpha > _MANY_SWEEPS_ABOVE else _GRAM_PER_ROW
    return max(_ALWAYS_GRAM, int(per_row * n_rows))
