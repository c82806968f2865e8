"""Backups of a data folder. A backup is itself a data folder."""

import shutil
from contextlib import closing
from pathlib import Path

from meltwatch.errors import StoreError
from meltwatch.store.database import DATABASE, connect, copy, format_version, sole_use, translated

_BESIDE = ("users.json",)


def back_up(data: Path, target: Path) -> None:
    """Copy one moment of a folder, whether or not a monitor is writing to it."""
    source = data / DATABASE
    if not source.is_file():
        raise StoreError(f"{data} holds no Meltwatch data ({DATABASE}). Check the folder's name.")
    if (target / DATABASE).exists():
        raise StoreError(f"{target} already holds Meltwatch data, which is never overwritten. Name a new folder.")
    with translated(source), closing(connect(source)) as db:
        format_version(db, source)
        with sole_use(target), translated(target):
            for name in _BESIDE:
                if (data / name).is_file():
                    shutil.copy2(data / name, target / name)
            copy(db, target / DATABASE)
