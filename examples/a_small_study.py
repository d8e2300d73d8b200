"""A small study: a new rule, its gap to the flow, a conjecture refuted, and a figure for print."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
from mpmath import iv

import egflow
from egflow import comparison, plot, theory

ALPHA = 0.5
problem = egflow.LeastSquares.from_moments(
    [[1, 0.6, 0.2], [0.6, 1, 0.3], [0.2, 0.3, 1]], [3, 1.2, 1.4]
)
flow = egflow.elastic_flow(problem, ALPHA, t_max=3)


# 1. A new rule: Algorithm 1 with a ramp in place of its switch, so that it does not chatter.
def ramp(gradient, alpha, width=0.05):
    excess = np.abs(gradient) / np.abs(gradient).max() - alpha
    weights = np.clip(0.5 + excess / width, 0, 1)
    return weights * (alpha * np.sign(gradient) + (1 - alpha) * gradient)


# 2. Its gap to the flow. Unlike that of Algorithm 1, it levels off, since the ramp has a width.
steps = [0.1, 0.03, 0.01, 0.003, 0.001]
standard = comparison.convergence(flow, steps)
paths = [egflow.elastic_descent(problem, ALPHA, step, flavor=ramp, t_max=3) for step in steps]
gaps = [comparison.largest_gap(flow, path).size for path in paths]
for step, own, papers in zip(steps, gaps, standard.gaps, strict=True):
    print(f"step {step:<6} gap of the ramp {own:.4f}, of Algorithm 1 {papers:.4f}")


# 3. A conjecture, and a counterexample in exact numbers.
def no_coefficient_shrinks(path, t, coefs, alpha):
    return coefs * path.velocity(t) >= 0 if 0 < alpha < 1 else None


report = theory.try_claim(no_coefficient_shrinks)
print(report)

# 4. Its proof. A comparison of intervals is True only if it holds for all their points.
enclosed = theory.enclosed_flow(**report.exact)
found = report.counterexample
variable = int(np.argmin(found["coefs"] * found["path"].velocity(found["t"])))
early, late = found["t"], 1.01 * found["t"]
before, after = (abs(enclosed(t)[variable]) for t in (early, late))
assert after < before
print(f"Proved: |β[{variable}]| is {iv.nstr(before, 8)} at t = {early:g},")
print(f"and only {iv.nstr(after, 8)} at t = {late:g}.")

# 5. A figure for one column of a paper.
with matplotlib.rc_context({"font.size": 8}):
    figure, (top, bottom) = plt.subplots(2, figsize=(3.3, 4.6), layout="constrained")
    labels = [r"$\beta_1$", r"$\beta_2$", r"$\beta_3$"]
    plot.coefficients([flow, paths[-1]], against="time", labels=labels, ax=top)
    bottom.loglog(steps, standard.gaps, "o-", label="Algorithm 1")
    bottom.loglog(steps, gaps, "s--", label="ramp")
    bottom.set(xlabel="step", ylabel="largest gap to the flow")
    bottom.legend()
    plot.save(figure, "study.pdf")
