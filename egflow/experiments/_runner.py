"""Running repetitions: in this process, in several, or on a Dask cluster."""

import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import ThreadpoolController

from egflow import PathWarning
from egflow._kernels.jit import compile_from_now_on
from egflow._support.progress import Progress, reported
from egflow.experiments import _methods
from egflow.experiments._cases import NOISE, SIZES, Blocks, Case
from egflow.experiments._store import RELEASE, Record, Store

# Warning filters and BLAS limits belong to the process, so its threads must take turns.
_TURN = threading.Lock()


class Task(NamedTuple):
    """One repetition of one case, for the methods that have no saved result yet."""

    case: Case
    repetition: int
    methods: tuple[str, ...]


def protocol(seed: int) -> dict[str, Any]:
    """All that decides a result, beside its case, repetition and method."""
    return {
        RELEASE: version("egflow"),
        "seed": seed,
        "alphas": _methods.ALPHAS,
        "step": _methods.STEP,
        "momentum": _methods.MOMENTUM,
        "max_steps": _methods.MAX_STEPS,
        "depth": _methods.END_RATIO,
        "noise": NOISE,
        "sizes": SIZES,
    }


def missing_tasks(
    store: Store, cases: Sequence[Case], methods: Sequence[str], reps: int
) -> list[Task]:
    """Repetition by repetition, so that an interrupted study has covered its cases evenly."""
    tasks = (
        Task(case, rep, tuple(m for m in methods if (case.key, rep, m) not in store.records))
        for rep in range(reps)
        for case in cases
    )
    return [task for task in tasks if task.methods]


def run_tasks(tasks: Sequence[Task], store: Store, seed: int, progress: Progress) -> None:
    """Save each result as it arrives. The backend is that of the enclosing `workers`."""
    if not tasks:
        return
    parallel = Parallel(return_as="generator_unordered", batch_size=1)
    results = parallel(delayed(_run_task)(task, seed) for task in tasks)
    for records in reported(results, progress, len(tasks)):
        store.add(records)


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[None]:
    """Send the tasks run inside to `jobs` local processes, or to a Dask scheduler's workers."""
    if scheduler is None:
        with parallel_config(n_jobs=jobs):
            yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('a Dask scheduler needs: pip install "egflow[dask]"') from None
    with Client(scheduler) as client, parallel_config("dask", n_jobs=-1, client=client):
        yield


def _run_task(task: Task, seed: int) -> list[Record]:
    from sklearn.exceptions import ConvergenceWarning

    with _TURN, _blas().limit(limits=1), warnings.catch_warnings():
        warnings.simplefilter("ignore", PathWarning)  # recorded as cut_short instead
        warnings.simplefilter("ignore", ConvergenceWarning)  # the protocol keeps sklearn's limits
        split = task.case.draw(seed, task.repetition)
        records = []
        for method in task.methods:
            _warm_up(method)
            start = time.thread_time()
            best = _methods.choose(method, split.train, split.validation)
            seconds = time.thread_time() - start
            records.append(
                {"case": task.case.key, "repetition": task.repetition, "method": method}
                | task.case.score(split, best.coefs)
                | {"seconds": seconds, "alpha": best.alpha, "cut_short": best.cut_short}
            )
        return records


@cache
def _blas() -> Any:
    return ThreadpoolController()


@cache
def _warm_up(method: str) -> None:
    """Keep imports and compilation out of the times."""
    compile_from_now_on()
    split = Blocks(p=4, n_true=2).draw(seed=0, repetition=0)
    _methods.choose(method, split.train, split.validation)
