"""Small problems whose columns depend on each other, exactly or nearly, as real columns do.

Each of `FAMILIES` takes a random generator and returns centred X and y. About a third of the
problems are standardised. The rest keep their units, in which a total is the plain sum of its
parts: only then does α = ½ or ⅓ put several variables on the threshold together.
"""

from functools import wraps
from itertools import combinations

import numpy as np

FAMILIES = []
_SHARE_STANDARDISED = 1 / 3


def family(design):
    """Register a function that draws columns, and make it return a whole problem."""

    @wraps(design)
    def problem(rng):
        X = np.empty((0, 0))
        while X.shape[1] < 2:
            X = np.column_stack(design(rng)).astype(float)
            X = X[:, np.ptp(X, axis=0) > 0]
        X = X[:, rng.permutation(X.shape[1])]  # so that no solver gains from the order
        y = _response(rng, X)
        X = X - X.mean(axis=0)
        return X / (X.std(axis=0) if rng.random() < _SHARE_STANDARDISED else 1), y - y.mean()

    FAMILIES.append(problem)
    return problem


def _response(rng, X):
    n, p = X.shape
    if n < 8 and not (X % 1).any():  # whole numbers make gradients tie
        return rng.integers(-4, 5, n).astype(float)
    effects = rng.normal(size=p) * (rng.random(p) < rng.choice([0.5, 1]))
    return X @ effects + rng.choice([0.3, 1]) * rng.normal(size=n)


def _measures(rng, count, n=None):
    """Columns of unequal spread that share a factor of random strength."""
    n = n or rng.integers(20, 50)
    common = rng.choice([0, 0.5, 1]) * rng.normal(size=n)
    return [np.exp(rng.uniform(-0.6, 0.6)) * (common + rng.normal(size=n)) for _ in range(count)]


def _with_others(rng, *columns):
    """The columns, and up to two unrelated ones."""
    return [*columns, *_measures(rng, rng.integers(3), len(columns[0]))]


def _codes(rng, levels, n):
    """A factor's level in each row: balanced, or with unequal frequencies."""
    if rng.random() < 0.5:
        return rng.permutation(n) % levels
    return rng.choice(levels, n, p=rng.dirichlet(np.full(levels, 4)))


def _indicators(codes):
    return [codes == level for level in np.unique(codes)]


def _crossed(rng):
    """The levels of two factors: every cell twice, or as many rows drawn at random."""
    shape = rng.integers(2, 4), rng.integers(2, 5)
    cells = np.arange(2 * np.prod(shape)) // 2
    return np.unravel_index(cells if rng.random() < 0.5 else rng.choice(cells, len(cells)), shape)


@family
def total_of_two(rng):
    parts = _measures(rng, 2)
    return _with_others(rng, *parts, sum(parts))


@family
def total_of_three(rng):
    parts = _measures(rng, 3)
    return _with_others(rng, *parts, sum(parts))


@family
def total_of_four(rng):
    parts = _measures(rng, 4)
    return _with_others(rng, *parts, sum(parts))


@family
def separate_totals(rng):
    parts = _measures(rng, rng.integers(4, 7))
    return [*parts, sum(parts[:2]), sum(parts[2:])]


@family
def subtotals(rng):
    parts = _measures(rng, rng.integers(4, 6))
    return [*parts, sum(parts[:2]), sum(parts[2:]), sum(parts)]


@family
def overlapping_totals(rng):
    parts = _measures(rng, rng.integers(3, 5))
    pairs = rng.permutation(list(combinations(parts, 2)))[: rng.integers(2, 5)]
    return [*parts, *pairs.sum(axis=1)]


@family
def differences(rng):
    """Two or three visits, and the changes between them."""
    visits = np.cumsum(_measures(rng, rng.integers(2, 4)), axis=0)
    return _with_others(rng, *visits, *(after - first for first, after in combinations(visits, 2)))


@family
def means(rng):
    parts = _measures(rng, rng.integers(2, 5))
    total = [sum(parts)] if rng.random() < 0.3 else []
    return _with_others(rng, *parts, sum(parts) / len(parts), *total)


