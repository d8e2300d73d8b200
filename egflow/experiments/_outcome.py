"""What a study is given, and what it hands back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from egflow._support.progress import from_flag
from egflow.experiments._cases import Case
from egflow.experiments._runner import missing_tasks, protocol, run_tasks
from egflow.experiments._store import Store
from egflow.tables import Dataset


class Verdict(StrEnum):
    """Whether a claim holds. It is undecided while the repetitions are too few to tell.

    Examples
    --------
    >>> Verdict.NOT_REPRODUCED == "not reproduced"
    True
    """

    REPRODUCED = "reproduced"
    NOT_REPRODUCED = "not reproduced"
    UNDECIDED = "undecided"


class Claim(NamedTuple):
    """A statement of the paper, what was measured, and the test that gave the verdict.

    Examples
    --------
    >>> claim = Claim("Descent is faster.", "ratio 3", "The ratio exceeds 1.", Verdict.REPRODUCED)
    >>> print(f"{claim.verdict}: {claim.measured}")
    reproduced: ratio 3
    """

    statement: str
    measured: str
    criterion: str
    verdict: Verdict


def verdict(holds: object) -> Verdict:
    return Verdict.REPRODUCED if holds else Verdict.NOT_REPRODUCED


@dataclass
class StudyResult:
    numbers: pd.DataFrame  # written as CSV
    claims: list[Claim]
    figure: Figure | None = None
    table: pd.DataFrame | None = None  # shown on the page
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Context:
    folder: Path
    reps: int
    seed: int
    stop: str
    tables: dict[str, Dataset]
    progress: bool
    flow: bool = True  # whether the simulations run the exact flow beside the paper's methods

    def store(self, name: str) -> Store:
        return Store(self.folder / "results" / f"{name}.jsonl", protocol(self.seed))

    def results(self, name: str, cases: Sequence[Case], methods: Sequence[str]) -> pd.DataFrame:
        """A row for each case, method and repetition, in that order. Runs what is not saved."""
        store = self.store(name)
        tasks = missing_tasks(store, cases, methods, self.reps)
        with from_flag(self.progress, name, "run", len(tasks)) as progress:
            run_tasks(tasks, store, self.seed, progress)
        return pd.DataFrame(
            store.records[case.key, repetition, method]
            for case in cases
            for method in methods
            for repetition in range(self.reps)
        )


class Study(NamedTuple):
    source: str  # where the paper has it
    title: str
    run: Callable[[Context], StudyResult]
