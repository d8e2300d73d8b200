"""Elastic gradient descent."""

from egflow.descent._descent import elastic_descent
from egflow.descent._flavors import FLAVORS
from egflow.descent._path import DescentPath

__all__ = ["FLAVORS", "DescentPath", "elastic_descent"]
