import sqlite3
from contextlib import closing

import numpy as np
import pytest
from msgspec.structs import replace

from meltwatch.errors import StoreError
from meltwatch.model import Limits, Measurement, Plateau
from meltwatch.model.samples import NO_SEQ, Batch, Flag
from meltwatch.settings.station import StationSettings
from meltwatch.store import epochs, results, retention, revisions, summaries
from meltwatch.store.database import DATABASE, open_for_writing
from meltwatch.store.reader import Reader
from meltwatch.store.schema import STEPS
from meltwatch.store.traces import read_means, read_trace
from meltwatch.store.writer import Writer

NOW_S = 1.79e9


@pytest.fixture
def writer(tmp_path):
    with closing(Writer(tmp_path)) as writer:
        yield writer


def add(writer, time_s, value, seq=None, flag=0):
    seq = [NO_SEQ] * len(time_s) if seq is None else seq
    rows = [(float(t), float(v), int(n), flag) for t, v, n in zip(time_s, value, seq, strict=True)]
    with writer.transaction():
        return writer.add(Batch("a", "pyrometer", "K", rows))


def melt(start_s, end_s, temperature_K=3020.0):
    limits_s = (start_s, start_s + 60, end_s - 60, end_s)
    return Plateau(
        kind="melt",
        cell="WC-C",
        limits_s=Limits(*limits_s),
        duration_s=end_s - start_s,
        too_short=False,
        temperature_K=temperature_K,
        time_s=start_s + 200,
    )


def save(writer, *plateaus, **findings):
    with writer.transaction():
        epochs.begin(writer, "a", StationSettings())
        seen = {name: one.arrivals for name, one in writer.reader.series("a").items()}
        return results.save(writer, "a", 0, results.Findings(plateaus, seen=seen, **findings))


def test_a_repeat_is_stored_once_and_only_new_samples_go_on(writer):
    add(writer, range(700), range(700))
    stored = add(writer, range(650, 1400), range(650, 1400))
    assert stored.block[:, 0].tolist() == list(range(700, 1400))
    assert writer.reader.samples("a", "pyrometer").value.tolist() == list(range(1400))
    assert writer.reader.series("a")["pyrometer"].samples == 1400


def test_samples_under_one_stamp_keep_their_order_and_seq_keeps_equal_ones_apart(writer):
    add(writer, [5, 5, 5, 5, 5], [3, 1, 2, 2, 2], seq=[1, 2, 3, 4, 4])
    assert writer.reader.samples("a", "pyrometer").value.tolist() == [3, 1, 2, 2]


@pytest.mark.parametrize("seqs", [1, 7])
@pytest.mark.parametrize("flags", [1, 3])
def test_every_column_of_a_long_batch_is_stored_as_given(writer, seqs, flags):
    rows = [(NOW_S + i, i / 3, 2**62 + i % seqs, 32 + i % flags) for i in range(2800)]
    with writer.transaction():
        block = writer.add(Batch("a", "pyrometer", "K", rows)).block
    assert writer.reader.query("SELECT t, value, seq, flag FROM samples ORDER BY arrival") == rows
    assert block.tolist() == [[t, value, i, flag] for i, (t, value, _, flag) in enumerate(rows)]


def test_a_failed_transaction_leaves_nothing(writer):
    with pytest.raises(ZeroDivisionError), writer.transaction():
        writer.add(Batch("a", "pyrometer", "K", [(1.0, 2.0, NO_SEQ, 0)]))
        raise ZeroDivisionError
    assert writer.reader.stations() == []
    assert add(writer, [1], [2]).new == 1


@pytest.mark.parametrize("summarised", [False, True])
def test_a_thinned_day_keeps_its_spikes_and_a_zoom_every_sample(writer, summarised):
    time_s = NOW_S + np.arange(86_400.0)
    value_K = 3000 + np.sin(time_s / 5000)
    value_K[[12_345, 70_001]] = 3100, 2900
    add(writer, time_s, value_K)
    with writer.transaction():
        while summarised and summaries.advance(writer.db, 1, time_s[-100]):
            pass
    add(writer, [NOW_S + 500.5], [9.9e37], flag=int(Flag.OVER_RANGE))
    add(writer, [NOW_S + 40_000.5], [3050])
    day = read_trace(writer.reader, "a", "pyrometer", None, None, 500)
    assert day.thinned and len(day.usable) <= 500
    assert {3100, 3050, 2900} <= set(day.usable.value)
    assert (day.usable.value.max(), day.flagged.value.tolist()) == (3100, [9.9e37])
    zoom = read_trace(writer.reader, "a", "pyrometer", time_s[12_300], time_s[12_400], 500)
    assert not zoom.thinned
    assert zoom.usable.value.tolist() == value_K[12_300:12_401].tolist()


