"""The paper's experiments, run again through egflow's public interface."""

from egflow.experiments._outcome import Claim, Verdict
from egflow.experiments._reproduce import STUDIES, Reproduction, reproduce

__all__ = ["STUDIES", "Claim", "Reproduction", "Verdict", "reproduce"]
