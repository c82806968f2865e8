"""Backups of a data folder. A backup is itself a data folder."""

import shutil
from contextlib import closing
from pathlib import Path

from meltwatch.errors import StoreError
from meltwatch.store.database import DATABASE, USERS_FILE, connect, copy, format_version, sole_use, translated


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
            if (data / USERS_FILE).is_file():
                shutil.copy2(data / USERS_FILE, target / USERS_FILE)
            copy(db, target / DATABASE)
