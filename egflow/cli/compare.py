"""`egflow compare`: the flow, descent and the elastic net, side by side."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from egflow._support.progress import terminal_bar
from egflow.cli._common import (
    TableArguments,
    check_output,
    json_option,
    print_json,
    print_notes,
)
from egflow.cli._comparison_text import print_report
from egflow.cli._moments import Moments, load_problem, problem_arguments

if TYPE_CHECKING:
    from egflow import LeastSquares
    from egflow.comparison import Comparison

# On wide data the paths end by interpolating, and the last per cent of R² has many events.
_WIDE, _WIDE_EXPLAINED = 500, 0.99
# As in `egflow.descent`, which `--help` must not wait for.
_FLAVORS = ("standard", "steepest", "steepest_scaled", "stagewise", "stagewise_scaled")
_ORDERS = ("taylor_order", "magnus_order")


def _step(context: click.Context, option: click.Parameter, text: str) -> float | str:
    try:
        return text if text in ("auto", "fixed") else float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither a number nor 'auto' nor 'fixed'.") from None


@click.command(short_help="Draw the flow, descent and the elastic net side by side.")
@problem_arguments
@click.option(
    "--alpha",
    default=0.5,
    metavar="A",
    show_default=True,
    help="From 0, like ridge, to 1, like the lasso: scikit-learn's l1_ratio.",
)
@click.option(
    "--step",
    default="fixed",
    metavar="S",
    show_default=True,
    callback=_step,
    help="Of descent: a number; 'fixed', for a number that is safe and follows the flow; or "
    "'auto', for steps that adapt.",
)
@click.option("--momentum", default=0.0, metavar="G", show_default=True, help="In [0, 1).")
@click.option(
    "--flavor",
    type=click.Choice(_FLAVORS),
    default="standard",
    show_default=True,
    help="Of descent: Algorithm 1, or a variant from the paper's appendix A.",
)
@click.option(
    "--method",
    type=click.Choice(["exact", "magnus"]),
    default="exact",
    show_default=True,
    help="Of the flow: its closed form, or the paper's Taylor and Magnus series.",
)
@click.option(
    "--taylor-order",
    type=click.IntRange(min=0),
    default=4,
    metavar="K",
    show_default=True,
    help="With --method magnus: the degree of the weights' series.",
)
@click.option(
    "--magnus-order",
    type=click.IntRange(1, 2),
    default=2,
    metavar="K",
    show_default=True,
    help="With --method magnus: the number of terms in the Magnus series.",
)
@click.option(
    "--whiten",
    is_flag=True,
    help="Make the columns uncorrelated, so that the elastic net has a closed form, and show "
    "lambda against t.",
)
@click.option(
    "--max-explained",
    type=click.FloatRange(0, 1, min_open=True),
    metavar="R2",
    help=f"Stop at this training R2.  [default: {_WIDE_EXPLAINED} with over {_WIDE} variables "
    "and fewer rows, else no limit]",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="egflow-compare.png",
    show_default=True,
    help="A .png, .svg, .pdf, .eps or .pgf figure, or an .html page with sliders.",
)
@json_option
def compare(
    table: TableArguments, moments: Moments | None, out: Path, as_json: bool, **settings: Any
) -> None:
    """Solve one problem by elastic gradient flow, by descent and by the elastic net.

    Standardises the columns of FILE, centres the target, draws the three paths, and prints the
    events and branch points of the flow and the gaps between the methods. Without FILE it uses the
    diabetes data, or --cov and --xy as they are. For alpha between 0 and 1 the paths depend on the
    units of the target. The exit status is 1 if the flow fails its certificate.
    """
    _check_orders(settings["method"])
    check_output(out, (".png", ".svg", ".pdf", ".eps", ".pgf", ".html"), table)

    from egflow import comparison, theory
    from egflow.cli._comparison_report import describe

    problem, title, target, n = load_problem(table, moments)
    if not problem.xy.any():
        raise ValueError(f"nothing to fit: {target} is constant or unrelated to every column")
    is_wide = n is not None and problem.n_features > max(n, _WIDE)
    if settings["max_explained"] is None and is_wide and not settings["whiten"]:
        settings["max_explained"] = _WIDE_EXPLAINED
        print_notes([f"with so many variables the paths end at R2 = {_WIDE_EXPLAINED}."])
    with terminal_bar(total=4, desc="comparing", unit="stage", mininterval=0) as stages:
        result = comparison.compare(problem, **settings)
        stages.update()
        # The Magnus flow is only as good as its orders, and is judged by its gap to the exact one.
        solved = result.net.problem if result.whitened else problem
        certificate = theory.certify(solved, result.exact or result.flow)
        stages.update()
        report = {"data": title, "target": target, "n_samples": n, **describe(result)}
        report |= {name: settings[name] if result.exact else None for name in _ORDERS}
        stages.update()
        _draw(problem, result, out, title, settings)

    notes = list(result.notes)
    if moments:
        notes.append("moments leave out the noise, so R2 is relative to the least-squares fit.")
    print_notes(notes)
    if as_json:
        print_json(report | {"notes": notes, "certificate": certificate.as_dict(), "out": out})
    else:
        print_report(report)
        subject = "exact flow" if result.exact else "flow"
        click.secho(f"Certificate that the {subject} meets its defining conditions", bold=True)
        click.echo(f"{certificate}\n\nWrote {out}")
    if not certificate.passed:
        raise SystemExit(1)


def _check_orders(method: str) -> None:
    source_of = click.get_current_context().get_parameter_source
    for name in _ORDERS:
        if method != "magnus" and source_of(name) != ParameterSource.DEFAULT:
            raise click.UsageError(f"--{name.replace('_', '-')} needs --method magnus.")


def _draw(
    problem: "LeastSquares", result: "Comparison", out: Path, title: str, settings: dict[str, Any]
) -> None:
    from egflow import plot

    if out.suffix.lower() == ".html":
        plot.write_explorer(problem, out, title=title, progress=terminal_bar, **settings)
    else:
        plot.save(plot.overview(result, title=title), out)
