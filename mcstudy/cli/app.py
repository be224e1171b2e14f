"""The `mcstudy` command. Commands import the library inside their bodies, to keep --help quick."""

import atexit
import gc
import io
import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

from mcstudy import __version__
from mcstudy.cli.interrupts import ending_on_interrupt
from mcstudy.errors import InputError

# Each is the function `command` in the module of that name.
_COMMANDS = (
    "new", "check", "run", "status", "summary", "table", "plot", "report", "replay", "compare",
    "merge", "clean", "fit", "censor", "plan", "analyze", "reproduce", "list",
)  # fmt: skip

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None)
for _name in _COMMANDS:
    app.command(_name)(import_module(f"mcstudy.cli.{_name}").command)


@app.callback(invoke_without_command=True)
def _about(
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Monte Carlo studies of estimators on censored lifetime data."""
    if version:
        print(f"mcstudy {__version__}")
        raise typer.Exit


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    # Collecting during imports and at exit takes a quarter of a short run, and frees nothing.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a user's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.showwarning = _show_warning
    try:
        with ending_on_interrupt():
            app(prog_name="mcstudy")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
