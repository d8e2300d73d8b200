"""Pictures of paths, in matplotlib. A function draws on `ax`, or on new axes, and returns them."""

from egflow.plot._explorer import write_explorer as write_explorer
from egflow.plot._isotropy import penalty_against_time
from egflow.plot._overview import overview
from egflow.plot._paths import coefficients, contours, convergence, gradients
from egflow.plot._risk import degrees_of_freedom, risk
from egflow.plot._save import save
from egflow.plot._selection import criterion_curves, fitted_path, validation_curves
from egflow.plot._sets import timeline, weights

__all__ = [
    "coefficients",
    "contours",
    "convergence",
    "criterion_curves",
    "degrees_of_freedom",
    "fitted_path",
    "gradients",
    "overview",
    "penalty_against_time",
    "risk",
    "save",
    "timeline",
    "validation_curves",
    "weights",
]
