"""How close the paper's series come to the exact flow, order by order."""

import warnings

import numpy as np
from sklearn.datasets import load_diabetes

import egflow
from egflow import comparison

problem = egflow.LeastSquares.standardized(*load_diabetes(return_X_y=True))
exact = egflow.elastic_flow(problem, alpha=0.5, t_max=10)


def error(**options):
    series = egflow.elastic_flow(problem, alpha=0.5, method="magnus", t_max=10, **options)
    return comparison.largest_gap(exact, series).size / np.abs(exact.coefs).max()


# Expanding only at events, as printed, warns of the very error that we are here to measure.
warnings.simplefilter("ignore", egflow.PathWarning)

print("Taylor  Magnus  as printed  expanding afresh")
for taylor_order, magnus_order in [(0, 1), (1, 1), (2, 2), (4, 2), (8, 2)]:
    orders = {"taylor_order": taylor_order, "magnus_order": magnus_order}
    printed, afresh = error(reexpand=False, **orders), error(**orders)
    print(f"{taylor_order:6}  {magnus_order:6}  {printed:10.1e}  {afresh:16.1e}")
