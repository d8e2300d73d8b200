"""Nine paths against the elastic net.

Each peer stops where its defaults say, and egflow then goes at least as far in training loss.
"""

import sys
from contextlib import ExitStack

import numpy as np
from scipy.stats import gmean

import egflow
from benchmarks._data import available, load, load_split
from benchmarks._measure import (
    Ratio,
    digits,
    in_turns,
    milliseconds,
    print_header,
    print_row,
    timer,
    verdict,
)
from benchmarks._peers import Peer, peer_environment

NAMES = ("diabetes", "100 × 50", "100 × 200", "20000 × 80", "2000 × 500", "riboflavin")
ALPHAS = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
TARGET, TARGET_ON_RIBOFLAVIN = 10, 8


def run(python=None):
    python, names = python or peer_environment(), available(*NAMES)
    interpreters = {"enet_path": sys.executable, "adelie": python, "skglm": python}
    print_header(
        "Data", "Peer (fastest mode)", "Explained", "Peer, ms", "egflow, ms", "Ratio",
        "Validation error: peer", "egflow",
    )  # fmt: skip
    with ExitStack() as stack:
        peers = [stack.enter_context(Peer(*entry)) for entry in interpreters.items()]
        results = {name: [compare(name, peer) for peer in peers] for name in names}

    print()
    print_header("Data", "Least ratio", "Steps", "Gap to the flow at α = 0.1", "0.5", "0.9")
    least = {name: min(ratio for ratio, _ in results[name]) for name in names}
    for name in names:
        depths = np.max([depths for _, depths in results[name]], axis=0)
        print_row(name, least[name], *gaps_to_the_flow(name, depths))
    ratios = [ratio.median for ratio in least.values()]
    met = gmean(ratios) >= TARGET and min(ratios) >= 1
    met &= "riboflavin" not in least or least["riboflavin"].median >= TARGET_ON_RIBOFLAVIN
    print(f"\nThe geometric mean is {digits(gmean(ratios))}", end="; ")
    print(f"at least {TARGET}, and {TARGET_ON_RIBOFLAVIN} on riboflavin: {verdict(met)}.\n")
    return met


def compare(name, peer):
    """Print a row; return the ratio of the times, and the share explained at each α."""
    data, (training, validation) = load(name), load_split(name)
    peer.load(data)
    peer.choose_mode()
    nets = peer.paths(ALPHAS)
    depths = [explained(data, net[-1]) for net in nets]
    ours = descend(data, depths)
    for path, depth in zip(ours, depths, strict=True):
        assert explained(data, path(np.inf)) >= depth - 1e-12, "egflow stopped short of its peer"
    theirs, mine = in_turns(
        lambda: peer.seconds(ALPHAS), timer(lambda: descend(data, depths)), budget=2, least=2
    )

    if len(training.y) < len(data.y):  # real data are timed whole, and so fitted again
        peer.load(training)
        nets = peer.paths(ALPHAS)
        ours = descend(training, [explained(training, net[-1]) for net in nets])
    errors = best_error(validation, nets), best_error(validation, [path.coefs for path in ours])
    ratio = Ratio.of(theirs, mine)
    print_row(
        name, f"{peer.library} ({peer.mode})", f"{np.median(depths):.2%}", milliseconds(theirs),
        milliseconds(mine), ratio, *(digits(error, 4) for error in errors),
    )  # fmt: skip
    return ratio, depths


def descend(data, depths):
    problem = egflow.LeastSquares(*data)
    return [
        egflow.elastic_descent(problem, alpha, max_explained=depth)
        for alpha, depth in zip(ALPHAS, depths, strict=True)
    ]


def explained(data, coefs):
    return 1 - np.sum((data.y - data.X @ coefs) ** 2) / np.sum(data.y**2)


def best_error(data, paths):
    return min(np.mean((coefs @ data.X.T - data.y) ** 2, axis=1).min() for coefs in paths)


def gaps_to_the_flow(name, depths):
    """The range of the number of steps, then max|descent − flow| / max|flow| for three α."""
    paths, gaps = descend(load(name), depths), []
    for path, depth in zip(paths[::4], depths[::4], strict=True):
        flow = egflow.elastic_flow(path.problem, path.alpha, max_explained=depth)
        knots = np.minimum(path.times, flow.times[-1])
        times = np.append(knots, (knots[1:] + knots[:-1]) / 2)
        exact = flow(times)
        gaps.append(f"{np.abs(path(times) - exact).max() / np.abs(exact).max():.1%}")
    steps = [path.n_steps for path in paths]
    return f"{min(steps)}–{max(steps)}", *gaps
