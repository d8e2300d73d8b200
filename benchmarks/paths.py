"""Nine paths against the elastic net.

Each peer stops where its defaults say, and egflow then goes at least as far in training loss.
"""

import sys
from contextlib import ExitStack

import numpy as np
from scipy.stats import gmean

import egflow
from benchmarks._data import available, load, load_split
from benchmarks._measure import Ratio, digits, in_turns, milliseconds, timer
from benchmarks._peers import Peer, peer_environment

NAMES = ("diabetes", "100 × 50", "100 × 200", "20000 × 80", "2000 × 500", "riboflavin")
ALPHAS = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
# Regression limits: the documented figures, less the third by which a ratio varies between runs.
MIN_RATIO, MIN_MEAN_RATIO = 2.0, 4.2


def run(report, options):
    python, names = options.peers or peer_environment(), available(*NAMES)
    interpreters = {"enet_path": sys.executable, "adelie": python, "skglm": python}
    report.header(
        "Data", "egflow, ms", "Speed-up over `enet_path`", "Over adelie", "Over skglm",
        "Validation error: `enet_path`, egflow",
    )  # fmt: skip
    with ExitStack() as stack:
        peers = [stack.enter_context(Peer(*entry)) for entry in interpreters.items()]
        mean = gmean([compare(report, name, peers) for name in names])
    report.sentence(f"Against the closest peer of each row, the geometric mean is {mean:.1f}.")
    report.require(mean >= MIN_MEAN_RATIO, f"the mean speed-up is below {MIN_MEAN_RATIO}")


def compare(report, name, peers):
    """Add a row, and return the least speed-up. The first peer gives the time and the errors."""
    data = load(name)
    ratios, seconds = zip(*(time_beside(peer, data) for peer in peers), strict=True)
    errors = validation_errors(peers[0], *load_split(name))
    report.row(name, milliseconds(seconds[0]), *ratios, ", ".join(digits(e, 4) for e in errors))
    least = min(ratio.median for ratio in ratios)
    report.require(least >= MIN_RATIO, f"{name} has a speed-up below {MIN_RATIO}")
    return least


def time_beside(peer, data):
    """The speed-up over the peer's fastest mode, and egflow's seconds."""
    peer.load(data)
    peer.choose_mode()
    depths = [explained(data, net[-1]) for net in peer.paths(ALPHAS)]
    for path, depth in zip(descend(data, depths), depths, strict=True):
        assert explained(data, path(np.inf)) >= depth - 1e-12, "egflow stopped short of its peer"
    theirs, mine = in_turns(
        lambda: peer.seconds(ALPHAS), timer(lambda: descend(data, depths)), budget=1.5, least=2
    )
    return Ratio.of(theirs, mine), mine


def validation_errors(peer, training, validation):
    """The least over all nine paths: the peer's, and egflow's."""
    peer.load(training)
    nets = peer.paths(ALPHAS)
    ours = descend(training, [explained(training, net[-1]) for net in nets])
    return best_error(validation, nets), best_error(validation, [path.coefs for path in ours])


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
