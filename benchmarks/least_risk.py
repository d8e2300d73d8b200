"""The elastic flow's least risk over the elastic net's, on the paper's block designs.

Each design is a draw of X and β. On it, both methods meet the same responses, and each takes the
point of its grid with the least mean loss. Designs are independent, and give the standard errors.
"""

import numpy as np

from egflow.comparison import risk
from egflow.experiments._cases import NOISE, Blocks

SIZES, ALPHAS = (50, 100, 200), (0.1, 0.5, 0.9)
N_DESIGNS, N_RESPONSES = 12, 10


def covariance(case):
    is_true = np.arange(case.p) < case.n_true
    matrix = np.where(is_true[:, None] == is_true, case.within, case.between)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def log_ratio(report, case, alpha, repetition):
    split, least = case.draw(0, repetition), {}
    settings = {"metric": covariance(case), "n_draws": N_RESPONSES, "seed": repetition}
    grids = {"flow": np.geomspace(0.05, 3, 60) / (1 - alpha), "net": np.geomspace(10, 0.05, 40)}
    for method, grid in grids.items():
        curve = risk(split.train.X, split.truth, NOISE, alpha, method, at=grid, **settings).risk
        is_inside = 0 < curve.argmin() < len(grid) - 1
        report.require(is_inside, f"{case.key}, α = {alpha}: the {method}'s grid is too short")
        least[method] = curve.min()
    return np.log(least["flow"] / least["net"])


def run(report, options):
    report.header("Data", *(f"α = {alpha}" for alpha in ALPHAS))
    for p in SIZES:
        cells = []
        for alpha in ALPHAS:
            logs = [log_ratio(report, Blocks(p, p // 2), alpha, k) for k in range(N_DESIGNS)]
            ratio = np.exp(np.mean(logs))
            cells.append(f"{ratio:.3f} ± {ratio * np.std(logs, ddof=1) / np.sqrt(N_DESIGNS):.3f}")
        report.row(f"100 × {p}", *cells)
