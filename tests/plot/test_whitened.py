import numpy as np
import pytest

import egflow
from egflow.plot import overview, write_explorer
from tests.browser import open_page
from tests.support import block_problem


@pytest.fixture
def problem():
    return block_problem(40, 4)


def test_the_overview_draws_the_penalty_against_time(problem):
    result = egflow.comparison.compare(problem, 0, whiten=True)
    ax = overview(result).axes[2]
    times, penalties = ax.lines[0].get_data()
    np.testing.assert_allclose(penalties[1:50], 1 / np.expm1(times[1:50]))
    assert ax.get_xlim()[1] == pytest.approx(result.flow.times[-1], rel=0.02)


def test_a_whitened_page_has_penalties_and_a_step_for_each_alpha(problem, tmp_path):
    settings = {"step": "fixed", "method": "magnus", "flavor": "steepest", "whiten": True}
    write_explorer(problem, tmp_path / "page.html", alphas=[0], **settings)
    with open_page(tmp_path / "page.html") as visit:
        page = visit.page
        step = egflow.comparison.compare(problem, 0.5, **settings).descent.step
        assert float(page.inner_text("#step")) == step
        assert "Magnus order 2" in page.inner_text("body")
        page.focus("#alpha")
        page.keyboard.press("Home")
        ridge = page.evaluate("document.getElementById('penalties').data[0]")
        np.testing.assert_allclose(ridge["y"][1:50], 1 / np.expm1(ridge["x"][1:50]), rtol=1e-4)
        assert visit.errors == visit.requests == []
