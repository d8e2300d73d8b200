"""Pictures of paths, in matplotlib. A function draws on `ax`, or on new axes, and returns them."""

from egflow.plot._overview import overview
from egflow.plot._paths import coefficients, contours, convergence, gradients
from egflow.plot._save import save
from egflow.plot._sets import timeline, weights

__all__ = [
    "coefficients",
    "contours",
    "convergence",
    "gradients",
    "overview",
    "save",
    "timeline",
    "weights",
]
