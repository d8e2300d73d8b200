"""The pictures of a fitted estimator."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from egflow import plot
from egflow.estimators import EmptyModelWarning
from tests.estimators.data import assert_close, chosen, fit, fixed, make_data


def draw(picture, model, **options):
    ax = Figure().subplots()
    assert picture(model, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax


def test_the_path_passes_through_the_model_and_keeps_names_as_text():
    X, y = make_data(p=3)
    model = fit(chosen("squared"), pd.DataFrame(X, columns=["$a^$", "b", "c"]), y)
    ax = draw(plot.fitted_path, model)
    heights = [np.interp(model.t_, *line.get_data()) for line in ax.lines[1:4]]
    assert_close(sorted(heights), sorted(model.coef_ * X.std(axis=0)))
    assert {text.get_text() for text in ax.texts} == {r"\$a^\$", "b", "c"}


def test_classes_are_named_on_the_path():
    X, y = make_data("multinomial", p=2)
    model = fixed("multinomial", t=1.0).fit(X, np.array(["x", "y", "z"])[y])
    assert "a (x)" in {
        text.get_text() for text in draw(plot.fitted_path, model, names=["a", "b"]).texts
    }


def test_a_curve_for_each_alpha_and_the_chosen_point():
    model = fit(chosen("squared", rule="1se"), *make_data())
    *curves, point = draw(plot.validation_curves, model).lines
    assert np.array_equal([curve.get_ydata() for curve in curves], model.cv_curves_.mean)
    assert point.get_xydata().tolist() == [[model.level_, model.cv_loss_]]


def test_an_empty_model_can_be_drawn():
    with pytest.warns(EmptyModelWarning):
        model = fit(chosen("squared"), make_data()[0], np.ones(90))
    assert not draw(plot.fitted_path, model).texts
    assert len(draw(plot.validation_curves, model).lines) == 3


def test_what_has_no_curves_is_refused():
    with pytest.raises(ValueError, match="fitted egflow CV estimator"):
        plot.validation_curves(fixed("squared").fit(*make_data()))
    with pytest.raises(ValueError, match="fitted egflow estimator"):
        plot.fitted_path(fixed("squared"))
