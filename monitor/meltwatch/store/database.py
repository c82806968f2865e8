"""Opening a data folder: its lock, its format version and its migrations."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import filelock

from meltwatch.errors import StoreError
from meltwatch.store.schema import APPLICATION_ID, STEPS
from meltwatch.store.upgrade import upgrade

DATABASE = "meltwatch.db"
USERS_FILE = "users.json"
_BUSY_S = 2.0


@contextmanager
def translated(path: Path) -> Iterator[None]:
    """Turn what SQLite and the file system raise into our own error."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        reason = getattr(error, "strerror", None) or error
        raise StoreError(f"{path} cannot be used: {reason}.") from error


@contextmanager
def sole_use(data: Path, if_held: str = "Stop it, or name another folder with --data.") -> Iterator[None]:
    """Hold the folder against a second monitor. The system lets go of the lock however we end."""
    with translated(data):
        data.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(data / "meltwatch.lock", thread_local=False)
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise StoreError(f"Another monitor is using {data}. {if_held}") from None
    try:
        yield
    finally:
        lock.release()


def connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(path, timeout=_BUSY_S, isolation_level=None, check_same_thread=False, cached_statements=256)


@contextmanager
def _opening(path: Path) -> Iterator[sqlite3.Connection]:
    """It stays open unless the block fails."""
    with translated(path), ExitStack() as stack:
        yield stack.enter_context(closing(connect(path)))
        stack.pop_all()


def open_for_reading(data: Path) -> sqlite3.Connection:
    path = data / DATABASE
    if not path.is_file():
        raise StoreError(f"{data} holds no Meltwatch data. Name the folder that `meltwatch serve` uses with --data.")
    with _opening(path) as db:
        db.execute("PRAGMA query_only = ON")
        if (version := format_version(db, path, len(STEPS))) < len(STEPS):
            with closing(db):
                return _upgraded_copy(db, version)
    return db


def _upgraded_copy(db: sqlite3.Connection, version: int) -> sqlite3.Connection:
    """Reading changes nothing, for an older monitor may still be using the folder. SQLite deletes this file again."""
    scratch = sqlite3.connect("", isolation_level=None, check_same_thread=False)
    db.backup(scratch)
    upgrade(scratch, version, STEPS)
    scratch.execute("PRAGMA query_only = ON")
    return scratch


def open_for_writing(data: Path, steps: Sequence[str] = STEPS) -> sqlite3.Connection:
    """Create the database or bring it up to date. The caller has `sole_use` of the folder."""
    with _opening(data / DATABASE) as db:
        version = format_version(db, data / DATABASE, len(steps))
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")  # a commit must outlast a power cut, since we acknowledge on it
        db.execute("PRAGMA fullfsync = ON")  # macOS's plain fsync stops at the drive's cache
        db.execute("PRAGMA journal_size_limit = 16777216")
        if 0 < version < len(steps):
            copy(db, data / f"meltwatch.format-{version}.db")
        if version < len(steps):
            upgrade(db, version, steps)
    return db


@contextmanager
def outside_transaction(data: Path) -> Iterator[sqlite3.Connection | None]:
    """A short one, beside a monitor that may be running. None unless there is a database of the present format."""
    if not (data / DATABASE).is_file():
        yield None
        return
    with translated(data / DATABASE), closing(connect(data / DATABASE)) as db:
        db.execute("BEGIN IMMEDIATE")
        yield db if format_version(db, data / DATABASE) == len(STEPS) else None
        db.execute("COMMIT")


def format_version(db: sqlite3.Connection, path: Path, newest: int = len(STEPS)) -> int:
    """Zero for an empty database."""
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    ours = db.execute("PRAGMA application_id").fetchone()[0] == APPLICATION_ID
    if not ours and db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        raise StoreError(f"{path} is not a Meltwatch database. Name another folder with --data.")
    if version > newest:
        raise StoreError(
            f"{path} has format {version}, and this Meltwatch reads up to {newest}. "
            "Nothing was changed. Install a newer Meltwatch."
        )
    return version


def copy(db: sqlite3.Connection, target: Path) -> None:
    """A consistent copy in one file, which appears under its name only when whole."""
    partial = target.with_name(target.name + ".partial")
    partial.unlink(missing_ok=True)
    try:
        with closing(sqlite3.connect(partial)) as into:
            db.backup(into)
            into.execute("PRAGMA journal_mode = DELETE")
            if (verdict := into.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
                raise StoreError(f"The copy {target} is damaged: {verdict}. Check the disk.")
        partial.replace(target)
        if os.name == "posix":  # or a power cut could undo the renaming. Windows cannot open a folder
            folder = os.open(target.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    finally:
        partial.unlink(missing_ok=True)
