"""Taking the folds of each α down the levels in step, until their validation loss has turned."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from operator import call

import numpy as np

from egflow._support.arrays import Floats
from egflow.estimators._judges import Judge
from egflow.estimators._recipe import Recipe
from egflow.estimators._threads import map_in_threads
from egflow.estimators._trials import Runner, Trial, mean_losses
from egflow.estimators._turning import has_gone_far_enough, next_look
from egflow.estimators._units import Training


class Heat:
    """The paths of one α, with a trial for each fold that has run."""

    def __init__(self, alpha: float, n_levels: int) -> None:
        self.alpha = alpha
        self.n_levels = n_levels  # to which the folds have run, or are about to
        self.trials: list[Trial] = []
        self.runners: list[Runner] = []  # only while the folds go in step
        self.training_share = np.nan  # known once the heat has been stopped early

    def holds_for_all_folds(self) -> bool:
        """Whether the later folds bear out an early stop that the first ones decided on."""
        losses = mean_losses(self.trials, self.n_levels)
        return has_gone_far_enough(losses, lambda: self.training_share)


def run_in_step(
    recipe: Recipe,
    heats: Sequence[Heat],
    folds: Sequence[tuple[Training, Judge]],
    levels: Floats,
    *,
    relax: bool,
    n_threads: int,
    spare_stages: int,
    advance: Callable[[], object],
    escort: Callable[[float], object] | None,
) -> None:
    """Fill in `heats`, each of which begins with a stage to its `n_levels`.

    A heat that could stop goes on for `spare_stages`. `escort` is called with the level of each
    stage, as one more task for the threads.
    """
    # Paths take memory, so only as many heats are under way as keep the threads busy.
    waiting, most_running = deque(heats), 2 * n_threads - 1
    running: dict[Heat, int] = {}  # with the spare stages that each has left
    while waiting or running:
        while waiting and len(running) < most_running:
            heat = waiting.popleft()
            heat.runners = [Runner(recipe, *fold, heat.alpha) for fold in folds]
            running[heat] = spare_stages
        tasks = [(r.go_to, levels[: heat.n_levels]) for heat in running for r in heat.runners]
        escorts = [(escort, float(levels[heat.n_levels - 1])) for heat in running if escort]
        map_in_threads(call, escorts + tasks, n_threads)
        for heat in list(running):
            losses = mean_losses([runner.trial for runner in heat.runners], heat.n_levels)
            if all(runner.has_ended for runner in heat.runners):
                heat.n_levels = len(levels)
            if heat.n_levels < len(levels):
                running[heat] -= has_gone_far_enough(losses, partial(_training_share, heat))
                if running[heat] >= 0:
                    heat.n_levels = min(next_look(losses), len(levels))
                    continue
            finishing = [(runner, relax) for runner in heat.runners]
            threads = n_threads if relax else 1
            heat.trials = map_in_threads(Runner.result, finishing, threads, lambda _: advance())
            heat.runners = []
            del running[heat]


def _training_share(heat: Heat) -> float:
    """One fold stands for all, as they differ little. In a time series the last is the largest."""
    heat.training_share = heat.runners[-1].training_share()
    return heat.training_share