@family
def other_units(rng):
    columns = _measures(rng, rng.integers(2, 5))
    factors = rng.choice([2, 1 / 2, 3, 1 / 3, 4, 5, 1, -1, -2], rng.integers(1, 4))
    return [*columns, *(factor * columns[rng.integers(2)] for factor in factors)]


@family
def shares(rng):
    parts = rng.dirichlet(rng.uniform(0.3, 2, rng.integers(2, 6)), rng.integers(20, 50))
    return _with_others(rng, *parts.T)


@family
def one_factor(rng):
    return _with_others(rng, *_indicators(_codes(rng, rng.integers(2, 7), 36)))


@family
def two_factors(rng):
    first, second = _crossed(rng)
    return _with_others(rng, *_indicators(first), *_indicators(second))


@family
def interactions(rng):
    first, second = _crossed(rng)
    return [*_indicators(first), *_indicators(second), *_indicators(10 * first + second)]


@family
def slopes_by_level(rng):
    """A measure, a factor, and the measure within each level."""
    levels = _indicators(_codes(rng, rng.integers(2, 5), 36))
    (measure,) = _measures(rng, 1, 36)
    return [measure, *levels, *(measure * level for level in levels)]


@family
def nested_factors(rng):
    towns = _codes(rng, rng.integers(4, 9), 48)
    return _with_others(rng, *_indicators(towns), *_indicators(towns // rng.integers(2, 4)))


@family
def thermometer(rng):
    """An ordered factor, coded both by "equal to" and by "at least"."""
    grades = _codes(rng, rng.integers(3, 6), 60)
    return _with_others(rng, *_indicators(grades), *(grades >= g for g in np.unique(grades)[1:]))


@family
def age_period_cohort(rng):
    age, period = _crossed(rng)
    if rng.random() < 0.5:
        return _with_others(rng, age, period, period - age)
    return [*_indicators(age), *_indicators(period), *_indicators(period - age)]


@family
def paired_comparisons(rng):
    """A row for each match: +1 for the home team and −1 for the visitors."""
    teams = np.eye(rng.integers(3, 7))
    matches = np.array([home - away for home, away in combinations(teams, 2)])
    if rng.random() < 0.5:
        return list(np.r_[matches, -matches].T)
    return list((rng.choice(matches, 20) * rng.choice([-1, 1], (20, 1))).T)


@family
def wide_with_copies(rng):
    n = rng.integers(4, 9)
    columns = _measures(rng, n + rng.integers(5), n)
    return [*columns, *(rng.choice([1, -1]) * x for x in rng.choice(columns, rng.integers(1, 5)))]


@family
def few_integers(rng):
    reach = rng.integers(1, 3)
    return list(rng.integers(-reach, reach + 1, (rng.integers(3, 9), rng.integers(3, 8))))


@family
def few_binary(rng):
    return list(rng.integers(2, size=(rng.integers(3, 11), rng.integers(4, 8))))


@family
def mirrored_integers(rng):
    """Few rows of small integers, each beside its negative, so that centring changes nothing."""
    rows = rng.integers(-1, 2, (rng.integers(3, 9), rng.integers(2, 4)))
    return list(np.c_[rows, -rows])


@family
def rounded_copy(rng):
    columns = _measures(rng, rng.integers(2, 7))
    return [*columns, columns[0].round(rng.integers(5, 13))]


@family
def float32_copy(rng):
    columns = _measures(rng, rng.integers(2, 7))
    return [*columns, columns[0].astype(np.float32)]


@family
def float32_total(rng):
    parts = np.array(_measures(rng, rng.integers(2, 5)), dtype=np.float32)
    return _with_others(rng, *parts, parts.sum(axis=0))


@family
def nearly_singular(rng):
    """Hardly more rows than columns, or columns that are two factors and a little noise."""
    p = rng.integers(4, 11)
    if rng.random() < 0.5:
        n = p + rng.integers(1, 4)
        return list(_measures(rng, p, n) + 1.5 * rng.normal(size=n))
    factors = rng.normal(size=(p, 2)) @ rng.normal(size=(2, 30))
    return list(factors + 10 ** rng.uniform(-3, -1) * rng.normal(size=(p, 30)))
