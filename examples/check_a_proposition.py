"""Proposition 1 on your own data: a step below its bound never raises the loss."""

import numpy as np
from sklearn.datasets import make_regression

import egflow
from egflow import theory

X, y = make_regression(n_samples=80, n_features=12, effective_rank=4, noise=1, random_state=0)
problem, alpha = egflow.LeastSquares.standardized(X, y), 0.5  # put your own X and y here

flow = egflow.elastic_flow(problem, alpha, tol=1e-3)
print(theory.certify(problem, flow))

rises = {1: 0, 100: 0}
for coefs in flow(np.linspace(0, flow.times[-1], 200)):
    gradient = problem.gradient(coefs)
    large = np.abs(gradient) >= alpha * np.abs(gradient).max()
    direction = large * (alpha * np.sign(gradient) + (1 - alpha) * gradient)
    bound = theory.sharp_step_bound(gradient, alpha, problem.largest_eigenvalue)
    for multiple in rises:
        rises[multiple] += problem.loss(coefs - multiple * bound * direction) > problem.loss(coefs)

for multiple, count in rises.items():
    print(f"{multiple:3} times the bound raises the loss at {count} of 200 points")
