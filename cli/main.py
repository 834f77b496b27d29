"""The `transect` command: its subcommands, and how errors become exit codes."""

import atexit
import codecs
import gc
import importlib
import io
import logging
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from transect.kernels.errors import InputError

COMMANDS = {
    "Sweep": (
        "new",
        "models",
        "theory",
        "plan",
        "run",
        "status",
        "verify",
        "merge",
        "export",
        "reproduce",
    ),
    "Results": ("query", "compare", "boundary", "critical", "plot", "report"),
    "Service": ("serve", "submit", "list", "wait", "cancel", "deploy"),
}

_IN_ASCII = {"±": "+-", "×": "x", "·": "*", "−": "-", "²": "^2", "≥": ">=", "≤": "<=", "…": "..."}


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"transect {version('transect')}")
        raise typer.Exit


class _BareFlags:
    """Typer would show `<bool>` after a flag that takes no value."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for flag in (each for each in parameters if getattr(each, "is_flag", False)):
            flag.metavar = ""
        return parameters


class _Command(_BareFlags, TyperCommand):
    pass


class _Group(_BareFlags, TyperGroup):
    pass


def build_app() -> typer.Typer:
    """Each command is the function `command` of its module, which imports the library lazily."""
    app = typer.Typer(
        help="Parameter sweeps for spatial models of species competition.",
        cls=_Group,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for panel, names in COMMANDS.items():
        for name in names:
            module = importlib.import_module(f"transect.cli.{panel.lower()}.{name}")
            app.command(name, cls=_Command, rich_help_panel=panel)(module.command)

    @app.callback()
    def options(
        version: Annotated[
            bool, typer.Option("--version", help="Print the version.", callback=_print_version)
        ] = False,
    ) -> None:
        pass

    return app


def _spell_out(error: UnicodeError) -> tuple[str | bytes, int]:
    """A stand-in for the first character that a terminal lacks."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    if "\udc80" <= character <= "\udcff":  # a byte of a file's name that was no text
        return os.fsencode(character), error.start + 1
    return _IN_ASCII.get(character, ascii(character)[1:-1]), error.start + 1


def _suit_any_terminal() -> None:
    codecs.register_error("transect", _spell_out)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="transect")


def _require_unix() -> None:
    try:
        import transect.kernels.unix  # noqa: F401
    except ImportError as error:
        raise InputError(str(error)) from None


def main() -> None:
    _suit_any_terminal()
    # Importing makes many objects and no garbage, so collecting then or at exit only costs time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    warnings = logging.StreamHandler()
    warnings.setFormatter(logging.Formatter("warning: %(message)s"))
    logging.getLogger("transect").handlers = [warnings]
    try:
        _require_unix()
        build_app()(prog_name="transect")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(getattr(error, "exit_code", 2))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
