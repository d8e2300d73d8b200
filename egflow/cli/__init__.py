"""The `egflow` command. Each subcommand imports its solvers only when it runs."""

import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from egflow._support.console import spell_what_cannot_be_printed, visible, visible_controls
from egflow.cli import compare, fit, predict, reproduce, verify
from egflow.cli._common import in_flags_of
from egflow.derivations import derive
from egflow.errors import SolverError

__all__ = ["main"]


class _BadInput(click.ClickException):
    exit_code = 2


@contextmanager
def _exit_on_sigterm() -> Iterator[None]:
    """By default the signal ends Python at once, before it can remove temporary files."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


class _Commands(click.Group):
    """Reports warnings and a user's mistakes as plain lines, without a traceback."""

    def main(self, *args: Any, **kwargs: Any) -> Any:
        spell_what_cannot_be_printed()
        kwargs.setdefault("windows_expand_args", False)  # the * of --na "*" is no file pattern
        with _exit_on_sigterm():
            return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with visible_controls():
                return self._invoke_plainly(ctx)
        except click.ClickException as error:  # click prints it after the block
            vars(error)["message"] = visible(error.message)
            raise

    def _invoke_plainly(self, ctx: click.Context) -> Any:
        def worded(problem: BaseException | str) -> str:
            return in_flags_of(self.commands.get(ctx.invoked_subcommand or ""), problem)

        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_: click.echo(f"Warning: {worded(text)}", err=True)
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # click ends quietly when the reader of a pipe leaves
            except (SolverError, UnicodeEncodeError) as error:  # neither is the user's mistake
                raise click.ClickException(worded(error)) from error
            except (ValueError, OSError) as error:
                raise _BadInput(worded(error)) from error
            except MemoryError as error:
                raise _BadInput(f"not enough memory for this table. {error}") from error
            except KeyboardInterrupt:
                # click would exit with 1, which here means that a check failed.
                click.echo("\nInterrupted.", err=True)
                ctx.exit(130)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="egflow")
def main() -> None:
    """Elastic gradient descent and its flow: sparse linear models by early stopping."""


main.add_command(compare.compare)
main.add_command(derive)
main.add_command(fit.fit)
main.add_command(predict.predict)
main.add_command(reproduce.reproduce)
main.add_command(verify.verify)
