"""The report of `egflow compare`, for a person to read."""

import math
from collections.abc import Sequence
from typing import Any

import click

from egflow.cli._common import print_columns
from egflow.tables import counted

_EVENTS_SHOWN, _BRANCH_POINTS_SHOWN = 40, 10
_NAMES = {"flow": "flow", "descent": "descent", "net": "elastic net"}


def print_report(report: dict[str, Any]) -> None:
    sections = [_print_setting, _print_events, _print_branch_points, _print_methods, _print_gaps]
    if report["whitened"]:
        sections.append(_print_penalties)
    for section in sections:
        section(report)
        click.echo()


def _print_setting(report: dict[str, Any]) -> None:
    rows, scaling = f"{report['n_samples']} rows, ", "standardised"
    if report["n_samples"] is None:
        rows, scaling = "", "not rescaled"
    click.secho(
        f"{report['data']}: {rows}{counted(len(report['variables']), 'variable')}, "
        f"{'whitened' if report['whitened'] else scaling}",
        bold=True,
    )
    flavor = "" if report["flavor"] == "standard" else f", flavour {report['flavor']}"
    click.echo(
        f"alpha {report['alpha']:g}, step {report['step']}, momentum {report['momentum']:g}{flavor}"
    )
    if report["method"] == "magnus":
        click.echo(
            f"The flow is by the Magnus method, with Taylor order {report['taylor_order']} "
            f"and Magnus order {report['magnus_order']}."
        )


def _print_events(report: dict[str, Any]) -> None:
    events = report["events"]
    click.secho(f"The flow has {counted(len(events), 'event')}", bold=True)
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
    click.secho(f"The flow has {counted(len(points), 'branch point')}", bold=True)
    click.echo(
        "At a branch point the definition allows more than one continuation, with different\n"
        "fitted values. After the first, this flow is one of several, and descent may follow\n"
        "another.\n"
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
        ["models on the path", *(method["models"] for method in methods)],
        ["last size", *(int((method["coefs"] != 0).sum()) for method in methods)],
        _numbers("last L1 norm", [abs(method["coefs"]).sum() for method in methods], digits=4),
        _numbers("last R2", [method["r2"] for method in methods], digits=4),
        ["ends at", *map(_end, methods)],
    )


def _print_gaps(report: dict[str, Any]) -> None:
    coefs = report["methods"]["flow"]["coefs"]
    click.secho("Gaps between the methods", bold=True)
    for pair, key in (
        ("the Magnus and the exact flow", "magnus_gap"),
        ("descent and the flow", "gap"),
    ):
        if gap := report[key]:
            click.echo(
                f"At equal times, {pair} differ by at most {gap['size']:.3g} "
                f"({gap['variable']}, t = {gap['time']:.3g}),\n"
                f"which is {_percent(gap['size'], abs(coefs).max())} of the largest coefficient."
            )
    if not report["gap"]:
        click.echo("This flavour has another time scale than the flow, so times are not compared.")
    click.echo("As curves, whatever their time scales:\n")
    pairs = [" and ".join(_NAMES[name] for name in row["between"]) for row in report["distances"]]
    sizes = [row["distance"] for row in report["distances"]]
    _print_table(
        ["paths", *pairs],
        _numbers("distance", sizes),
        _right("fraction of the last L2 norm", [_percent(s, math.hypot(*coefs)) for s in sizes]),
    )


def _print_penalties(report: dict[str, Any]) -> None:
    click.secho("The penalty that matches the flow", bold=True)
    click.echo(
        "At time t, each coefficient is that of the closed-form elastic net at its own lambda.\n"
    )
    rows = report["penalties"][:-1]  # at the end all are zero, but for rounding
    lambdas = [[value for value in row["lambdas"] if not math.isnan(value)] for row in rows]
    _print_table(
        _numbers("time", [row["time"] for row in rows]),
        ["variables", *map(len, lambdas)],
        _numbers("least lambda", [min(row) for row in lambdas]),
        _numbers("greatest lambda", [max(row) for row in lambdas]),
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
