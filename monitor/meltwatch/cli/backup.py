"""`meltwatch backup`."""

from pathlib import Path
from typing import Annotated

import typer

from meltwatch.cli import stored
from meltwatch.store.backup import back_up


def command(
    folder: Annotated[Path, typer.Argument(help="The backup: a new folder, or with --restore an existing one.")],
    data: stored.Data = None,
    config: stored.Config = None,
    restore: Annotated[bool, typer.Option("--restore", help="Copy the backup into a new data folder.")] = False,
) -> None:
    data = stored.data_folder(data, config)
    source, target = (folder, data) if restore else (data, folder)
    back_up(source, target)
    print(f"Copied {source} to {target}, and checked the copy.")
