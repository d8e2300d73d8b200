"""The options of `egflow fit` that say how the model is chosen: the fields of a `Selection`."""

import math
from typing import Any

import click

from egflow.cli._common import Command, decorated


class _NamedNumber(click.ParamType):  # type: ignore[type-arg]  # not generic in click 8.2 or 8.3
    """``NAME=NUMBER`` as a pair. The name is None where the option can do without."""

    name = "number"

    def __init__(self, *bare_words: str, needs_name: bool = True) -> None:
        self.bare_words, self.needs_name = bare_words, needs_name

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if value in self.bare_words:
            return None, value
        name, sign, text = value.rpartition("=")  # a name may hold the sign, and a number cannot
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if math.isnan(number) or (self.needs_name and not sign):
            self.fail(f"{value!r} is not of the form {param.metavar}.", param, ctx)
        return name if sign else None, number


def _bound_option(side: str) -> Any:
    return click.option(
        f"--{side}-bound",
        f"{side}_bounds",
        type=_NamedNumber(needs_name=False),
        metavar="[COLUMN=]NUMBER",
        multiple=True,
        help=f"The {side} bound on the coefficients of one column or of all; may be repeated.",
    )


_OPTIONS = [
    click.option(
        "--alpha",
        "alphas",
        type=click.FloatRange(0, 1),
        multiple=True,
        help="A mixing weight to try (scikit-learn's l1_ratio); may be repeated.  "
        "[default: 0.1, 0.2, ..., 0.9]",
    ),
    click.option(
        "--criterion",
        type=click.Choice(["aicc", "aic", "bic"], case_sensitive=False),
        help="Choose by this information criterion, without folds; for gaussian only.",
    ),
    click.option(
        "--noise-variance",
        type=click.FloatRange(0, min_open=True),
        help="For aic and bic.  [default: estimated by least squares]",
    ),
    click.option(
        "--folds",
        type=click.IntRange(2, 100),
        default=5,
        show_default=True,
        help="The number of cross-validation folds.",
    ),
    click.option(
        "--seed",
        type=click.IntRange(0, 2**32 - 1),
        metavar="N",
        default=0,
        show_default=True,
        help="The seed of the random folds.",
    ),
    click.option(
        "--rule",
        type=click.Choice(["min", "1se"]),
        default="min",
        show_default=True,
        help="The least validation loss, or the simplest model within a standard error of it.",
    ),
    click.option(
        "--include",
        "always_include",
        metavar="COLUMN",
        multiple=True,
        help="Always in the model; may be repeated.",
    ),
    click.option("--max-features", type=click.IntRange(1), help="At most this many variables."),
    click.option(
        "--refit",
        "unpenalized_refit",
        is_flag=True,
        help="Refit the chosen variables without shrinkage.",
    ),
    click.option("--relax", is_flag=True, help="Also try relaxed fits, as in the relaxed lasso."),
    click.option(
        "--scoring",
        metavar="NAME",
        help="A scikit-learn scorer to choose by, such as roc_auc.  [default: the loss]",
    ),
    click.option("--positive", is_flag=True, help="No coefficient below zero."),
    _bound_option("lower"),
    _bound_option("upper"),
    click.option(
        "--penalty-factor",
        "penalty_factors",
        type=_NamedNumber(),
        metavar="COLUMN=NUMBER",
        multiple=True,
        help="Scales the column's penalty: 0 includes, inf excludes; may be repeated.",
    ),
    click.option(
        "--class-weight",
        type=_NamedNumber("balanced"),
        metavar="balanced|CLASS=NUMBER",
        multiple=True,
        help="The weight of a class's rows; may be repeated.",
    ),
    click.option("--no-intercept", is_flag=True, help="Fit through the origin."),
    click.option(
        "--no-standardize", is_flag=True, help="Do not scale the columns to unit variance."
    ),
    click.option(
        "--step",
        type=click.FloatRange(0, min_open=True),
        help="A fixed step, as in the paper.  [default: automatic]",
    ),
    click.option(
        "--momentum",
        type=click.FloatRange(0, 1, max_open=True),
        default=0.0,
        help="For use with --step.  [default: 0]",
    ),
    click.option(
        "--solver",
        type=click.Choice(["descent", "flow"]),
        default="descent",
        show_default=True,
        help="The exact flow is for gaussian only.",
    ),
    click.option("--jobs", "n_jobs", type=click.IntRange(1), help="Threads to use.  [default: 1]"),
]


def selection_options(command: Command) -> Command:
    return decorated(command, _OPTIONS)
