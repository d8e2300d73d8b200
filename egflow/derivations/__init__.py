"""The paper's results and egflow's own, derived step by step and checked by SymPy.

A result is a module. Its docstring gives the title, a summary in words and the assumptions. Its
function `steps` yields the steps of `_steps.py`, and those marked `claim` are its statement.
Run ``egflow derive``.
"""

from egflow._results import DERIVATION_NAMES
from egflow.derivations._command import derive

__all__ = ["RESULTS", "derive"]

RESULTS = DERIVATION_NAMES
