"""A fit whose α and t are chosen on folds."""

from collections.abc import Callable
from itertools import count
from typing import Any

from egflow._support.arrays import Indices
from egflow._support.progress import Progress, from_callback
from egflow.estimators._base import Given, LinearEstimator
from egflow.estimators._fitted_path import times_at
from egflow.estimators._folds import Folds, cross_folds, held_out_folds, split_rows
from egflow.estimators._recipe import Recipe
from egflow.estimators._sample import Rows
from egflow.estimators._scoring import check_scoring_parameter, measure_for
from egflow.estimators._search import DEFAULT_ALPHAS as DEFAULT_ALPHAS
from egflow.estimators._search import Contest, Search, best_point, check_search
from egflow.estimators._separation import mark_if_separable
from egflow.estimators._threads import single_threaded_blas
from egflow.estimators._unforeseeable import without_the_unforeseeable
from egflow.estimators._verdict import cv_score, warn_of_choice
from egflow.estimators._warnings import warn_of_folds
from egflow.losses import Loss


class CrossValidated(LinearEstimator):
    cv: Any

    def _fit(
        self, given: Given, held_out: Given | None, groups: Any, progress: Progress | None
    ) -> None:
        rows = self._rows(given)
        recipe, search = self._recipe(self._loss_for(rows)), check_search(self)
        if held_out is not None:
            if groups is not None:
                warn_of_folds("groups is ignored, since X_val and y_val take the place of cv.")
            validation, splits = self._validation_rows(held_out, recipe.loss), []
            folds = held_out_folds(rows, recipe.loss, validation)
        else:
            splits = split_rows(self.cv, rows, self._strata(rows), groups)
            with single_threaded_blas():
                folds = cross_folds(rows, recipe.loss, splits, search.n_threads)
        folds = without_the_unforeseeable(folds, recipe, splits)

        def held(k: int) -> Rows:
            return rows.take(splits[k][1]) if splits else validation

        self._fit_folds(recipe, search, folds, from_callback(progress), held)

    def _fit_folds(
        self,
        recipe: Recipe,
        search: Search,
        folds: Folds,
        progress: Progress,
        held: Callable[[int], Rows] | None = None,
    ) -> None:
        """`held` gives a fold's validation rows, where `folds` has only their moments."""
        check_scoring_parameter(search.scoring, has_rows=held is not None)
        contest = Contest(folds, held, measure_for(self, search.scoring, recipe.loss))
        done, total = count(1), folds.n_folds * (len(search.alphas) + 1) + 1
        # With one thread too, so that n_jobs cannot change the order of any sum.
        with single_threaded_blas():
            best = best_point(recipe, search, contest, lambda: progress(next(done), total))
            curves, chosen, training, path, last_level = best
            recipe = recipe._replace(tol=last_level)
            t = float(times_at(path, curves.levels)[chosen[1]])
            if curves._is_end(*chosen) or t == path.times[-1]:  # elsewhere it does no harm
                mark_if_separable(path, training.bounds)
            self._keep(recipe, folds.whole, training, path, t, curves.relax)
            self.cv_score_ = cv_score(recipe, search, contest, best)
        self.cv_curves_, self.level_ = curves, float(curves.levels[chosen[1]])
        self.cv_loss_ = float(curves.mean[chosen])
        self.cv_loss_se_ = float(curves.standard_error[chosen])
        progress(total, total)
        warn_of_choice(recipe, search, folds.whole, best, t)

    def _validation_rows(self, held_out: Given, loss: Loss) -> Rows:
        return self._rows(held_out, "_val")

    def _strata(self, rows: Rows) -> Indices | None:
        """The labels that an integer `cv` spreads evenly over the folds."""
        return None


def validation_set(given: Given) -> Given | None:
    if given.X is not None and given.y is not None:
        return given
    if any(part is not None for part in given):
        raise ValueError("a validation set needs both X_val and y_val")
    return None
