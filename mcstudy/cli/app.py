"""The `mcstudy` command. Commands import the library inside their bodies, to keep --help quick."""

import atexit
import gc
import sys
import traceback
import warnings
from importlib import import_module
from typing import Annotated

import typer

from mcstudy import __version__
from mcstudy.cli.interrupts import ending_on_interrupt
from mcstudy.cli.streams import prepare_streams
from mcstudy.data.inputs import protecting_inputs
from mcstudy.errors import InputError, refusal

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
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Monte Carlo studies of estimators on censored lifetime data."""
    if version:
        print(f"mcstudy {__version__}")
        raise typer.Exit
    context.with_resource(protecting_inputs())


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    # Collecting during imports and at exit takes a quarter of a short run, and frees nothing.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    prepare_streams()
    warnings.showwarning = _show_warning
    try:
        with ending_on_interrupt():
            app(prog_name="mcstudy")
    except (InputError, OSError) as error:
        if isinstance(error, OSError) and _is_from_plug_in(error):
            raise
        print(f"error: {refusal(error) if isinstance(error, OSError) else error}", file=sys.stderr)
        sys.exit(2)


def _is_from_plug_in(error: Exception) -> bool:
    """`replay` lets a plug-in's exception through, with its traceback."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__") == "mcstudy.plugins.calling" for frame, _ in frames)
