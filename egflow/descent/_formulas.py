"""The former home of these formulas."""

from egflow.descent._flavors import sharp_step_bound as sharp_step_bound
from egflow.descent._flavors import stagewise_scaling as stagewise_scaling
from egflow.descent._flavors import steepest_scaling as steepest_scaling
from egflow.descent._flavors import step_bound as step_bound
