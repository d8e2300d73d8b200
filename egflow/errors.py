"""How a solver says that it could not do all that was asked. Bad input is a ``ValueError``."""


class PathWarning(UserWarning):
    """The path is valid as far as it goes, but stopped early or is less accurate than asked."""


class SolverError(RuntimeError):
    """A solver cannot go on, and has no path that it can vouch for."""
