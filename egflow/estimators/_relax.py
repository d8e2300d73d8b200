"""Blending a path's models with the unshrunk fits of their variables."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from egflow._support.arrays import Floats, Indices
from egflow._support.checks import check_number
from egflow.estimators._fitted_path import READING_TOL
from egflow.estimators._sample import Models, Rows
from egflow.estimators._units import Training
from egflow.estimators._unshrunk import unshrunk_fit, unshrunk_fits, variables_of
from egflow.estimators._warnings import warn_at_end
from egflow.path import Path

BLENDS = np.linspace(0, 1, 5)  # the shares of the unshrunk fit that cross-validation tries


class Candidates(NamedTuple):
    """m models of a path and, if they come with their unshrunk fits, each of `BLENDS` of both."""

    shrunk: Models
    unshrunk: Models | None = None

    @property
    def n_blends(self) -> int:
        return 1 if self.unshrunk is None else len(BLENDS)

    def part(self, chosen: slice) -> "Candidates":
        return Candidates(*(_take(models, chosen) for models in self if models is not None))

    def blends(self, shares: Floats = BLENDS) -> Iterator[Models]:
        """The models of each of `shares`, the first being 0."""
        yield self.shrunk
        if self.unshrunk is not None:
            yield from (_blend(self.shrunk, self.unshrunk, share) for share in shares[1:])

    def predictions(self, rows: Rows) -> Floats:
        """Linear predictions, blend after blend: shape (blends · m, n), or (blends · m, K, n)."""
        first = rows.predictions(self.shrunk)
        if self.unshrunk is None:
            return first
        blended = np.multiply.outer(BLENDS, rows.predictions(self.unshrunk) - first)
        blended += first
        return np.asarray(blended.reshape(-1, *first.shape[1:]))


def check_blend(relax: object) -> float:
    """The plain estimators' `relax`: the share of the unshrunk fit."""
    share = float(relax) if isinstance(relax, bool | np.bool_) else check_number("relax", relax)
    if not 0 <= share <= 1:
        raise ValueError(f"relax must be between 0 and 1, not {share:g}")
    return share


def relaxed_model(training: Training, path: Path, t: float, share: float) -> Models:
    """The model at `t`, moved by `share` of the way to the unshrunk fit of its variables."""
    coefs = path([t])
    model = training.models(coefs)
    if not (share and coefs.any()):
        return model
    fit = unshrunk_fit(training, variables_of(training, coefs)[0])
    if fit.separable:
        warn_at_end(
            "The model's variables separate the classes, so the unshrunk fit that relax blends in "
            "has no minimum. It was stopped once its loss had fallen to a thousandth; the "
            "probabilities are overconfident."
        )
    elif not fit.settled:
        warn_at_end("The unshrunk fit that relax blends in stopped short of its minimum.")
    return _blend(model, training.models(fit.coefs[None]), share)


def relaxed_candidates(training: Training, coefs: Floats) -> Iterator[Candidates]:
    """The rows of `coefs` in order: those with an unshrunk fit worth trying, then the rest."""
    models, supports = training.models(coefs, READING_TOL), variables_of(training, coefs)
    is_new = np.append(True, (supports[1:] != supports[:-1]).any(axis=1))
    fits = unshrunk_fits(training, supports[is_new])
    places = np.cumsum(is_new) - 1
    count = int(np.searchsorted(places, len(fits)))
    if count:
        unshrunk = _take(training.models(fits, READING_TOL), places[:count])
        yield Candidates(_take(models, slice(count)), unshrunk)
    if count < len(coefs):
        yield Candidates(_take(models, slice(count, None)))


def _blend(shrunk: Models, unshrunk: Models, share: float) -> Models:
    # In this form a coefficient that both have at a bound stays exactly there.
    blended = (a + share * (b - a) for a, b in zip(shrunk, unshrunk, strict=True))
    return unshrunk if share == 1 else Models(*blended)


def _take(models: Models, chosen: slice | Indices) -> Models:
    return Models(models.coefs[chosen], models.intercepts[chosen])
