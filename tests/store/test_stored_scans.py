"""Scans in the store: each reading once, and `verify` on what was done to them."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meltwatch.model.samples import SentScan
from meltwatch.model.scans import Description, Scan
from meltwatch.store import scans
from meltwatch.store.database import DATABASE
from meltwatch.store.writer import Writer
from tests.support import ROOT

T0 = 1.79e9
LAMP = Description(source="lamp", lamp="A")


def add(writer, scan, is_whole=True):
    with writer.transaction():
        return writer.add_scan(SentScan("a", scan, is_whole), None)


def stored(writer):
    return scans.loaded(writer.reader, scans.listed(writer.reader, "a"))


def readings_in(some_scans):
    columns = ("time_s", "wavelength_nm", "value")
    return sorted(row for scan in some_scans for row in zip(*(scan.column(name) for name in columns), strict=True))


@settings(max_examples=40)
@given(st.lists(st.lists(st.integers(0, 23), min_size=1, max_size=8), min_size=1, max_size=12))
def test_single_readings_in_any_order_and_with_any_repeats_are_each_stored_once(tmp_path_factory, deliveries):
    steps = np.arange(24)
    sweeps = Scan.of(LAMP, 400 + 10 * (steps % 8), 100.0 + steps, T0 + steps, seq=-1)
    with closing(Writer(tmp_path_factory.mktemp("data"))) as writer:
        for rows in deliveries:
            add(writer, sweeps[np.array(rows)], is_whole=False)
        assert readings_in(stored(writer)) == readings_in([sweeps[np.unique(np.concatenate(deliveries))]])


def test_two_spectra_under_one_stamp_are_both_kept_though_they_share_counts(tmp_path):
    first, second = (Scan.of(LAMP, [400, 500, 600], counts, T0) for counts in ([7, 8, 9], [7, 8, 10]))
    with closing(Writer(tmp_path)) as writer:
        for scan in (first, second, first):
            add(writer, scan)
        assert [scan.value.tolist() for scan in stored(writer)] == [[7, 8, 9], [7, 8, 10]]


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        (f"UPDATE scans SET value = x'{(1.1 * np.array([7.0, 8.0])).tobytes().hex()}'", "have been altered"),
        ("UPDATE scans SET description = replace(description, 'lamp', 'dark')", "have been altered"),
        ("UPDATE scans SET first_s = first_s - 1", "have been altered"),
        ("UPDATE scans SET lamp = 'A'", "its lamp was changed"),
        ("UPDATE scans SET dismissed = 1", "dismissed or taken back"),
        ("DELETE FROM scans", "has 0 spectrum samples, and 2 were stored"),
    ],
)
def test_verify_finds_what_was_done_to_a_scan(cli, tmp_path, change, finding):
    with closing(Writer(tmp_path)) as writer:
        add(writer, Scan.of(LAMP, [400, 500], [7, 8], T0))
        with writer.transaction():
            scans.change(writer.db, "a", scans.summary(writer.reader, "a", 1), {"lamp": "B"}, "tester", "A slip")
    cli("verify", "--data", tmp_path)
    with closing(sqlite3.connect(tmp_path / DATABASE)) as db, db:
        db.execute(change)
    found = cli("verify", "--data", tmp_path, code=1)
    assert finding in found.out + found.err


def test_every_reading_of_format_2_is_in_a_scan_after_the_upgrade(tmp_path):
    data = shutil.copytree(ROOT / "tests/core/formats/2/data", tmp_path / "data")
    with closing(sqlite3.connect(data / DATABASE)) as db:
        rows = db.execute("SELECT station, t, wavelength_nm, signal FROM spectra JOIN series ON series = id").fetchall()
    assert rows
    with closing(Writer(data)) as writer:
        for station in {row[0] for row in rows}:
            upgraded = scans.loaded(writer.reader, scans.listed(writer.reader, station))
            assert readings_in(upgraded) == sorted(row[1:] for row in rows if row[0] == station)
