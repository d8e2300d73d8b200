"""A quick part of benchmarks/stress.py, and that its judge can tell a wrong flow."""

import numpy as np
import pytest

import egflow
from benchmarks import stress
from benchmarks._degenerate import FAMILIES
from tests.support import block_data


def test_degenerate_problems_are_certified_and_follow_descent(capsys):
    status = stress.main(["--count", str(4 * len(FAMILIES)), "--sample", "0.3"])
    assert status == 0, capsys.readouterr().out


def test_the_printed_options_give_the_same_case():
    case = stress.draw_case(41, sample=1)
    options = stress._options(str(case).split(" (")[0].split())
    assert stress.draw_case(options.first, options.sample, options.family) == case


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        ({"t_max": 0.01}, "stops early"),
        ({"alpha": 2}, "error"),
        ({"problem": egflow.LeastSquares(*block_data(20, 4, seed=1))}, "fails the certificate"),
    ],
)
def test_a_wrong_flow_is_a_failure(change, kind, monkeypatch, capsys):
    def wrong(problem, alpha, method):
        return right(**{"problem": problem, "alpha": alpha} | change)

    right = egflow.elastic_flow
    monkeypatch.setattr(egflow, "elastic_flow", wrong)
    monkeypatch.setattr(stress.Case, "problem", lambda case: block_data(20, 4, seed=0))
    assert stress.main(["--count", "1"]) == 1
    assert f": {kind}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("branch_points", "kind"),
    [
        ([], "leaves descent with no branch point"),
        ([0.2], "another branch"),
        ([0.4], "leaves descent before its branch point"),
    ],
)
def test_descent_may_be_left_only_after_a_branch_point(branch_points, kind, monkeypatch):
    def turning_off(X, y, alpha, times, n_steps):
        return flow(times) + (times[:, None] > 0.3)

    X, y = block_data(20, 4, seed=0)
    flow = egflow.elastic_flow(egflow.LeastSquares(X, y), 0.5)
    monkeypatch.setattr(type(flow), "branch_points", np.array(branch_points))
    monkeypatch.setattr(stress, "small_step_descent", turning_off)
    assert stress.judge(X, y, 0.5).kind == kind
