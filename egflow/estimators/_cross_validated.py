"""A fit whose α and t are chosen on folds."""

from itertools import count
from typing import Any

from egflow._support.arrays import Indices
from egflow._support.progress import Progress, from_callback
from egflow.estimators._base import Given, LinearEstimator
from egflow.estimators._fitted_path import times_at
from egflow.estimators._folds import Folds, cross_folds, held_out_folds, split_rows
from egflow.estimators._recipe import Recipe
from egflow.estimators._sample import Rows
from egflow.estimators._search import Search, best_point, check_search
from egflow.estimators._threads import single_threaded_blas
from egflow.estimators._warnings import warn_at_end
from egflow.losses import Loss
from egflow.path import explain_best_at_end

DEFAULT_ALPHAS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


class CrossValidated(LinearEstimator):
    cv: Any

    def _fit(
        self, given: Given, held_out: Given | None, groups: Any, progress: Progress | None
    ) -> None:
        rows = self._rows(given)
        recipe, search = self._recipe(self._loss_for(rows)), check_search(self)
        if held_out is not None:
            folds = held_out_folds(rows, recipe.loss, self._validation_rows(held_out, recipe.loss))
        else:
            splits = split_rows(self.cv, rows, self._strata(rows), groups)
            with single_threaded_blas():
                folds = cross_folds(rows, recipe.loss, splits, search.n_threads)
        self._fit_folds(recipe, search, folds, from_callback(progress))

    def _fit_folds(self, recipe: Recipe, search: Search, folds: Folds, progress: Progress) -> None:
        done, total = count(1), folds.n_folds * (len(search.alphas) + 1) + 1
        # With one thread too, so that n_jobs cannot change the order of any sum.
        with single_threaded_blas():
            curves, chosen, training, path = best_point(
                recipe, search, folds, lambda: progress(next(done), total)
            )
            recipe = recipe._replace(tol=float(curves.levels[-1]))
            t = float(times_at(path, curves.levels)[chosen[1]])
            self._keep(recipe, folds.whole, training, path, t)
        self.cv_curves_, self.level_ = curves, float(curves.levels[chosen[1]])
        self.cv_loss_ = float(curves.mean[chosen])
        self.cv_loss_se_ = float(curves.standard_error[chosen])
        first_loss = float(curves.mean[0, 0])
        self.cv_score_ = 1 - self.cv_loss_ / first_loss if first_loss > 0 else 0.0
        progress(total, total)
        if curves._is_end(*chosen) or 0 < t == path.times[-1]:
            warn_at_end(
                f"The best point is at the end of the path: {explain_best_at_end(path.stop_reason)}"
            )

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
