"""The `meltwatch` command. Only the module of the command that was asked for is loaded, to start quickly."""

import atexit
import contextlib
import gc
import importlib
import os
import sys
from typing import Annotated

import typer

from meltwatch.errors import MeltwatchError
from meltwatch.version import __version__

# Each names a module here that has a function `command`, or a Typer `app` of subcommands.
COMMANDS = {
    "demo": "Run a broker, a simulated WC-C cell, the monitor and its dashboard, until Ctrl-C.",
    "serve": "Watch melts: store the samples from MQTT, analyse them, and serve the dashboard.",
    "analyze": "Find the melts and freezes in a log, with their points of inflection.",
    "replay": "Publish a log to a monitor, with its own stamps.",
    "simulate": "Publish or write synthetic melts and freezes, and print the truth about them.",
    "init": "Write a short, commented configuration.",
    "bridge": "Send an instrument's readings, or its growing log, to the monitor. Run it on the instrument's computer.",
    "calibrate": "Fit a photodiode's calibration to a table or to stored melts, and print it with its residuals.",
    "convert": "Convert between scales and reference values, or a signal to a temperature.",
    "transfer": "Work out a lamp's spectral irradiance by comparison with the melting blackbody.",
    "report": "Write a self-contained, printable HTML report of a melt or a transfer.",
    "export": "Write a station's samples or results as CSV or JSON, even while the monitor runs.",
    "import": "Add old logs to a station's history. The monitor must be stopped.",
    "verify": "Check that the stored results, their samples and the audit trail are as they were written.",
    "backup": "Copy the stored samples, results and users, even while the monitor runs.",
    "user": "Manage users, and tokens for scripts.",
}
_MODULES = {"import": "import_logs"}  # a keyword names no module


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Live plateau analysis for fixed-point blackbodies."""


def build_app(arguments: list[str]) -> typer.Typer:
    """With no arguments, every command is loaded."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name, summary in COMMANDS.items():
        if arguments and name not in arguments:
            app.command(name, help=summary)(lambda: None)  # only to be listed
        elif hasattr(module := importlib.import_module(f"meltwatch.cli.{_MODULES.get(name, name)}"), "app"):
            app.add_typer(module.app, name=name, help=summary)
        else:
            app.command(name, help=summary)(module.command)
    return app


def main() -> None:
    # The matrices here are small: more threads only cost start-up time and spin on idle cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # or Python would spend a tenth of a second on collecting what is about to vanish
    for stream in (sys.stdout, sys.stderr):
        # A redirected stream on Windows has a legacy code page, which lacks λ and the like.
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        # On Windows, Typer would expand the "logs/*.txt" that the bridge is to follow.
        follows = sys.argv[1:2] == ["bridge"]
        build_app(sys.argv[1:] or ["--help"])(prog_name="meltwatch", windows_expand_args=not follows)
    except MeltwatchError as error:
        print(f"meltwatch: {error}", file=sys.stderr)
        sys.exit(2)
