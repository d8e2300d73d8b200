"""Elastic gradient descent."""

from egflow.descent._descent_path import DescentPath
from egflow.descent._elastic_descent import elastic_descent
from egflow.descent._flavors import FLAVORS

__all__ = ["FLAVORS", "DescentPath", "elastic_descent"]
