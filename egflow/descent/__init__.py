"""Elastic gradient descent."""

from typing import TYPE_CHECKING

from egflow._support.lazy import lazy_names
from egflow.descent._api import Descent as Descent
from egflow.descent._api import elastic_descent
from egflow.descent._flavors import FLAVORS
from egflow.descent._flavors import STEEPEST as STEEPEST
from egflow.descent._flavors import sharp_step_bound as sharp_step_bound
from egflow.descent._flavors import stagewise_scaling as stagewise_scaling
from egflow.descent._flavors import steepest_scaling as steepest_scaling
from egflow.descent._flavors import step_bound as step_bound
from egflow.descent._flavors import step_factors as step_factors
from egflow.descent._path import DescentPath
from egflow.descent._rule import RuleFunction as RuleFunction

if TYPE_CHECKING:
    from egflow.descent._glm_objective import loss_fraction as loss_fraction
    from egflow.descent._glm_objective import terms_along as terms_along

__all__ = ["FLAVORS", "DescentPath", "elastic_descent"]

__getattr__, __dir__ = lazy_names(__name__, _glm_objective=["loss_fraction", "terms_along"])
