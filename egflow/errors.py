"""How a solver says that it could not do all that was asked. Bad input is a ``ValueError``."""


class PathWarning(UserWarning):
    """The path is valid as far as it goes, but stopped early or is less accurate than asked.

    Examples
    --------
    >>> import warnings
    >>> from egflow import LeastSquares, elastic_descent
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     path = elastic_descent(LeastSquares([[1.0]], [1.0]), 0.5, step=50.0)
    >>> caught[0].category is PathWarning
    True
    """


class SolverError(RuntimeError):
    """A solver cannot go on, and has no path that it can vouch for.

    Examples
    --------
    It is no ``ValueError``, so the two can be handled apart:

    >>> issubclass(SolverError, ValueError), issubclass(SolverError, RuntimeError)
    (False, True)
    """
