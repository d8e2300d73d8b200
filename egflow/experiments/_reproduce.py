"""The list of studies, and the run that writes their figures, numbers and page."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from egflow import plot
from egflow._support.checks import check_count
from egflow._support.files import atomic_write
from egflow._support.progress import from_flag, reported
from egflow.experiments import _diabetes_paths, _flavor_study, _simulations, _synthetic_paths
from egflow.experiments._methods import STOP_RULES
from egflow.experiments._outcome import Claim, Context, Study
from egflow.experiments._page import write_page
from egflow.experiments._real_data import MIN_ROWS, real_data
from egflow.experiments._runner import workers
from egflow.tables import Dataset, as_text


def _sweep_rho(figure: int, p: int) -> Study:
    title = f"Sweep over the correlations, p = {p}"
    return Study(f"Figure {figure}", title, partial(_simulations.sweep_rho, p=p))


_STUDIES = {
    "demo": Study("Figure 1", "Two variables", _synthetic_paths.demo),
    "correlated": Study("Figure 2", "Three correlated variables", _synthetic_paths.correlated),
    "diabetes": Study("Figure 3", "Models along the diabetes paths", _diabetes_paths.models),
    "gradients": Study("Figure 4", "Normalised gradients", _diabetes_paths.gradients),
    "sweep-p": Study("Figure 5", "Sweep over p", _simulations.sweep_p),
    "stopping": Study("Section 4", "The two stopping rules", _simulations.stopping),
    "real-data": Study("Table 2", "Real data", real_data),
    "flavors": Study("Figure 6", "The five flavours of descent", _flavor_study.flavors),
    "momentum": Study("Figure 7", "The effect of momentum", _synthetic_paths.momentum),
    "sweep-p40": Study("Figure 8", "Sweep over p with 40 true variables", _simulations.sweep_p40),
    "sweep-rho50": _sweep_rho(9, p=50),
    "sweep-rho100": _sweep_rho(10, p=100),
    "sweep-rho200": _sweep_rho(11, p=200),
}
STUDIES = tuple(_STUDIES)


class Reproduction(NamedTuple):
    """The claims of each study that was run, and the page that shows them.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     reproduce(["demo"], folder).page.name
    'index.html'
    """

    claims: dict[str, list[Claim]]
    page: Path


def reproduce(
    names: Iterable[str] | None = None,
    out: str | os.PathLike[str] = "egflow-reproduction",
    *,
    reps: int = 3,
    jobs: int = 1,
    scheduler: str | None = None,
    seed: int = 0,
    stop: str = "loss",
    tables: Mapping[str, Dataset] | None = None,
    progress: bool = False,
    flow: bool = True,
) -> Reproduction:
    """Run the paper's experiments, and write their figures, their numbers and a page of claims.

    Each repetition is saved as it ends. A later call with the same `out` runs only what is
    missing, so it can resume a study or add repetitions.

    Parameters
    ----------
    names : iterable of str, optional
        Some of `STUDIES`; by default all.
    out : path
        The folder to write to, which is made if need be.
    reps : int
        Repetitions of each simulated setting, and splits of each table. The paper has 5001.
    jobs : int
        The number of processes, or -1 for one on each core. Only the times depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then take the place of `jobs`.
    seed : int
    stop : "loss" or "gradient"
        Stop descent when the loss no longer falls, as the paper's text does, or when the
        gradient's norm first rises, as the authors' scripts do.
    tables : mapping of name to Dataset, optional
        From `egflow.tables.read_table`, for the study "real-data"; by default diabetes.
    progress : bool
        Show progress bars on a terminal.
    flow : bool
        Whether the simulations include the exact flow. The paper's do not, and no claim needs it.

    Returns
    -------
    Reproduction

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     result = reproduce(["demo"], folder)
    >>> {str(claim.verdict) for claim in result.claims["demo"]}
    {'reproduced'}
    """
    chosen = _check_names(names)
    if stop not in STOP_RULES:
        raise ValueError(f'stop must be "loss" or "gradient", not {stop!r}')
    if check_count("jobs", jobs, least=-1) == 0:
        raise ValueError("jobs must be at least 1, or -1 for one on each core")
    reps, seed = check_count("reps", reps), check_count("seed", seed, least=0)
    context = Context(Path(out), reps, seed, stop, _check_tables(tables, chosen), progress, flow)
    _prepare_folder(context)

    done = {}
    with workers(jobs, scheduler), from_flag(progress, "studies", "study", len(chosen)) as report:
        for name in reported(chosen, report, len(chosen)):
            outcome = _STUDIES[name].run(context)
            _write_csv(outcome.numbers, context.folder / f"{name}.csv")
            if outcome.figure:
                plot.save(outcome.figure, context.folder / f"{name}.png", dpi=110)
            done[name] = _STUDIES[name], outcome
    claims = {name: outcome.claims for name, (_, outcome) in done.items()}
    rows = [(name, *claim) for name in claims for claim in claims[name]]
    _write_csv(pd.DataFrame(rows, columns=["study", *Claim._fields]), context.folder / "claims.csv")
    return Reproduction(claims, write_page(context, done))


def _check_names(names: Iterable[str] | None) -> list[str]:
    wanted = [names] if isinstance(names, str) else list(names or STUDIES)
    for name in wanted:
        if name not in STUDIES:
            raise ValueError(f"there is no study {name!r}: choose from {', '.join(STUDIES)}")
    return [name for name in STUDIES if name in wanted]


def _check_tables(tables: Mapping[str, Dataset] | None, chosen: list[str]) -> dict[str, Dataset]:
    if tables and "real-data" not in chosen:
        raise ValueError(
            "tables are used only by the study real-data, which is not among those named"
        )
    for name, data in (tables or {}).items():
        if len(data.y) < MIN_ROWS:
            raise ValueError(f"{name} has {len(data.y)} rows; to be split it needs {MIN_ROWS}")
        if np.ptp(data.y) == 0:
            raise ValueError(f"nothing to fit in {name}: {data.target} is constant")
    return dict(tables or {})


def _prepare_folder(context: Context) -> None:
    """Refuse a folder with results of other settings before anything in it is replaced."""
    if context.folder.exists() and not context.folder.is_dir():
        raise ValueError(f"cannot write to {context.folder}: it is not a folder")
    context.folder.mkdir(parents=True, exist_ok=True)
    for name in STUDIES:
        if (context.folder / "results" / f"{name}.jsonl").exists():
            context.store(name)


def _write_csv(table: pd.DataFrame, destination: Path) -> None:
    safe = table.map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
    with atomic_write(destination) as draft:
        safe.to_csv(draft, index=False, float_format="%.8g")
