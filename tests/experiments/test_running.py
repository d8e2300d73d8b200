import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from egflow.experiments import _runner
from egflow.experiments._cases import Blocks
from egflow.experiments._outcome import Context
from egflow.experiments._runner import workers

CASES = [Blocks(4, 2), Blocks(6, 3)]
METHODS = ["descent/loss", "momentum/gradient"]


def results(folder, reps=3, seed=0):
    context = Context(folder, reps, seed, "loss", {}, progress=False)
    return context.results("study", CASES, METHODS).drop(columns="seconds")


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return results(tmp_path_factory.mktemp("serial"))


@pytest.fixture
def tasks_run(monkeypatch):
    done, run = [], _runner._run_task
    monkeypatch.setattr(
        _runner, "_run_task", lambda task, seed: done.append(task) or run(task, seed)
    )
    return done


def test_repetitions_and_seeds_differ(expected, tmp_path):
    both = pd.concat([expected, results(tmp_path, seed=1)])
    assert both.groupby("method")["estimation_error"].nunique().tolist() == [12, 12]


def test_the_result_does_not_depend_on_the_jobs(expected, tmp_path):
    with workers(2, None):
        pd.testing.assert_frame_equal(results(tmp_path), expected)


def test_a_dask_cluster_gives_the_same_result(expected, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path,
    ) as cluster:
        with workers(1, cluster.scheduler_address):
            pd.testing.assert_frame_equal(results(tmp_path), expected)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) >= 6


def test_an_interrupted_study_resumes(expected, tmp_path, tasks_run, monkeypatch):
    def interrupted(task, seed):
        if len(tasks_run) == 4:
            raise KeyboardInterrupt
        return counted(task, seed)

    counted = _runner._run_task
    monkeypatch.setattr(_runner, "_run_task", interrupted)
    with pytest.raises(KeyboardInterrupt):
        results(tmp_path)
    monkeypatch.setattr(_runner, "_run_task", counted)
    pd.testing.assert_frame_equal(results(tmp_path), expected)
    assert len(tasks_run) == 6


def test_only_a_half_written_line_is_done_again(expected, tmp_path, tasks_run):
    results(tmp_path)
    file = tmp_path / "results" / "study.jsonl"
    file.write_bytes(file.read_bytes()[:-20])
    pd.testing.assert_frame_equal(results(tmp_path), expected)
    assert [task.methods for task in tasks_run[6:]] == [("momentum/gradient",)]
    assert len(results(tmp_path, reps=2)) == 8
    assert len(tasks_run) == 7


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"seed": 0', '"seed": 7', "seed was 7 and is now 0"),
        ('"step": 0.01', '"step": 0.1', "step was 0.1 and is now 0.01"),
        ('"version": 1', '"version": 2', "format version 2"),
        ("egflow-results", "other", "not a file of egflow's results"),
        ('"method"', "method", "damaged at line 2"),
    ],
)
def test_other_results_are_refused_and_left_alone(old, new, message, tmp_path):
    results(tmp_path, reps=1)
    file = tmp_path / "results" / "study.jsonl"
    changed = file.read_text().replace(old, new)
    file.write_text(changed)
    with pytest.raises(ValueError, match=message):
        results(tmp_path)
    assert file.read_text() == changed


def test_the_saved_format(tmp_path):
    results(tmp_path, reps=1)
    header, first, *_ = map(json.loads, (tmp_path / "results/study.jsonl").read_text().splitlines())
    assert (header["format"], header["version"]) == ("egflow-results", 1)
    assert (first["case"], first["repetition"]) == ("p=4 true=2 rho1=0.7 rho2=0.3", 0)


def test_a_study_begun_by_another_release_opens_whole_and_goes_on(tmp_path, tasks_run, monkeypatch):
    saved = Path(__file__).with_name("format-1.jsonl")
    (tmp_path / "results").mkdir()
    shutil.copy(saved, tmp_path / "results/study.jsonl")
    monkeypatch.setattr(_runner, "version", lambda name: "99.0")
    found = results(tmp_path, reps=2)
    assert [task.repetition for task in tasks_run] == [1, 1]
    records = pd.DataFrame(map(json.loads, saved.read_text().splitlines()[1:]))
    first = found[found["repetition"] == 0].reset_index(drop=True)
    pd.testing.assert_frame_equal(
        first[records.columns.drop("seconds")], records.drop(columns="seconds")
    )
