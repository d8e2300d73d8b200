"""With Σ = I, each coefficient at time t is that of an elastic net with a penalty λ_d(t)."""

import numpy as np

import egflow
from egflow import plot, theory

alpha, ols = 0.5, np.array([4.0, -2.5, 1.0])
problem = egflow.LeastSquares.from_moments(np.eye(3), ols)
flow = egflow.elastic_flow(problem, alpha)

coefs = flow(1.5)
penalties = theory.matching_penalty(ols, coefs, alpha)
net = egflow.elastic_net(problem, alpha, lambdas=penalties)
print("the flow at t = 1.5:     ", coefs)
print("each variable's penalty: ", penalties)
print("the net at that penalty: ", net.coefs.diagonal())

# The same flow as formulas in t.
print(theory.isotropic_flow(ols, alpha).coefs[0])

plot.save(plot.penalty_against_time(flow), "isotropy.png")
