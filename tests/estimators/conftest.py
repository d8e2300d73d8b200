import warnings

import pytest


@pytest.fixture(autouse=True)
def _warnings_are_errors():
    """A test that expects a warning must assert it."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield
