"""What a fit warns of, at the line of the user's call."""

import sys
import warnings

from egflow._support.messages import Message


class EndOfPathWarning(UserWarning):
    """The fitted model is the last of its path, so early stopping did not choose it.

    Examples
    --------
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
    >>> from egflow import ElasticGradientRegressor
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = ElasticGradientRegressor().fit([[0], [1], [2]], [4, 4, 4])
    >>> print(caught[0].message)
    No variable was selected: y is constant.
    """


def warn_empty(reason: str) -> None:
    """Say that no variable was selected. `reason` is a clause, without a full stop."""
    message = Message("No variable was selected: {reason}.", reason=reason)
    warnings.warn(message, EmptyModelWarning, stacklevel=_callers_in_package())


class FoldWarning(UserWarning):
    """The folds cannot validate as they were meant to. The message says what was done instead.

    Examples
    --------
    >>> from egflow import ElasticGradientRegressorCV
    >>> X, y, split = [[0], [1], [2], [3]], [0, 2, 1, 3], ([0, 1], [2, 3])
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = ElasticGradientRegressorCV(cv=[split]).fit(X, y, groups=[0, 1, 0, 1])
    >>> print(caught[0].category.__name__, str(caught[0].message)[:17])
    FoldWarning cv ignores groups
    """


def warn_of_folds(message: str) -> None:
    warnings.warn(message, FoldWarning, stacklevel=_callers_in_package())


def warn_at_end(message: str) -> None:
    warnings.warn(message, EndOfPathWarning, stacklevel=_callers_in_package())


def warn_of(message: str, category: type[Warning] = UserWarning) -> None:
    warnings.warn(message, category, stacklevel=_callers_in_package())


def _callers_in_package() -> int:
    """The stack level of the first caller outside egflow."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals["__name__"].startswith("egflow."):
        frame, level = frame.f_back, level + 1
    return level
