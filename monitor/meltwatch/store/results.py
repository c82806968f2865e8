"""Writing what the analysis finds, and measurements and settings. Each function runs inside a transaction."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from meltwatch.model import Candidate, Measurement, Plateau
from meltwatch.model.rounding import with_uncertainty
from meltwatch.model.samples import Channel, Floats
from meltwatch.settings.station import StationSettings
from meltwatch.store import audit, candidates, epochs, lamps, revisions, seals
from meltwatch.store.revisions import Basis, Why
from meltwatch.store.seals import REACH_S
from meltwatch.store.writer import Writer

_VALUES = ("temperature_K", "u_K", "time_s", "duration_s", "furnace_step_K")
_ROUNDING = 1e-6  # K or s: a replay from another sample differs by less


class Findings(NamedTuple):
    """What a step of a station's analysis has to record."""

    plateaus: Sequence[Plateau]
    candidates: Sequence[Candidate] = ()
    tentative: bool = False  # closed only because the stream fell silent
    settled_before_s: float = -math.inf  # no sample has changed of a plateau that ended before this
    whole: bool = False  # these are all the plateaus from `settled_before_s` on
    resumed: bool = False  # samples have come, perhaps after a silence
    wild: Mapping[Channel, Floats] = {}
    outliers: tuple[Channel, Sequence[float]] = ("pyrometer", ())
    seen: Mapping[Channel, int] = {}  # the plateaus were made from the samples below these arrivals
    checkpoint: bool = False  # and the analysis need not see those again, but from `resume_s`
    resume_s: float | None = None
    next_segment: Mapping[Channel, int] | None = None  # the clock stepped back at these arrivals
    imported: tuple[Why, StationSettings] | None = None


class Saved(NamedTuple):
    new: list[Plateau]
    changed: bool  # a record that these findings do not hold


def save(writer: Writer, station: str, segment: int, findings: Findings) -> Saved:
    for channel, block in findings.wild.items():
        writer.flag_stamps(station, channel, block)
    if findings.outliers[1]:
        writer.flag_outliers(station, findings.outliers[0], segment, findings.outliers[1])
    candidates.save(writer, station, segment, findings.candidates)
    records = _Records(writer, station, segment, findings)
    saved = [records.take(plateau) for plateau in findings.plateaus]
    where = "station = ? AND segment = ? AND NOT withdrawn AND (tentative OR end_s >= ?)"
    doubted = writer.reader.stored_plateaus(
        where, station, segment, findings.settled_before_s if findings.whole else math.inf
    )
    found = {plateau.id for plateau, _ in saved}
    changed = [records.miss(item.plateau) for item in doubted if item.plateau.id not in found]
    if findings.next_segment is not None:
        writer.start_segment(station, segment + 1, findings.next_segment)
        writer.checkpoint(station, findings.next_segment, None)
    elif findings.checkpoint:
        writer.checkpoint(station, findings.seen, findings.resume_s)
    return Saved([plateau for plateau, new in saved if new], any(changed))


def _is_same(old: Plateau, new: Plateau) -> bool:
    """In all that a user could rely on. What the forecast keeps for itself does not count."""
    facts = [(one.kind, one.cell, one.flags, one.too_short, one.absolute is None, one.poi) for one in (old, new)]
    numbers = [(*one.limits_s, *(getattr(one, key) for key in _VALUES)) for one in (old, new)]
    close = all(
        a == b or (a is not None and b is not None and abs(a - b) < _ROUNDING) for a, b in zip(*numbers, strict=True)
    )
    return facts[0] == facts[1] and close and math.isclose(old.photodiode_signal or 0, new.photodiode_signal or 0)


def with_analysis(old: Plateau, found: Plateau) -> Plateau:
    """It keeps what an operator did to it."""
    if old.automatic is not None:
        return replace(old, automatic=found)
    return replace(found, note=old.note, dismissed=old.dismissed)


def _is_touched(plateau: Plateau) -> bool:
    return bool(plateau.note or plateau.dismissed or plateau.automatic or "accepted" in plateau.flags)


