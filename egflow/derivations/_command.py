"""``egflow derive``. It lives here because ``python -m egflow.derivations`` runs it too."""

import difflib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from egflow._results import DERIVATION_NAMES, STATEMENT_NAMES, find_derivations
from egflow._support.files import atomic_write, check_destination
from egflow._support.progress import terminal_bar

_ALL_NAMES = f"The names are: {', '.join(DERIVATION_NAMES)}."


def _resolve(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> tuple[str, ...]:
    """The derivations that the arguments name, each once."""
    names = []
    for name in given:
        if not (found := find_derivations(name)):
            raise click.BadParameter(_explain_unknown(name))
        names += found
    return tuple(dict.fromkeys(names))


def _explain_unknown(name: str) -> str:
    hint = ""
    if name.replace("_", "-") in STATEMENT_NAMES:
        hint = f" It is only tried on numbers: egflow verify --only {name}"
    elif close := difflib.get_close_matches(name.lower().replace("-", "_"), DERIVATION_NAMES):
        hint = f" Did you mean {' or '.join(close)}?"
    return f"no derivation is called {name!r}.{hint}\n{_ALL_NAMES}"


@contextmanager
def _blaming(option: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError) as error:
        raise click.BadParameter(str(error), param_hint=option) from error


@click.command(
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog=_ALL_NAMES,
)
@click.argument("names", nargs=-1, callback=_resolve, metavar="[NAME]...")
@click.option(
    "--steps/--no-steps",
    default=None,
    help="Print the steps before the table.  [default: if NAME is given and no file is written]",
)
@click.option(
    "--markdown", type=click.Path(dir_okay=False), help="Write the steps to this file as Markdown."
)
@click.option(
    "--latex", type=click.Path(dir_okay=False), help="Write the steps to this LaTeX document."
)
def derive(
    names: tuple[str, ...], steps: bool | None, markdown: str | None, latex: str | None
) -> None:
    """Check the named derivations with SymPy, or all of them.

    Exits with 1 if a step is refused.
    """
    if markdown and latex and Path(markdown).resolve() == Path(latex).resolve():
        raise click.UsageError("--markdown and --latex need a file each.")
    files = {
        option: file for option, file in [("--markdown", markdown), ("--latex", latex)] if file
    }
    for option, file in files.items():
        with _blaming(option):
            check_destination(file)

    from egflow.derivations._report import as_latex, as_markdown, as_table, as_text, check

    outcomes = [check(name) for name in terminal_bar(names or DERIVATION_NAMES)]
    if steps or (steps is None and names and not files):
        click.echo(as_text(outcomes))
    click.echo(as_table(outcomes))
    for option, file in files.items():
        document = (as_latex if option == "--latex" else as_markdown)(outcomes)
        with _blaming(option), atomic_write(file) as draft:
            draft.write_text(document, encoding="utf-8")
    if any(outcome.refused for outcome in outcomes):
        raise click.exceptions.Exit(1)
