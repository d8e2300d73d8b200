"""The flags of `egflow fit` as an estimator's parameters, and its messages in terms of flags."""

from dataclasses import dataclass
from typing import Any

from egflow._support.messages import Parameter, render
from egflow.cli._common import as_flag
from egflow.estimators import (
    ElasticGradientClassifierCV,
    ElasticGradientRegressorCV,
    ElasticGradientRegressorIC,
)
from egflow.tables import TrainingTable, level_of, listed

# Pairs of a column or a class and its value. The name None stands for all.
Named = tuple[tuple[str | None, Any], ...]

# The flag for each of the estimators' parameters, or for one setting of it.
_FLAGS = {
    Parameter("always_include"): "--include",
    Parameter("class_weight"): "--class-weight",
    Parameter("criterion"): "--criterion",
    Parameter("fit_intercept", False): "--no-intercept",
    Parameter("lower_bounds"): "--lower-bound",
    Parameter("max_features"): "--max-features",
    Parameter("momentum"): "--momentum",
    Parameter("noise_variance"): "--noise-variance",
    Parameter("penalty_factors"): "--penalty-factor",
    Parameter("positive"): "--positive",
    Parameter("relax"): "--relax",
    Parameter("rule"): "--rule",
    Parameter("scoring"): "--scoring",
    Parameter("solver"): "--solver",
    Parameter("standardize", False): "--no-standardize",
    Parameter("step"): "--step",
    Parameter("step", "auto"): "no --step",
    Parameter("unpenalized_refit"): "--refit",
    Parameter("upper_bounds"): "--upper-bound",
}


@dataclass(frozen=True, kw_only=True)
class Selection:
    """How the model is to be chosen."""

    alphas: tuple[float, ...] = ()  # none for the estimator's own
    folds: int = 5
    seed: int = 0
    rule: str = "min"
    solver: str = "descent"
    always_include: tuple[str, ...] = ()  # names of columns
    max_features: int | None = None
    unpenalized_refit: bool = False
    n_jobs: int | None = None
    relax: bool = False
    scoring: str | None = None
    positive: bool = False
    lower_bounds: Named = ()
    upper_bounds: Named = ()
    penalty_factors: Named = ()
    class_weight: Named = ()
    no_intercept: bool = False
    no_standardize: bool = False
    step: float | None = None
    momentum: float = 0.0
    criterion: str | None = None  # none for cross-validation
    noise_variance: float | None = None


def estimator_for(table: TrainingTable, selection: Selection) -> Any:
    included = set(table.variables_from(selection.always_include))
    settings: dict[str, Any] = {
        "always_include": [at in included for at in range(len(table.variables))],
        "max_features": selection.max_features,
        "unpenalized_refit": selection.unpenalized_refit,
        "positive": selection.positive,
        "lower_bounds": _by_variable(table, selection.lower_bounds),
        "upper_bounds": _by_variable(table, selection.upper_bounds),
        "penalty_factors": _by_variable(table, selection.penalty_factors),
        "fit_intercept": not selection.no_intercept,
        "standardize": not selection.no_standardize,
        "step": selection.step or "auto",
        "momentum": selection.momentum,
    }
    if selection.alphas:
        settings["alphas"] = selection.alphas
    if selection.criterion:
        if table.family != "gaussian":
            raise ValueError(f"--criterion is for the gaussian family, not {table.family}.")
        return ElasticGradientRegressorIC(
            criterion=selection.criterion, noise_variance=selection.noise_variance, **settings
        )
    settings |= {name: getattr(selection, name) for name in ("rule", "n_jobs", "relax", "scoring")}
    if selection.solver != "descent" and table.family != "gaussian":
        raise ValueError(f"--solver flow is for the gaussian family, not {table.family}.")
    if table.classes:
        weights = _class_weight(table.classes.levels, selection.class_weight)
        return ElasticGradientClassifierCV(class_weight=weights, **settings)
    if selection.class_weight:
        raise ValueError(f"--class-weight is for classes, not the {table.family} family.")
    return ElasticGradientRegressorCV(loss=table.family, solver=selection.solver, **settings)


def in_flags(problem: BaseException | str, table: TrainingTable) -> str:
    """An estimator's error or warning, with flags for its parameters and names for its columns."""
    return render(problem, _flag, lambda column: repr(table.variables[column.position]))


def _flag(parameter: Parameter) -> str:
    return _FLAGS.get(parameter) or as_flag(parameter, _FLAGS.get(Parameter(parameter.name)))


def _by_variable(table: TrainingTable, pairs: Named) -> dict[int, float] | None:
    """A value for one column overrides that for all, in whichever order they come."""
    values: dict[int, float] = {}
    for name, value in sorted(pairs, key=lambda pair: pair[0] is not None):
        indices = range(len(table.variables)) if name is None else table.variables_from([name])
        values |= dict.fromkeys(indices, float(value))
    return values or None


def _class_weight(classes: tuple[str, ...], pairs: Named) -> str | dict[int, float] | None:
    names = [None if name is None else level_of(name) for name, _ in pairs]
    if None in names:
        if len(pairs) > 1:
            raise ValueError("--class-weight takes either balanced or weights by class.")
        return "balanced"
    if unknown := [name for name in names if name not in classes]:
        raise ValueError(f"--class-weight names {unknown[0]!r}; the classes are {listed(classes)}.")
    return {classes.index(n or ""): w for n, (_, w) in zip(names, pairs, strict=True)} or None
