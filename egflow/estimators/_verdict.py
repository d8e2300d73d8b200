"""What a cross-validated fit says of its choice: a score, and any warning."""

import numpy as np

from egflow._support.messages import Message, Parameter
from egflow.estimators._empty import why_nothing_moves
from egflow.estimators._recipe import Recipe
from egflow.estimators._relax import Candidates
from egflow.estimators._sample import Sample
from egflow.estimators._search import BestPoint, Contest, Search
from egflow.estimators._treatment import Treatment
from egflow.estimators._warnings import warn_at_end, warn_empty
from egflow.path import StopReason, explain_best_at_end

# The validation loss is still falling if the last halving of the level took this share off it.
_STILL_FALLING = 0.01
_NEAR_THE_END = 1e-3  # above this level no model is called close to the unpenalised fit


def cv_score(recipe: Recipe, search: Search, contest: Contest, best: BestPoint) -> float:
    """The scorer's mean, or the share that is gone of the loss without any variable."""
    loss = float(best.curves.mean[best.point])
    if search.scoring is not None:
        return -loss
    # At t = 0 the variables that are in every model have already done their part.
    has_any = len(recipe.included) or len(recipe.treatment.anchored)
    first = _null_loss(recipe, contest) if has_any else float(best.curves.mean[0, 0])
    return 1 - loss / first if first > 0 else 0.0


def warn_of_choice(
    recipe: Recipe, search: Search, whole: Sample, best: BestPoint, t: float
) -> None:
    if not best.path(t).any():
        no_room = len(recipe.included) and recipe.max_features == 0
        if not (no_room or len(recipe.treatment.anchored)):
            warn_empty(_why_empty(recipe, search, whole, best))
    elif best.curves._is_end(*best.point) or t == best.path.times[-1]:
        warn_at_end(
            Message("The best point is at the end of the path: {why}", why=_why_at_end(best))
        )
    elif best.path.problem is not best.training.problem:
        warn_at_end(
            Message(
                "The path reaches {max_features} before it has fitted much, and goes "
                "on with a fixed set "
                "of variables. More variables may predict better."
            )
        )


def _null_loss(recipe: Recipe, contest: Contest) -> float:
    untreated = Treatment(fit_intercept=recipe.treatment.fit_intercept)
    bare = recipe._replace(included=recipe.included[:0], treatment=untreated)
    losses, weights = [], []
    for sample, judge in contest.rounds():
        training = bare.prepare(sample)
        null = training.models(np.zeros((1, training.problem.n_features)))
        losses.append(judge.score(Candidates(null)).parts.ravel())
        weights.append(judge.part_weights)
    return float(np.average(np.concatenate(losses), weights=np.concatenate(weights)))


def _why_empty(recipe: Recipe, search: Search, whole: Sample, best: BestPoint) -> str:
    path, start = best.path, "the intercept"
    if len(recipe.included):
        start = "the variables that are always included"
    if not path(path.times[-1]).any():
        return why_nothing_moves(whole, best.training, path)
    if best.curves._least()[2] == 0:
        return f"no model on any path validates better than {start} alone"
    cause = Parameter("rule", "1se") if search.rule == "1se" else Parameter("relax", True)
    return Message(
        "the best model's gain over {start} alone is within the margin that {cause} allows",
        start=start,
        cause=cause,
    )


def _why_at_end(best: BestPoint) -> str:
    (alpha, level), levels = best.point, best.curves.levels
    earlier = max(int(np.searchsorted(-levels, -2 * levels[level], side="right")) - 1, 0)
    before, last = best.curves.mean[alpha, [earlier, level]]
    falling = before - last > _STILL_FALLING * abs(last)
    if best.path.stop_reason == StopReason.CONVERGED and (falling or levels[-1] > _NEAR_THE_END):
        state = "still falling" if falling else "least"
        return (
            f"the validation loss is {state} at level {levels[level]:.1g}. A lower tol "
            "follows the path further towards the unpenalised fit."
        )
    return explain_best_at_end(best.path.stop_reason)
