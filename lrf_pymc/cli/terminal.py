"""Lines for the terminal, and the turning of errors and warnings into lines."""

import warnings
from typing import Any

import typer
from typer.core import TyperGroup

from lrf_pymc.errors import LrfError, LrfWarning

# Typer exports only this one of its usage errors.
_UsageError: Any = next(kind for kind in typer.BadParameter.__mro__ if "Usage" in kind.__name__)


def clean(text: object) -> str:
    from lrf_pymc.records.messages import printable

    return printable(str(text))


def show(line: str = "") -> None:
    """A line of the answer, on standard output."""
    typer.echo(clean(line))


def say(line: str) -> None:
    """A remark, on standard error."""
    typer.echo(clean(line), err=True)


class Commands(TyperGroup):
    """Ends a command that cannot go on with one line and an exit status."""

    def invoke(self, ctx: Any) -> object:
        with warnings.catch_warnings():
            _shorten_warnings()
            try:
                return super().invoke(ctx)
            except _UsageError as error:
                command = " ".join(filter(None, ["lrf", ctx.invoked_subcommand, "--help"]))
                raise _stop(f"Error: {error.format_message()} See {command}.", error, 2) from None
            except LrfError as error:
                raise _stop(f"Error: {error}", error, 1) from None
            except MemoryError as error:
                line = "Error: out of memory. Use fewer --rows, --draws or --chains."
                raise _stop(line, error, 1) from None
            except KeyboardInterrupt as error:
                raise _stop("Interrupted.", error, 130) from None


def _stop(line: str, error: BaseException, status: int) -> typer.Exit:
    say(" ".join([*line.splitlines(), *getattr(error, "__notes__", ())]))
    return typer.Exit(status)


def _shorten_warnings() -> None:
    usual = warnings.showwarning

    def brief(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, LrfWarning):
            say(f"Warning: {message}")
        else:
            usual(message, category, *where, **more)

    warnings.simplefilter("always", LrfWarning)
    warnings.showwarning = brief
