"""Descent approaches the flow as its step shrinks, and at first order."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes

import egflow
from egflow import comparison, plot

X, y = load_diabetes(return_X_y=True, as_frame=True)
problem = egflow.LeastSquares.standardized(X, y)

flow = egflow.elastic_flow(problem, alpha=0.5, t_max=10)
descent = egflow.elastic_descent(problem, alpha=0.5, step=0.05, t_max=10)
study = comparison.convergence(flow, steps=[1e-2, 1e-3, 1e-4, 1e-5])
print(f"largest gap at step 0.05: {comparison.largest_gap(flow, descent).size:.2f}")
print(f"observed order of convergence: {study.order:.2f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
plot.coefficients([flow, descent], against="time", ax=left)
plot.convergence(study, ax=right)
figure.savefig("flow_against_descent.png")
