"""`egflow fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from egflow._support.progress import terminal_bar
from egflow.cli._common import (
    TableArguments,
    check_output,
    json_option,
    print_columns,
    print_json,
    print_notes,
    table_arguments,
)
from egflow.cli._fit_options import selection_options
from egflow.losses import FAMILIES, family_of

if TYPE_CHECKING:
    from egflow.tables import Model, Offset

_NEED_FOLDS = ("folds", "seed", "groups", "rule", "relax", "scoring", "class_weight", "n_jobs")


class _Family(click.Choice[str]):
    """Also takes the names that glmnet and the estimators use."""

    def convert(self, value: Any, param: Any, ctx: Any) -> str:
        family = family_of(value.lower())
        return super().convert(family.name if family in FAMILIES else value.lower(), param, ctx)


@click.command(short_help="Fit a sparse linear model to a table.")
@table_arguments
@click.option(
    "--family",
    type=_Family([family.name for family in FAMILIES]),
    help="The loss.  [default: gaussian for numbers, logistic or multinomial for text]",
)
@click.option("--offset", metavar="COLUMN", help="For poisson: added to the log of the mean.")
@click.option("--exposure", metavar="COLUMN", help="For poisson: its log is the offset.")
@click.option("--groups", metavar="COLUMN", help="Rows that agree in it share a fold.")
@selection_options
@click.option("--out", type=click.Path(path_type=Path), help="Save the model for `egflow predict`.")
@click.option(
    "--plot",
    type=click.Path(path_type=Path),
    help="Draw the path and the curves that chose it (PNG, SVG, PDF, EPS or PGF).",
)
@json_option
def fit(
    table: TableArguments,
    family: str | None,
    offset: str | None,
    exposure: str | None,
    groups: str | None,
    out: Path | None,
    plot: Path | None,
    as_json: bool,
    **selection: Any,
) -> None:
    """Fit a sparse linear model, choosing alpha and t by cross-validation or a criterion.

    FILE is CSV or other text, Parquet or a workbook, plain or compressed; - is standard input.
    Without one, scikit-learn's diabetes data are used.
    """
    from egflow.tables import Roles, TrainingTable, save_model

    _check_criterion(click.get_current_context())
    check_output(out, table=table)
    check_output(plot, (".png", ".svg", ".pdf", ".eps", ".pgf"), table)
    if out is not None and plot is not None and out.resolve() == plot.resolve():
        raise click.UsageError("--out and --plot name the same file.")
    roles = Roles(
        table.target, table.drop, table.categorical, _offset(family, offset, exposure), groups
    )
    training = TrainingTable(
        table.source(), roles, table.options, family or "auto", may_stream=True
    )
    training.scan(terminal_bar)
    print_notes(training.notes)

    # scikit-learn is slow to import, so the file is checked first.
    from egflow.cli._fitting import fit_table
    from egflow.cli._selection import Selection

    model, estimator, notes = fit_table(training, Selection(**selection), terminal_bar)
    print_notes(notes)
    if out is not None:
        save_model(model, out)
        click.echo(f"Wrote {out}", err=True)
    if as_json:
        print_json(_summary(model) | {"notes": training.notes + notes})
    else:
        _print_model(estimator, model)
    if plot is not None:
        _draw(estimator, model, plot)
        click.echo(f"Wrote {plot}", err=True)


def _check_criterion(context: click.Context) -> None:
    """Refuse the options that the way of choosing would ignore."""
    values = context.params
    if values["noise_variance"] is not None and values["criterion"] not in ("aic", "bic"):
        raise click.UsageError("--noise-variance needs --criterion aic or bic.")
    if values["criterion"] is None:
        return
    for option in context.command.params:
        if context.get_parameter_source(option.name or "") is ParameterSource.DEFAULT:
            continue
        if option.name in _NEED_FOLDS:
            raise click.UsageError(f"{option.opts[0]} is for cross-validation, not --criterion.")
        if option.name == "solver" and values["solver"] != "flow":
            raise click.UsageError("--criterion needs the exact flow, not --solver descent.")


def _offset(family: str | None, offset: str | None, exposure: str | None) -> "Offset | None":
    from egflow.tables import Offset

    name = exposure if offset is None else offset
    if name is None:
        return None
    if offset is not None and exposure is not None:
        raise click.UsageError("Give --offset or --exposure, not both.")
    if family_of(family).target != "counts":
        raise click.UsageError("--offset and --exposure need --family poisson.")
    return Offset(name, take_log=offset is None)


def _summary(model: "Model") -> dict[str, Any]:
    """A multinomial model has, in place of each number, one for each class."""

    def by_class(values: Any) -> Any:
        return dict(zip(model.classes, values, strict=True)) if len(values) > 1 else values[0]

    return {
        "family": model.family,
        "target": model.target,
        "classes": model.classes,
        **model.training,
        "intercept": by_class(model.intercepts),
        "coefficients": dict(
            zip(model.variables, map(by_class, model.coefficients.T), strict=True)
        ),
    }


def _print_model(estimator: Any, model: "Model") -> None:
    training, family = model.training, family_of(model.family)
    chosen = [
        (n, *c) for n, c in zip(model.variables, model.coefficients.T, strict=True) if c.any()
    ]
    subject = model.target
    if family.target == "two classes":
        subject += f" (log-odds of {model.classes[1]} against {model.classes[0]})"
    click.echo(f"{model.family.capitalize()} model of {subject}, from {training['rows']:,} rows")
    relax = f", relax = {training['relax']:g}" if training["relax"] else ""
    click.echo(f"Chosen: alpha = {training['alpha']:g}, t = {_rounded(training['t'])}{relax}")
    click.echo(_score_line(estimator, model))
    click.echo(f"Variables in the model: {len(chosen):,} of {len(model.variables):,}\n")
    heads = model.classes if family.target == "classes" else ["coefficient"]
    print_columns([("(intercept)", *model.intercepts), *chosen], ["variable", *heads])


def _score_line(estimator: Any, model: "Model") -> str:
    training = model.training
    if "criterion" in training:
        return (
            f"{estimator.criterion_curves_.label}: {_rounded(training['criterion_value'])} "
            f"({_rounded(training['df'])} degrees of freedom)"
        )
    # A scorer's loss is only the score with its sign turned.
    loss = "" if training["scoring"] else f"{training['metric']} {_rounded(training['cv_loss'])} "
    score = training["scoring"] or family_of(model.family).score
    return (
        f"Cross-validated {score}: {_rounded(training['cv_score'])} "
        f"({loss}+/- {_rounded(training['cv_loss_se'])}, {training['folds']} folds)"
    )


def _rounded(number: float | None) -> str:
    return "undefined" if number is None else f"{number:.4g}"


def _draw(estimator: Any, model: "Model", destination: Path) -> None:
    from matplotlib.figure import Figure

    from egflow import plot

    figure = Figure(figsize=(11, 4.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    curves = plot.criterion_curves if "criterion" in model.training else plot.validation_curves
    curves(estimator, ax=left)
    plot.fitted_path(estimator, ax=right, names=model.variables, classes=model.classes or None)
    figure.suptitle(f"{model.family.capitalize()} model of {model.target:.60}", parse_math=False)
    plot.save(figure, destination)
