import numpy as np
import pytest
from numpy.polynomial import Polynomial

from egflow.flow._events import first_negative, root_before


@pytest.mark.parametrize("width", [1e-1, 1e-3, 1e-5])
def test_a_brief_sign_change_is_found_before_a_later_plain_root(width):
    polynomial = -Polynomial.fromroots([0.3, 0.3 + width, 0.9]).coef
    negative_at = first_negative(polynomial, 1e-13, 0.0, 1.0)
    assert root_before(polynomial, negative_at) == pytest.approx(0.3, abs=1e-10)


@pytest.mark.parametrize("roots", [[0.3, 0.3], [0, 0], [1.001, 2]])
def test_touching_zero_is_no_event(roots):
    assert first_negative(Polynomial.fromroots(roots).coef, 1e-13, 0.0, 1.0) == np.inf
