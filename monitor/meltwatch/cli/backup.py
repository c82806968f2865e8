"""`meltwatch backup`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(help="The backup: a new folder, or with --restore an existing one.")],
    data: Annotated[Path | None, typer.Option(help="The monitor's data folder. [default: meltwatch-data]")] = None,
    config: Annotated[Path | None, typer.Option(help="A configuration file that names the data folder.")] = None,
    restore: Annotated[bool, typer.Option("--restore", help="Copy the backup into a new data folder.")] = False,
) -> None:
    """Copy the stored samples, results and users, even while the monitor runs."""
    from meltwatch.settings.file import load_config
    from meltwatch.store.backup import back_up

    data = data or load_config(config).data
    source, target = (folder, data) if restore else (data, folder)
    back_up(source, target)
    print(f"Copied {source} to {target}, and checked the copy.")
