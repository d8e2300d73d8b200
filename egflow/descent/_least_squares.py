"""Descent on least squares, which the descent for other losses also uses on its local models."""

from egflow._compiled.limits import REASONS
from egflow.descent._algorithm_1 import descend_explicitly
from egflow.descent._descent_path import DescentPath
from egflow.descent._flavors import STANDARD
from egflow.descent._implicit import descend_implicitly
from egflow.descent._prepared import prepare
from egflow.descent._recorder import Recorder
from egflow.descent._settings import Settings
from egflow.problem import LeastSquares


def descend_least_squares(problem: LeastSquares, settings: Settings) -> DescentPath:
    """The path for checked settings, without warnings."""
    prepared = prepare(problem)
    recorder = Recorder(problem.n_features, prepared.top)
    implicit = settings.automatic and settings.flavor == STANDARD
    reason = (descend_implicitly if implicit else descend_explicitly)(prepared, settings, recorder)
    return recorder.path(problem, settings, REASONS[reason])