class _Records:
    """The rule for all of them: the analysis changes a record's values only if samples have been added to it."""

    def __init__(self, writer: Writer, station: str, segment: int, findings: Findings) -> None:
        self._writer, self._station, self._segment, self._findings = writer, station, segment, findings

    def take(self, found: Plateau) -> tuple[Plateau, bool]:
        """Add a result, or revise the record of the same plateau. True if it is news."""
        tentative, where = self._findings.tentative, "station = ? AND segment = ? AND end_s > ? AND start_s < ?"
        found = replace(found, status="tentative" if tentative else "final", revision=None)
        stored = self._writer.reader.stored_plateaus(where, self._station, self._segment, *found.limits_s.widened())
        earlier = [item.plateau for item in stored if item.plateau.kind == found.kind]
        if not earlier:
            why = self._why("The stream fell silent." if tentative else "Found.")
            return revisions.first(self._writer, self._station, self._segment, found, why, self._basis(found)), True
        old = max(earlier, key=lambda one: (one.status == "approved", one.status != "withdrawn", _is_touched(one)))
        if old.status == "withdrawn":
            return self._revise(old, with_analysis(old, found), "Found again.", found), True
        is_settled = old.limits_s.end_s < self._findings.settled_before_s
        if old.status != "tentative" and (tentative or is_settled):
            return old, False
        if not self._has_grown(old, found.limits_s.end_s) or _is_same(old.automatic or old, found):
            return (self._close(old) if not tentative else old), False
        if old.status == "approved":
            self._object(old, f"would make it {with_uncertainty(found.temperature_K, found.u_K, 'K')}")
            return old, False
        for other in earlier:
            if other is not old and other.status != "withdrawn":
                self._withdraw(other, f"Later samples show it to be a part of plateau {old.id}.")
        reason = "More samples came." if old.status == "tentative" else "Late samples came."
        new = replace(with_analysis(old, found), status=found.status)
        return self._revise(old, new, reason, None if old.automatic else found), False

    def miss(self, old: Plateau) -> bool:
        """The analysis has not found this one. True if its record changes for that."""
        findings, has_grown = self._findings, self._has_grown(old, old.limits_s.end_s)
        if old.status == "tentative" and findings.next_segment is None:
            if findings.resumed and "unfinished" in old.flags:
                return self._withdraw(old, "The stream has resumed, so this plateau may not have ended.")
            if not (findings.resumed and findings.resume_s is not None and findings.resume_s > old.limits_s.end_s):
                return False
        return self._withdraw(old, "Later samples do not bear it out.") if has_grown else self._close(old) is not old

    def _withdraw(self, old: Plateau, reason: str) -> bool:
        """Unless an operator has worked on it."""
        if old.status == "approved":
            self._object(old, "would withdraw it")
        elif _is_touched(old):
            return self._close(old) is not old
        else:
            self._revise(old, replace(old, status="withdrawn"), reason)
        return True

    def _close(self, old: Plateau) -> Plateau:
        if old.status != "tentative":
            return old
        return self._revise(old, replace(old, status="final"), "Nothing has come that changes it.")

    def _object(self, approved: Plateau, effect: str) -> None:
        text = f"Plateau {approved.id} is approved, and stays as it is. Samples that came later {effect}."
        sql = "UPDATE plateaus SET objection = ?1 WHERE id = ?2 AND objection IS NOT ?1"
        if self._writer.db.execute(sql, (text, approved.id)).rowcount:
            audit.record(
                self._writer.db, audit.MONITOR, "late samples", self._station, f"plateau {approved.id}", None, text
            )

    def _revise(self, old: Plateau, new: Plateau, reason: str, made: Plateau | None = None) -> Plateau:
        return revisions.revise(
            self._writer, self._station, old, new, self._why(reason), self._basis(made) if made else None
        )

    def _why(self, reason: str) -> Why:
        return self._findings.imported[0] if self._findings.imported else Why(audit.MONITOR, reason)

    def _arrivals(self) -> seals.Arrivals:
        reader, seen = self._writer.reader, self._findings.next_segment or self._findings.seen
        whole = reader.segment_arrivals(self._station, self._segment)
        return {name: (first, min(seen.get(name, first), end)) for name, (first, end) in whole.items()}

    def _basis(self, found: Plateau) -> Basis:
        held = epochs.since(self._writer.reader, self._station, self._segment, found.limits_s.end_s)
        settings = self._findings.imported[1] if self._findings.imported else held[0].settings
        return Basis(settings, seals.used_by(self._writer.db, self._station, found, self._arrivals()))

    def _has_grown(self, old: Plateau, end_s: float) -> bool:
        """Samples that merely follow its last one count only if a silence had cut it short."""
        is_cut_short = revisions.is_cut_short(self._writer.reader, old)
        used, (from_s, to_s) = revisions.basis_of(self._writer.reader, old).samples, old.limits_s.widened(REACH_S)
        for channel, (first, end) in self._arrivals().items():
            own, until_s = used.get(channel), max(to_s, end_s + REACH_S)
            if own is not None and not is_cut_short and own.span_s[1] >= old.limits_s.end_s:
                until_s = own.span_s[1]
            later = own.arrivals[1] if own else first, end
            if (
                channel != "ambient"
                and seals.used(self._writer.db, self._station, channel, later, (from_s, until_s)).count
            ):
                return True
        return False


def save_measurement(writer: Writer, station: str, measurement: Measurement) -> None:
    writer.add_station(station)
    writer.db.execute(
        "INSERT INTO measurements VALUES (?1, ?2, ?3) ON CONFLICT (station, start_s) DO UPDATE SET body = ?3",
        (station, measurement.start_s, msgspec.json.encode(measurement).decode()),
    )


def save_settings(
    writer: Writer, station: str, settings: StationSettings, overrides: Mapping[str, object] | None
) -> None:
    """None leaves the overrides as they are."""
    writer.add_station(station)
    writer.db.execute(
        "UPDATE stations SET settings = ?, overrides = coalesce(?, overrides) WHERE name = ?",
        (settings.model_dump_json(exclude_unset=True), None if overrides is None else json.dumps(overrides), station),
    )
    lamps.note(writer.db, station, settings.transfer.lamp)
