import numpy as np
import pytest

from egflow import LeastSquares, elastic_flow
from egflow.elastic_net import isotropic_elastic_net
from egflow.plot._isotropy import penalty_against_time
from egflow.plot._style import new_figure
from tests.support import diabetes

PROBLEM = LeastSquares.from_moments(np.eye(3), [4, -1, 0], names=["a", "$b^$", "c"])


@pytest.mark.parametrize("alpha", [0, 0.5, 1])
def test_each_line_is_the_penalty_that_matches_the_flow(alpha):
    flow, figure = elastic_flow(PROBLEM, alpha), new_figure(4, 3)
    ax = penalty_against_time(flow, ax=figure.subplots())
    figure.draw_without_rendering()
    for d in (0, 1):
        times, penalties = ax.lines[d].get_data()
        shown = np.isfinite(penalties)
        net = isotropic_elastic_net(PROBLEM.xy, alpha, penalties[shown])
        assert net[:, d] == pytest.approx(flow(times[shown])[:, d], abs=1e-10)
    assert times[shown][0] == pytest.approx(flow.times[1] if alpha else 0, abs=0.02)


def test_correlated_data_are_refused():
    with pytest.raises(ValueError, match="whiten"):
        penalty_against_time(elastic_flow(diabetes(), 0.5))
