"""``python -m egflow.derivations``."""

import click

from egflow._support.console import spell_what_cannot_be_printed
from egflow._support.files import atomic_write
from egflow._support.progress import terminal_bar
from egflow.derivations import RESULTS
from egflow.derivations._report import as_markdown, as_table, check


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("names", nargs=-1, type=click.Choice(RESULTS), metavar="[NAME]...")
@click.option(
    "--markdown",
    type=click.Path(dir_okay=False),
    help="Also write the steps to this file, as Markdown with LaTeX.",
)
def main(names: tuple[str, ...], markdown: str | None) -> None:
    """Check the named derivations, or all of them. Exit 1 if a step is refused."""
    spell_what_cannot_be_printed()
    outcomes = [check(name) for name in terminal_bar(names or RESULTS)]
    click.echo(as_table(outcomes))
    if markdown:
        try:
            with atomic_write(markdown) as draft:
                draft.write_text(as_markdown(outcomes), encoding="utf-8")
        except (ValueError, OSError) as error:
            raise click.BadParameter(str(error), param_hint="--markdown") from error
    if any(outcome.refused for outcome in outcomes):
        raise SystemExit(1)


if __name__ == "__main__":
    main(prog_name="python -m egflow.derivations")
