"""The `meltwatch` command. Only the module of the command that was asked for is loaded, to start quickly."""

import contextlib
import importlib
import os
import sys
from typing import Annotated

import typer

from meltwatch.errors import MeltwatchError
from meltwatch.version import __version__

# Each names a module here that has a function `command`, or a Typer `app` of subcommands.
COMMANDS = (
    "demo",
    "serve",
    "analyze",
    "replay",
    "simulate",
    "init",
    "bridge",
    "calibrate",
    "convert",
    "transfer",
    "report",
    "export",
    "backup",
    "user",
)


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Live plateau analysis for fixed-point blackbodies."""


def build_app(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        module = importlib.import_module(f"meltwatch.cli.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name)(module.command)
    return app


def main() -> None:
    # The matrices here are small: more threads only cost start-up time and spin on idle cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        # A redirected stream on Windows has a legacy code page, which lacks λ and the like.
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        build_app(sys.argv[1:])(prog_name="meltwatch")
    except MeltwatchError as error:
        print(f"meltwatch: {error}", file=sys.stderr)
        sys.exit(2)
