"""The warnings of a fit: a model that is empty, at the end of its path, or without a minimum."""

import numpy as np

from egflow._support.messages import Message, Parameter, warn
from egflow.estimators._curves import Choice, is_end, mean_losses, minimum
from egflow.estimators._moments import Moments, Sample
from egflow.estimators._params import Params, Search
from egflow.estimators._refit import Refit
from egflow.estimators._scoring import RELAXATIONS
from egflow.estimators._solver import stop_reason
from egflow.estimators._standardize import StandardizedProblem
from egflow.losses import family_of
from egflow.path import Path, StopReason, explain_best_at_end
from egflow.problem import standardize

# The validation loss is "still falling" if the last halving of the level took this fraction off.
_STILL_FALLING = 0.01
# The level to which every α is followed. Above it no model is called close to the unpenalised fit,
# and a column that is scaled down by more may never be reached.
_SEARCHED_LEVEL = 1e-3
_SAME_TIME = 1e-6  # the time of the last level is interpolated, and may fall just short of the end


class EndOfPathWarning(UserWarning):
    """The fitted model is the last of its path, so early stopping did not choose it.

    Examples
    --------
    >>> import warnings
    >>> from egflow import ElasticGradientClassifier
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = ElasticGradientClassifier().fit([[0], [1], [2], [3]], [0, 0, 1, 1])
    >>> print(caught[0].category.__name__, model.stop_reason_)
    EndOfPathWarning separable
    """


class EmptyModelWarning(UserWarning):
    """The fitted model selects no variable. The message says why.

    Examples
    --------
    >>> import warnings
    >>> from egflow import ElasticGradientRegressor
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = ElasticGradientRegressor().fit([[0], [1], [2]], [4, 4, 4])
    >>> print(caught[0].message)
    No variable was selected: y is constant.
    """


class FoldWarning(UserWarning):
    """The folds cannot validate as they were meant to. The message says what was done instead.

    Examples
    --------
    >>> import warnings
    >>> from egflow import ElasticGradientRegressorCV
    >>> X, y, split = [[0], [1], [2], [3]], [0, 2, 1, 3], ([0, 1], [2, 3])
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = ElasticGradientRegressorCV(cv=[split]).fit(X, y, groups=[0, 1, 0, 1])
    >>> print(caught[0].category.__name__, str(caught[0].message)[:17])
    FoldWarning cv ignores groups
    """


def warn_if_separable(params: Params, training: StandardizedProblem, separable: bool) -> None:
    """Warn of coefficients that only a tolerance keeps finite.

    `separable` says that the model is the end of a path that found no minimum.
    """
    what = "classes" if family_of(params.loss).classifies else "counts of zero"
    if len(params.included) and training.is_separable(np.zeros(training.problem.n_features)):
        message = Message(
            "Some {what} are separable by {always_include} alone, so the loss has no minimum. The "
            "size of those coefficients is arbitrary, and their rows do not inform the others.",
            what=what,
        )
        warn(message, EndOfPathWarning)
    elif separable:
        warn(
            f"The {what} are separable, wholly or in part, so the loss has no minimum. The model "
            "is that at the end of the path; it is overconfident, and the size of some "
            "coefficients is arbitrary.",
            EndOfPathWarning,
        )


def warn_of_refit(fit: Refit, separable: bool) -> None:
    """Warn of an unpenalised refit that is no minimum."""
    if separable:
        warn(
            "The model's variables separate the classes or the counts of zero: the rows are "
            "separable, wholly or in part, so the unpenalised refit has no minimum. The model is "
            "overconfident, and the size of some coefficients is arbitrary.",
            EndOfPathWarning,
        )
    elif not fit.converged:
        warn("The unpenalised refit stopped short of its minimum.", EndOfPathWarning)


def warn_of_empty_path(
    params: Params, sample: Sample, training: StandardizedProblem, path: Path
) -> None:
    """Warn of a path that never left its start, unless there was nothing to select."""
    if _could_select(params, sample):
        _warn_empty(params, _why_nothing_moves(params, sample, training, path))


def warn_of_choice(params: Params, search: Search, whole: Sample, choice: Choice, t: float) -> None:
    """Warn of a cross-validated model, at time `t`, that is empty or at the end of its path."""
    path, multipliers = choice.path, choice.training.multipliers
    if 2 * np.count_nonzero(multipliers < _SEARCHED_LEVEL) > len(multipliers):
        message = Message(
            "{penalty_factors} or {unscaled} make most columns over a thousand times weaker than "
            "the strongest, and the search may end before they can enter. To put a few columns "
            "first, use {always_include}.",
            unscaled=Parameter("standardize", False),
        )
        warn(message)
    if not path(t).any():
        if _could_select(params, whole):
            _warn_empty(params, _why_empty(params, search, whole, choice))
    elif is_end(choice.curves, *choice.point) or t == path.times[-1]:
        _warn_at_end(_why_at_end(choice))
    else:
        _warn_if_restricted(choice.training, path)


