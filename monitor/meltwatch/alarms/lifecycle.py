"""The life cycle of alarms: delay, latch, acknowledge, shelve, remind. The caller supplies the time."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from meltwatch.alarms.catalogue import KINDS, Condition
from meltwatch.errors import InputError, NotFoundError
from meltwatch.model import Alarm, AlarmChange

Key = tuple[str | None, str, str]  # station, name, subject
Change = Literal["raised", "cleared", "acknowledged", "shelved", "unshelved", "reminder"]
LONGEST_SHELF_S = 7 * 86_400.0


class Record(Struct, frozen=True):
    """An alarm with what a restart must remember of it."""

    alarm: Alarm
    incident: str = ""
    notified_s: float | None = None  # when people were last told of it
    recovery_sent: bool = False


class Entry(NamedTuple):
    """Something to store, and to publish unless `change` is None."""

    record: Record
    change: AlarmChange | None
    notify: bool


def _key(alarm: Alarm) -> Key:
    return alarm.station, alarm.name, alarm.subject


class AlarmLifecycle:
    """Holds the latest incident of each alarm of each station."""

    def __init__(self, records: Iterable[Record] = (), repeat_s: float = 0.0) -> None:
        self._records: dict[Key, Record] = {}
        for record in sorted(records, key=lambda record: record.alarm.id):
            self._records[_key(record.alarm)] = record
        self._last_id = max((record.alarm.id for record in self._records.values()), default=0)
        self._repeat_s = repeat_s
        self._differs_since_s: dict[Key, float] = {}
        self._entries: list[Entry] = []

    def listed(self) -> list[Alarm]:
        alarms = (record.alarm for record in self._records.values())
        return sorted((a for a in alarms if a.active or a.acknowledged_s is None), key=lambda alarm: -alarm.id)

    def active_subjects(self, station: str | None, name: str) -> set[str]:
        return {key[2] for key, record in self._records.items() if key[:2] == (station, name) and record.alarm.active}

    def take_entries(self) -> list[Entry]:
        entries, self._entries = self._entries, []
        return entries

    def observe(
        self, station: str | None, names: Collection[str], conditions: Mapping[str, Condition], now_s: float
    ) -> None:
        """Of the alarms `names`, just those in `conditions` are true now."""
        true = {(station, *key.partition(":")[::2]): condition for key, condition in conditions.items()}
        for key in dict.fromkeys([*true, *self._records, *self._differs_since_s]):
            if key[0] == station and key[1] in names:
                self._observe(key, true.get(key), now_s)

    def note(self, station: str, conditions: Mapping[str, Condition], now_s: float) -> None:
        """These were true a moment ago, and nothing is said of others."""
        for key, condition in conditions.items():
            self._observe((station, *key.partition(":")[::2]), condition, now_s)

    def retire(self, station: str, names: Collection[str], by: str, comment: str, now_s: float) -> None:
        """These alarms no longer apply. Nobody is told that they have cleared, for they have not."""
        for key, record in list(self._records.items()):
            if key[0] == station and key[1] in names:
                if record.alarm.active:
                    self._clear(replace(record, notified_s=None), now_s)
                self.acknowledge(record.alarm.id, by, comment, now_s)

    def _observe(self, key: Key, condition: Condition | None, now_s: float) -> None:
        record, kind = self._records.get(key), KINDS[key[1]]
        active = record is not None and record.alarm.active
        if record and condition and active and condition.incident != record.incident:
            self._clear(record, now_s)
            active = False
        if active == (condition is not None):
            self._differs_since_s.pop(key, None)
            if record and condition and condition.message != record.alarm.message:
                self._records[key] = replace(record, alarm=replace(record.alarm, message=condition.message))
            return
        waited_s = now_s - self._differs_since_s.setdefault(key, now_s)
        if condition is not None and waited_s >= kind.raise_after_s:
            self._raise(key, condition, now_s)
        elif condition is None and record is not None and waited_s >= kind.clear_after_s:
            self._clear(record, now_s)

    def tick(self, now_s: float) -> None:
        """End the shelvings that are due, and remind people of what nobody has acknowledged."""
        for record in list(self._records.values()):
            alarm = record.alarm
            if alarm.shelved_until_s is not None:
                if now_s >= alarm.shelved_until_s:
                    self._unshelve(record, now_s)
            elif alarm.active and alarm.acknowledged_s is None:
                since_s = now_s - (record.notified_s or alarm.raised_s)
                if 0 < self._repeat_s <= since_s:
                    self._put(replace(record, notified_s=now_s), "reminder", notify=True)

    def acknowledge(self, alarm_id: int, by: str, comment: str, now_s: float) -> Alarm:
        record = self._find(alarm_id)
        if record.alarm.acknowledged_s is not None:
            return record.alarm
        alarm = replace(record.alarm, acknowledged_s=now_s, acknowledged_by=by, comment=comment)
        return self._put(replace(record, alarm=alarm), "acknowledged")

    def shelve(self, alarm_id: int, duration_s: float, now_s: float) -> Alarm:
        """Silence this alarm of this station, later incidents too. No time at all ends the shelving."""
        if not (math.isfinite(duration_s) and 0 <= duration_s <= LONGEST_SHELF_S):
            raise InputError(f"An alarm is shelved for 0 to {LONGEST_SHELF_S:.0f} s (a week), not {duration_s:g} s.")
        record = self._find(alarm_id)
        if duration_s == 0:
            return self._unshelve(record, now_s)
        return self._put(replace(record, alarm=replace(record.alarm, shelved_until_s=now_s + duration_s)), "shelved")

    def _find(self, alarm_id: int) -> Record:
        for record in self._records.values():
            if record.alarm.id == alarm_id:
                return record
        raise NotFoundError(f"There is no current alarm {alarm_id}. A newer incident may have taken its place.")

    def _raise(self, key: Key, condition: Condition, now_s: float) -> None:
        self._differs_since_s.pop(key, None)
        earlier = self._records.get(key)
        if earlier is not None and condition.incident and condition.incident == earlier.incident:
            alarm = replace(earlier.alarm, active=True, cleared_s=None, message=condition.message)
            self._put(replace(earlier, alarm=alarm), None)
            return
        self._last_id += 1
        shelved_until_s = None if earlier is None else earlier.alarm.shelved_until_s
        alarm = Alarm(
            id=self._last_id,
            station=key[0],
            name=key[1],
            severity=KINDS[key[1]].severity,
            message=condition.message,
            advice=KINDS[key[1]].advice,
            active=True,
            raised_s=now_s,
            shelved_until_s=shelved_until_s,
            subject=key[2],
        )
        notify = shelved_until_s is None
        self._put(Record(alarm, condition.incident, now_s if notify else None), "raised", notify)

    def _clear(self, record: Record, now_s: float) -> None:
        self._differs_since_s.pop(_key(record.alarm), None)
        alarm = replace(record.alarm, active=False, cleared_s=now_s)
        notify = record.notified_s is not None and not record.recovery_sent
        self._put(replace(record, alarm=alarm, recovery_sent=True), None if record.recovery_sent else "cleared", notify)

    def _unshelve(self, record: Record, now_s: float) -> Alarm:
        alarm = replace(record.alarm, shelved_until_s=None)
        if alarm.active and record.notified_s is None:  # it came up while on the shelf
            return self._put(replace(record, alarm=alarm, notified_s=now_s), "raised", notify=True)
        return self._put(replace(record, alarm=alarm), "unshelved")

    def _put(self, record: Record, change: Change | None, notify: bool = False) -> Alarm:
        self._records[_key(record.alarm)] = record
        self._entries.append(Entry(record, None if change is None else AlarmChange(change, record.alarm), notify))
        return record.alarm
