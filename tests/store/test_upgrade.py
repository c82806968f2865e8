"""From format 1."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from meltwatch.store import epochs
from meltwatch.store.database import DATABASE
from meltwatch.store.writer import Writer
from tests.support import ROOT

# Each child dies one SQL statement later than the last, until one gets through. They share the parent's imports.
KILLER = """
import itertools, os, sqlite3, sys
from contextlib import closing
from pathlib import Path
from meltwatch.store import database

data, connect = Path(sys.argv[1]), database.connect

def dump():
    with closing(sqlite3.connect(data / database.DATABASE)) as db:
        return list(db.iterdump())

def doomed(path):
    db, statements = connect(path), itertools.count()
    db.set_trace_callback(lambda _: next(statements) == kills and os._exit(9))
    return db

before, database.connect = dump(), doomed
for kills in itertools.count():
    if not os.fork():
        database.open_for_writing(data)
        os._exit(0)
    if not os.wait()[1]:
        break
    assert dump() == before, kills
print(kills)
"""


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(ROOT / "tests/core/formats/1/data", tmp_path / "data")


def dump(path):
    with closing(sqlite3.connect(path)) as db:
        return list(db.iterdump())


@pytest.mark.skipif(sys.platform == "win32", reason="it forks")
def test_a_kill_at_any_statement_leaves_the_old_format_whole(cli, old):
    before = dump(old / DATABASE)
    done = subprocess.run([sys.executable, "-c", KILLER, old], capture_output=True, text=True, check=True)
    assert int(done.stdout.split()[-1]) > 30
    assert dump(old / "meltwatch.format-1.db") == before
    assert "are whole" in cli("verify", "--data", old).out


def test_commands_that_read_leave_an_older_folder_as_it_is(cli, old):
    before = dump(old / DATABASE)
    assert "final,1," in cli("export", "--data", old, "--results").out
    assert "format 1" in cli("verify", "--data", old).out
    assert dump(old / DATABASE) == before


def test_a_stored_result_tells_the_settings_of_its_time(old):
    with closing(sqlite3.connect(old / DATABASE)) as db, db:
        db.execute("""UPDATE stations SET settings = '{"cell": "Re-C"}'""")
    with closing(Writer(old)) as writer:
        (melt, *_), held = writer.reader.plateaus("a"), epochs.since(writer.reader, "a", 0, 0.0)
    assert [one.settings.cell for one in held] == [melt.settings.cell, "Re-C"]
    assert held[0].settings.reference() == (melt.absolute.reference_K, melt.absolute.reference_u_K)
