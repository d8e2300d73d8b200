"""The index of the derivations, which are installed as `egflow.derivations`."""

from egflow.derivations import RESULTS

__all__ = ["RESULTS"]