def warn_of_minimum(
    params: Params, sample: Sample, training: StandardizedProblem, path: Path, t: float
) -> None:
    """Warn of a criterion's model, at time `t`, that is empty or at the end of its path."""
    if not path(path.times[-1]).any():
        warn_of_empty_path(params, sample, training, path)
    elif not t:
        _warn_empty(params, "the criterion is least at the start of every path")
    elif t >= (1 - _SAME_TIME) * path.times[-1]:
        _warn_at_end(explain_best_at_end(stop_reason(training, path)))
    else:
        _warn_if_restricted(training, path)


def _warn_at_end(why: str) -> None:
    warn(Message("The best point is at the end of the path: {why}", why=why), EndOfPathWarning)


def _warn_if_restricted(training: StandardizedProblem, path: Path) -> None:
    if path.problem is not training.problem:
        message = Message(
            "The path reaches {max_features} before it has fitted much, and goes on with a fixed "
            "set of variables. More variables may predict better."
        )
        warn(message, EndOfPathWarning)


def _could_select(params: Params, sample: Sample) -> bool:
    """Whether the model at t = 0 falls short of what the parameters ask for."""
    n_included, factors = len(params.included), params.constraints.factors
    n_excluded = 0 if factors is None else np.isinf(np.delete(factors, params.included)).sum()
    is_full = params.max_features == 0 or n_included + n_excluded == sample.n_features
    return not ((n_included and is_full) or len(params.constraints.forced))


def _warn_empty(params: Params, reason: str) -> None:
    beyond = " beyond those always included" if len(params.included) else ""
    message = Message("No variable{beyond} was selected: {reason}.", beyond=beyond, reason=reason)
    warn(message, EmptyModelWarning)


def _why_empty(params: Params, search: Search, whole: Sample, choice: Choice) -> str:
    path = choice.path
    if not path(path.times[-1]).any():
        return _why_nothing_moves(params, whole, choice.training, path)
    start = "the intercept" if params.constraints.fit_intercept else "a linear prediction of zero"
    if len(params.included):
        start = "the variables that are always included"
    if minimum(choice.curves)[2] == 0:
        return f"no model on any path validates better than {start} alone"
    return Message(
        "the best model's gain over {start} alone is within the margin that {cause} allows",
        start=start,
        cause=Parameter("rule", "1se") if search.rule == "1se" else Parameter("relax", True),
    )


def _why_at_end(choice: Choice) -> str:
    (alpha, level), levels = choice.point, choice.curves.levels
    reason = stop_reason(choice.training, choice.path)
    earlier = max(int(np.searchsorted(-levels, -2 * levels[level], side="right")) - 1, 0)
    relaxation = int(np.searchsorted(RELAXATIONS, choice.curves.relax))
    before, last = mean_losses(choice.curves)[relaxation, alpha, [earlier, level]]
    falling = before - last > _STILL_FALLING * abs(last)
    if reason == StopReason.CONVERGED and (falling or levels[-1] > _SEARCHED_LEVEL):
        state = "still falling" if falling else "least"
        return (
            f"the validation loss is {state} at level {levels[level]:.1g}. A lower tol "
            "follows the path further towards the unpenalised fit."
        )
    return explain_best_at_end(reason)


def _why_nothing_moves(
    params: Params, sample: Sample, training: StandardizedProblem, path: Path
) -> str:
    """The first cause that applies, as a clause for `_warn_empty`."""
    x_varies, y_varies = _what_varies(sample)
    # Without an intercept, a constant can be fitted, and can fit.
    if not y_varies and params.constraints.fit_intercept:
        return "y is constant"
    if not x_varies and params.constraints.fit_intercept:
        return "every column of X is constant"
    if params.max_features == 0:
        return Message("{max_features} allows none")
    if stop_reason(training, path) == StopReason.MAX_FEATURES:
        return Message(
            "at alpha={value:g} more variables enter at once than {max_features} allows; "
            "raise alpha or {max_features}",
            value=path.alpha,
        )
    if path.stop_reason == StopReason.SEPARABLE:
        return Message("{always_include} separates the rows by itself")
    if path.stop_reason != StopReason.CONVERGED:
        return f"the path stopped before its first step ({path.stop_reason})"
    if training.bounds is not None and path.gradient(0.0).any():
        return Message(
            "the bounds ({positive}, {lower_bounds}, {upper_bounds}) forbid every "
            "move that would help"
        )
    return Message(
        "no column that may enter is correlated with what is left of y "
        "({penalty_factors} and bounds can exclude columns)"
    )


def _what_varies(sample: Sample) -> tuple[bool, bool]:
    """Whether any column of X does, and whether y does."""
    if isinstance(sample, Moments):
        varies = sample.scatter.diagonal() > 0
        return bool(varies[:-1].any()), bool(varies[-1])
    rows = sample.counted()
    y_varies = np.ptp(rows.y, axis=0).any() or (rows.offset is not None and np.ptp(rows.offset))
    return bool(abs(standardize(rows.X, rows.normalized_weights).values).sum()), bool(y_varies)
