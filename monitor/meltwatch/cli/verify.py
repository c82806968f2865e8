"""`meltwatch verify`."""

import sqlite3
from contextlib import closing

import typer

from meltwatch.cli import stored
from meltwatch.errors import StoreError
from meltwatch.store.database import DATABASE, connect, format_version, open_for_reading
from meltwatch.store.verify import faults


def command(data: stored.Data = None, config: stored.Config = None) -> None:
    data, found = stored.data_folder(data, config), list[str]()
    try:
        with closing(open_for_reading(data)) as db, closing(connect(data / DATABASE)) as original:
            found.extend(faults(db))
            plateaus, count = db.execute("SELECT count(DISTINCT plateau), count(*) FROM revisions").fetchone()
            is_sealed = format_version(original, data / DATABASE) > 1
    except (StoreError, sqlite3.Error) as error:
        if not (data / DATABASE).is_file():
            raise
        found.append(f"The database cannot be read: {error}")
    if found:
        print(*found, "The records are not whole. Compare them with a backup.", sep="\n")
        raise typer.Exit(1)
    if is_sealed:
        print(f"The records are whole: {plateaus} plateaus in {count} revisions, their samples, and the audit trail.")
    else:
        print("The database is sound. Its format 1 has no seals to check results by: `meltwatch serve` adds them.")
