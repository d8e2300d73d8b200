"""Pictures of a fitted estimator: its path and the curves by which it was chosen."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from egflow._support.arrays import Floats
from egflow.plot._axis import Labels, label_variables
from egflow.plot._style import (
    MUTED,
    add_legend,
    axes_or_new,
    colors_for,
    draw_variables,
    ink,
    label_ends,
    line_width,
    prominent,
    setting,
)
from egflow.plot._text import plain

_LEVEL = "level: fraction of the largest gradient left"


def fitted_path(
    estimator: Any,
    *,
    names: Sequence[str] | None = None,
    ax: Axes | None = None,
    classes: Sequence[str] | None = None,
    labels: Labels = None,
) -> Axes:
    """The coefficients of a fitted estimator against t, with its own t marked.

    Each is multiplied by its column's standard deviation, so that they can be compared. The ten
    largest in the fitted model are named. `names` replaces the names that the estimator saw,
    and `classes` its ``classes_``. A relaxed model lies off the path, and its coefficients are
    drawn as dots. `labels` is as in `coefficients`.

    Examples
    --------
    >>> import egflow
    >>> from sklearn.datasets import make_regression
    >>> X, y = make_regression(30, 3, noise=20, random_state=0)
    >>> ax = fitted_path(egflow.ElasticGradientRegressor().fit(X, y), names=["a", "b", "c"])
    """
    path = _fitted(estimator, "path_", "estimator")
    p = len(path.scale)
    names = path.names if names is None else list(names)
    if len(names) != p:
        raise ValueError(f"names has {len(names)} entries for {p} variables")
    relax, model = getattr(estimator, "relax_", 0.0), np.ravel(estimator.coef_)
    moved = np.unique(path.sparse_coefs.indices)
    if relax:  # a relaxed variable has a coefficient in every class
        moved = np.union1d(moved, np.flatnonzero(model))
    values = path.sparse_coefs[:, moved].toarray() * path.scale[moved % p]
    # The path as a whole decides the order only among variables that the model leaves out.
    chosen = prominent(np.vstack([values[path.times == estimator.t_], 1e-9 * values]))
    shown = label_variables(labels, names, moved[chosen] % p)
    if path.intercepts.ndim == 2:
        known = list(estimator.classes_ if classes is None else classes)
        if len(known) != len(estimator.classes_):
            raise ValueError(f"classes has {len(known)} entries for {len(estimator.classes_)}")
        shown = [
            f"{name} ({plain(known[d // p])})" for name, d in zip(shown, moved[chosen], strict=True)
        ]

    ax = axes_or_new(ax)
    ax.axhline(0, color=MUTED, lw=0.6)
    draw_variables(ax, path.times, values, chosen)
    ax.axvline(estimator.t_, color=ink(), lw=line_width(0.7), ls="--")
    if 0 < 10 * estimator.t_ < path.times[-1]:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(estimator.t_)))
    ax.set_xlim(0, path.times[-1] or 1.0)
    ax.set(xlabel="training time $t$", ylabel="coefficient per standard deviation")
    title = rf"Path at $\alpha$ = {estimator.alpha_:g}, stopped at $t$ = {estimator.t_:.3g}"
    if relax:
        title += f", relaxed by {relax:g} (dots)"
        dots = model[moved] * path.scale[moved % p]
        colors = dict(zip(chosen, colors_for(chosen), strict=True))
        kept = np.flatnonzero(dots)
        shades = [colors.get(k, MUTED) for k in kept]
        ax.scatter(np.full(len(kept), estimator.t_), dots[kept], 28, shades, ec="white", zorder=5)
    ax.set_title(title, loc=setting("axes.titlelocation", "left"), wrap=True)
    label_ends(ax, values[-1, chosen], shown, colors_for(chosen))
    return ax


def validation_curves(estimator: Any, *, ax: Axes | None = None) -> Axes:
    """The validation loss along the path for each α of a fitted CV estimator.

    The chosen α is drawn with its standard error, and the chosen point is marked. Training runs
    from left to right, by the fraction of the largest gradient that is left. With ``relax`` the
    curves are those of the chosen blend, and a dashed one shows the chosen α without relaxing. Each
    curve is drawn only as far as its paths were followed.

    Examples
    --------
    >>> import egflow
    >>> from sklearn.datasets import make_regression
    >>> X, y = make_regression(30, 3, noise=20, random_state=0)
    >>> ax = validation_curves(egflow.ElasticGradientRegressorCV(cv=2).fit(X, y))
    """
    curves = _fitted(estimator, "cv_curves_", "CV estimator")
    chosen = int(np.argmax(curves.alphas == estimator.alpha_))
    ax = axes_or_new(ax)
    ends = curves.times.sum(axis=2).argmax(axis=1) + 1  # where the last fold of each α ends
    for k, alpha in enumerate(curves.alphas):
        _draw_curve(ax, curves.levels[: ends[k]], curves.mean[k, : ends[k]], alpha, k == chosen)
    followed = slice(ends[chosen])
    tried = np.flatnonzero(np.isfinite(curves.mean[chosen, followed]))
    mean, error = curves.mean[chosen, tried], curves.standard_error[chosen, tried]
    color = colormaps["viridis"](0.9 * estimator.alpha_)
    band = curves.levels[tried], mean - error, mean + error
    ax.fill_between(*band, color=color, alpha=0.15, lw=0)
    if curves.relax:
        unrelaxed = curves.blend_losses[0, chosen, followed] @ curves.shares
        ax.plot(curves.levels[followed], unrelaxed, "--", color=color, label="not relaxed")
    _mark_choice(ax, estimator.level_, estimator.cv_loss_)

    # An overfitted end can be so high that it would flatten the part that matters.
    low, high = (mean - error)[mean.argmin()], max(2 * mean[0] - mean.min(), mean[0] + error[0])
    if 0 < 10 * low < mean[0]:
        ax.set(yscale="log", ylim=(0.9 * low, high))
    elif low < high < ax.get_ylim()[1]:
        ax.set_ylim(low - 0.05 * (high - low), high)
    lowest = curves.levels[ends.max() - 1 or -1]
    ax.set(xscale="log", xlim=(1, lowest), ylabel=f"validation {curves.metric}")
    ax.set_xlabel(_LEVEL, wrap=True)
    blend = "" if curves.blend_losses is None else f" relaxed by {curves.relax:g}"
    ax.set_title(
        f"Validation loss{blend}, ± one standard error",
        loc=setting("axes.titlelocation", "left"),
        wrap=True,
    )
    add_legend(ax, ncols=2)
    return ax


def criterion_curves(estimator: Any, *, ax: Axes | None = None) -> Axes:
    """The criterion along the path for each α of a fitted `ElasticGradientRegressorIC`.

    The axes are as in `validation_curves`. The curves jump where the degrees of freedom do.

    Examples
    --------
    >>> import egflow
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> ax = criterion_curves(egflow.ElasticGradientRegressorIC([0.5]).fit(X, y))
    """
    curves = _fitted(estimator, "criterion_curves_", "IC estimator")
    ax, name = axes_or_new(ax), curves.label
    for alpha, values in zip(curves.alphas, curves.values, strict=True):
        if not np.isnan(values[1:]).all():  # a path may end at its start
            _draw_curve(ax, curves.levels, values, alpha, alpha == estimator.alpha_)
    _mark_choice(ax, estimator.level_, estimator.criterion_value_)

    # The pole of AICc would flatten the part that matters.
    low, start = estimator.criterion_value_, curves.values[0, 0]
    if low < start:
        ax.set_ylim(low - 0.05 * (start - low), start + 0.3 * (start - low))
    last = np.flatnonzero(~np.isnan(curves.values).all(axis=0))[-1]
    ax.set(xscale="log", xlim=(1, curves.levels[last or -1]), ylabel=name)
    ax.set_xlabel(_LEVEL, wrap=True)
    title = f"{name}, least at {estimator.df_:.1f} degrees of freedom"
    ax.set_title(title, loc=setting("axes.titlelocation", "left"), wrap=True)
    add_legend(ax, ncols=2)
    return ax


def _draw_curve(ax: Axes, levels: Floats, values: Floats, alpha: float, is_chosen: bool) -> None:
    color, label = colormaps["viridis"](0.9 * alpha), rf"$\alpha$ = {alpha:g}"
    width, layer = (line_width(1.6), 3) if is_chosen else (line_width(0.6), 2)
    ax.plot(levels, values, color=color, lw=width, zorder=layer, label=label)


def _mark_choice(ax: Axes, level: float, value: float) -> None:
    ax.plot(level, value, "o", color=ink(), mec="white", zorder=4, label="chosen")


def _fitted(estimator: Any, attribute: str, kind: str) -> Any:
    if not hasattr(estimator, attribute):
        raise ValueError(f"expected a fitted egflow {kind}, not {estimator!r}")
    return getattr(estimator, attribute)
