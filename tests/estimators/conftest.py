import warnings

import pytest

from egflow.estimators import EndOfPathWarning


@pytest.fixture(autouse=True)
def _quiet_ends():
    """Easy data often validate best at the end; the tests of that warning ask for it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EndOfPathWarning)
        yield
