"""Errors and warnings carry their parameters and columns, for the command line to reword."""

import pickle

import pytest

from egflow._support.messages import render
from tests.estimators.data import fixed, make_data


def reworded(problem):
    return render(problem, lambda p: f"<{p.name} {p.value}>", lambda c: f"#{c.position}")


def test_an_error_keeps_its_parameters_and_column_through_a_pickle():
    with pytest.raises(ValueError, match="above") as caught:
        fixed("squared", lower_bounds={2: 1.0}, upper_bounds=0.5).fit(*make_data())
    error = pickle.loads(pickle.dumps(caught.value))
    assert str(error) == "lower_bounds is above upper_bounds for column 2"
    assert reworded(error) == "<lower_bounds None> is above <upper_bounds None> for #2"


def test_a_warning_keeps_its_parameters():
    with pytest.warns(UserWarning, match="^momentum only rescales") as caught:
        fixed("squared", momentum=0.5, t=0.1).fit(*make_data())
    assert reworded(caught[0].message).startswith("<momentum None> only rescales")


def test_a_value_is_never_read_as_a_template():
    with pytest.raises(ValueError, match="step") as caught:
        fixed("squared", step="{tol}").fit(*make_data())
    assert reworded(caught.value).endswith("not '{tol}'")