@pytest.mark.parametrize("span_s", [(None, None), (NOW_S, None), (NOW_S, NOW_S + 20_000)])
def test_a_long_span_is_drawn_from_the_summaries(writer, span_s):
    time_s = NOW_S + np.arange(20_000.0)
    add(writer, time_s, 3000 + np.sin(time_s / 5000))
    with writer.transaction():
        while summaries.advance(writer.db, 1, time_s[-1]):
            pass
    trace = read_trace(writer.reader, "a", "pyrometer", *span_s, 50_000)
    assert trace.thinned and 600 < len(trace.usable) < 800  # two for each minute


def test_means_lie_on_the_line_that_was_stored(writer):
    add(writer, NOW_S + np.arange(10_000) / 10, 3000 + np.arange(10_000) / 100)
    means = read_means(writer.reader, "a", "pyrometer", NOW_S + 100, None, 50)
    assert 50 <= len(means) <= 51
    assert means.value == pytest.approx(3000 + (means.time_s - NOW_S) / 10, abs=1e-6)


def test_a_plateau_found_again_keeps_its_record_and_its_note(writer):
    (first,) = save(writer, melt(100, 800)).new
    with writer.transaction():
        revisions.revise(writer, "a", first, replace(first, note="good"), revisions.Why("me", "A note."))
    add(writer, [400], [3020])
    assert save(writer, melt(102, 801, 3020.001)).new == []
    (stored,) = writer.reader.plateaus("a")
    assert (stored.id, stored.note, stored.temperature_K) == (first.id, "good", 3020.001)


def test_a_replay_does_not_rewrite_a_settled_result(writer):
    save(writer, melt(100, 800))
    save(writer, melt(100, 800, 3021.0))  # as another release would, with no new sample
    add(writer, [400], [3020])
    save(writer, melt(100, 800, 3021.0), settled_before_s=900)
    assert [plateau.temperature_K for plateau in writer.reader.plateaus("a")] == [3020.0]


def test_retention_never_touches_a_plateau_or_a_measurement(writer):
    time_s = np.arange(50_000.0)
    add(writer, time_s, time_s)
    save(writer, melt(10_000, 10_700), checkpoint=True, resume_s=49_000)
    with writer.transaction():
        results.save_measurement(writer, "a", Measurement(start_s=20_000, planned_s=500))
        while retention.prune(writer, "a", 40_000):
            pass
    left_s = writer.reader.samples("a", "pyrometer").time_s
    assert left_s.tolist() == [*range(8200, 12_501), *range(18_200, 22_301), *range(40_000, 50_000)]
    assert writer.reader.series("a")["pyrometer"].samples == len(left_s)


def test_a_migration_backs_up_first_and_a_failed_one_changes_nothing(writer, tmp_path):
    add(writer, [1, 2], [3, 4])
    writer.close()
    with pytest.raises(StoreError, match="no such table"):
        open_for_writing(tmp_path, (*STEPS, "DELETE FROM samples; DROP TABLE missing"))
    with Reader(tmp_path) as reader:
        assert len(reader.samples("a", "pyrometer")) == 2
    with closing(open_for_writing(tmp_path, (*STEPS, "UPDATE samples SET value = 2 * value"))) as db:
        assert db.execute("SELECT value FROM samples").fetchall() == [(6,), (8,)]
        assert db.execute("PRAGMA user_version").fetchone() == (len(STEPS) + 1,)
    with closing(sqlite3.connect(tmp_path / f"meltwatch.format-{len(STEPS)}.db")) as backup:
        assert backup.execute("SELECT value FROM samples").fetchall() == [(3,), (4,)]


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    open_for_writing(tmp_path, (*STEPS, "CREATE TABLE future (x)")).close()
    before = (tmp_path / DATABASE).read_bytes()
    for opening in (Writer, Reader):
        with pytest.raises(StoreError, match="Install a newer Meltwatch"):
            opening(tmp_path)
    assert (tmp_path / DATABASE).read_bytes() == before


def test_another_programs_database_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / DATABASE)) as db:
        db.execute("CREATE TABLE theirs (x)")
    with pytest.raises(StoreError, match="not a Meltwatch database"):
        Writer(tmp_path)


@pytest.mark.parametrize("status", ["tentative", "final", "approved"])
def test_a_melt_that_a_silence_cut_short_is_not_lost_when_it_goes_on(writer, status):
    add(writer, range(500), range(500))
    (cut,) = save(writer, replace(melt(100, 499), flags=("unfinished",)), tentative=True).new
    with writer.transaction():
        revisions.revise(writer, "a", cut, replace(cut, status=status, note="mine"), revisions.Why("me", ""))
    add(writer, range(500, 900), range(400))
    save(writer, melt(100, 800, 3020.5))
    (stored,), objections = writer.reader.plateaus("a"), revisions.objections(writer.reader, "a")
    assert (stored.temperature_K, len(objections)) == ((3020.0, 1) if status == "approved" else (3020.5, 0))
