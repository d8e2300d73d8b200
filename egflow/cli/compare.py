"""`egflow compare`: the flow, descent and the elastic net, side by side."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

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

if TYPE_CHECKING:
    from egflow.comparison import Comparison

_EVENTS_SHOWN, _BRANCH_POINTS_SHOWN = 40, 10
_WIDE, _WIDE_EXPLAINED = 500, 0.99
_NAMES = {"flow": "flow", "descent": "descent", "net": "elastic net"}


def _step(context: click.Context, option: click.Parameter, text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither a number nor 'auto'.") from None


@click.command(short_help="Draw the flow, descent and the elastic net side by side.")
@table_arguments
@click.option(
    "--alpha",
    default=0.5,
    metavar="A",
    show_default=True,
    help="From 0, like ridge, to 1, like the lasso: scikit-learn's l1_ratio.",
)
@click.option(
    "--step", default="auto", metavar="S", show_default=True, callback=_step, help="Of descent."
)
@click.option("--momentum", default=0.0, metavar="G", show_default=True, help="In [0, 1).")
@click.option(
    "--max-explained",
    type=float,
    metavar="R2",
    help=f"Stop at this training R2.  [default: {_WIDE_EXPLAINED} with over {_WIDE} variables "
    "and fewer rows, else no limit]",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="egflow-compare.png",
    show_default=True,
    help="A .png, .svg or .pdf figure, or an .html page with a slider for alpha.",
)
@json_option
def compare(
    table: TableArguments,
    alpha: float,
    step: float | Literal["auto"],
    momentum: float,
    max_explained: float | None,
    out: Path,
    as_json: bool,
) -> None:
    """Solve one problem by elastic gradient flow, by descent and by the elastic net.

    Standardises the columns of FILE, centres the target, draws the three paths, and prints the
    events and branch points of the flow and the gaps between the methods. Without FILE it uses the
    diabetes data. For alpha between 0 and 1 the paths depend on the units of the target. The exit
    status is 1 if the flow fails its certificate.
    """
    from egflow import LeastSquares, comparison, theory

    check_output(out, (".png", ".svg", ".pdf", ".html"), table)
    data = table.load()
    n, p = data.X.shape
    problem = LeastSquares.standardized(data.X, data.y, names=data.names)
    if not problem.xy.any():
        raise ValueError(f"nothing to fit: {data.target} is constant or unrelated to every column")
    if max_explained is None and p > max(n, _WIDE):
        max_explained = _WIDE_EXPLAINED
        print_notes([f"with so many variables the paths end at R2 = {max_explained}."])
    settings: dict[str, Any] = {"step": step, "momentum": momentum, "max_explained": max_explained}
    with terminal_bar(total=4, desc="comparing", unit="stage", mininterval=0) as stages:
        result = comparison.compare(problem, alpha, **settings)
        stages.update()
        certificate = theory.certify(problem, result.flow)
        stages.update()
        report = {"data": table.title, "target": data.target, "n_samples": n, **_describe(result)}
        stages.update()
        _draw(result, out, table.title, settings)

    if as_json:
        print_json(report | {"certificate": certificate.as_dict(), "out": out})
    else:
        sections = _print_setting, _print_events, _print_branch_points, _print_methods, _print_gaps
        for section in sections:
            section(report)
            click.echo()
        click.secho("Certificate that the flow meets its defining conditions", bold=True)
        click.echo(f"{certificate}\n\nWrote {out}")
    if not certificate.passed:
        raise SystemExit(1)


def _draw(result: "Comparison", out: Path, title: str, settings: dict[str, Any]) -> None:
    from egflow import plot

    if out.suffix.lower() == ".html":
        settings = {"alpha": result.flow.alpha, "progress": terminal_bar, **settings}
        plot.write_explorer(result.net.problem, out, title=title, **settings)
    else:
        plot.save(plot.overview(result, title=title), out)


def _describe(result: "Comparison") -> dict[str, Any]:
    flow, gap, names = result.flow, result.gap, result.flow.problem.names
    norms = abs(flow([event.time for event in flow.events])).sum(axis=1)
    start = flow.sets(0.0)
    return {
        "variables": names,
        "alpha": flow.alpha,
        "step": result.descent.step,
        "momentum": flow.momentum,
        "start": {
            "free": [names[d] for d in start.free],
            "coupled": [names[d] for d in start.coupled],
        },
        "events": [
            {"time": event.time, "l1_norm": norm, "variable": names[event.variable]}
            | {"kind": event.kind, "before": event.before, "after": event.after}
            for event, norm in zip(flow.events, norms, strict=True)
        ],
        "branch_points": [
            {"time": time, "l1_norm": abs(flow(time)).sum()} for time in flow.branch_points
        ],
        "methods": {name: _describe_method(getattr(result, name)) for name in _NAMES},
        "gap": {"size": gap.size, "time": gap.time, "variable": names[gap.variable]},
        "distances": [
            {"between": pair, "distance": distance} for pair, distance in result.distances.items()
        ],
    }


def _describe_method(curve: Any) -> dict[str, Any]:
    from egflow import Path as TimedPath
    from egflow.comparison import count_models

    if isinstance(curve, TimedPath):
        coefs = curve(curve.times[-1])
        end = {"time": curve.times[-1], "stop_reason": curve.stop_reason}
    else:
        coefs, end = curve.coefs[-1], {"lambda": curve.lambdas[-1]}
    problem: Any = curve.problem
    r2 = 1 - 2 * problem.loss(coefs) / problem.yy
    return {"models": count_models(curve), **end, "r2": r2, "coefs": coefs}


def _print_setting(report: dict[str, Any]) -> None:
    click.secho(
        f"{report['data']}: {report['n_samples']} rows, "
        f"{_counted(len(report['variables']), 'variable')}, standardised",
        bold=True,
    )
    click.echo(f"alpha {report['alpha']:g}, step {report['step']}, momentum {report['momentum']:g}")


def _print_events(report: dict[str, Any]) -> None:
    events = report["events"]
    click.secho(f"The flow has {_counted(len(events), 'event')}", bold=True)
    click.echo(
        "A free variable moves at full speed, a coupled one slower, an inactive one not at all."
    )
    for name, variables in report["start"].items():
        more = f" and {len(variables) - 10} more" if len(variables) > 10 else ""
        if variables:
            click.echo(f"{name.capitalize()} at the start: {', '.join(variables[:10])}{more}")
    if events:
        click.echo()
        shown = events[:_EVENTS_SHOWN]
        _print_table(
            _numbers("time", [event["time"] for event in shown]),
            _numbers("L1 norm", [event["l1_norm"] for event in shown]),
            ["variable", *(event["variable"] for event in shown)],
            ["change", *map(_change, shown)],
        )
    _print_rest(len(events) - _EVENTS_SHOWN)


def _print_branch_points(report: dict[str, Any]) -> None:
    points = report["branch_points"]
    if not points:
        click.secho("The flow has no branch point: its fitted values are unique", bold=True)
        return
    click.secho(f"The flow has {_counted(len(points), 'branch point')}", bold=True)
    click.echo(
        "At a branch point the definition allows more than one way on, with different fitted\n"
        "values. After the first, this flow is one of several, and descent may follow another.\n"
    )
    shown = points[:_BRANCH_POINTS_SHOWN]
    _print_table(
        _numbers("time", [point["time"] for point in shown]),
        _numbers("L1 norm", [point["l1_norm"] for point in shown]),
    )
    _print_rest(len(points) - len(shown))


def _print_rest(count: int) -> None:
    if count > 0:
        click.echo(f"... and {count} more, which --json lists")


def _print_methods(report: dict[str, Any]) -> None:
    click.secho("The three paths", bold=True)
    methods = report["methods"].values()
    _print_table(
        ["method", *_NAMES.values()],
        ["models on the way", *(method["models"] for method in methods)],
        ["last size", *(int((method["coefs"] != 0).sum()) for method in methods)],
        _numbers("last L1 norm", [abs(method["coefs"]).sum() for method in methods], digits=4),
        _numbers("last R2", [method["r2"] for method in methods], digits=4),
        ["ends at", *map(_end, methods)],
    )


def _print_gaps(report: dict[str, Any]) -> None:
    gap, coefs = report["gap"], report["methods"]["flow"]["coefs"]
    click.secho("Gaps between the methods", bold=True)
    click.echo(
        f"At equal times, descent and the flow differ by at most {gap['size']:.3g} "
        f"({gap['variable']}, t = {gap['time']:.3g}),\n"
        f"which is {_percent(gap['size'], abs(coefs).max())} of the largest coefficient. "
        "As curves, whatever their clocks:\n"
    )
    pairs = [" and ".join(_NAMES[name] for name in row["between"]) for row in report["distances"]]
    sizes = [row["distance"] for row in report["distances"]]
    _print_table(
        ["paths", *pairs],
        _numbers("distance", sizes),
        _right("share of the last L2 norm", [_percent(s, math.hypot(*coefs)) for s in sizes]),
    )


def _print_table(*columns: Sequence[Any]) -> None:
    header, *rows = zip(*columns, strict=True)
    print_columns(rows, header)


def _numbers(header: str, values: Sequence[float], digits: int = 3) -> list[str]:
    """A column with the decimals that its smallest number needs, unless those are too many."""
    powers = [math.floor(math.log10(abs(value))) for value in values if value] or [0]
    decimals = max(digits - 1 - min(powers), 0)
    form = f".{decimals}f" if decimals <= 6 and max(powers) < 9 else f".{digits - 1}e"
    return _right(header, [format(value, form) for value in values])


def _right(header: str, cells: Sequence[str]) -> list[str]:
    width = max(map(len, [header, *cells]))
    return [cell.rjust(width) for cell in [header, *cells]]


def _end(method: dict[str, Any]) -> str:
    if "lambda" in method:
        return f"lambda = {method['lambda']:.3g}"
    return f"t = {method['time']:.4g}, {method['stop_reason'].replace('_', ' ')}"


def _change(event: dict[str, Any]) -> str:
    if event["kind"] == "new_maximum":
        return "now has the largest gradient"
    return f"{event['before']} -> {event['after']}"


def _percent(part: float, whole: float) -> str:
    return f"{float(f'{100 * part / whole:.2g}'):g}%" if whole else "-"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
