"""What every kind of instrument has in common."""

import json
import logging
import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from meltwatch.ingest.bridge.spool import Spool
from meltwatch.model.samples import Channel
from meltwatch.settings.bridge import InstrumentSettings

log = logging.getLogger(__name__)

_REPEAT_S = 600.0
_MOST_COMPLAINTS = 20


class Stamped(NamedTuple):
    channel: Channel
    time_s: float
    value: float
    unit: str  # empty if not known
    seq: int


class _Complaint(NamedTuple):
    text: str
    logged_s: float
    seen_s: float


class Complaints:
    """Logs a trouble when it begins, and seldom while it lasts."""

    def __init__(self) -> None:
        self._said: dict[str, _Complaint] = {}

    def say(self, trouble: str, detail: str = "") -> None:
        now_s = time.monotonic()
        said = {key: one for key, one in self._said.items() if now_s - one.logged_s < _REPEAT_S}
        if trouble in said:
            said[trouble] = said[trouble]._replace(seen_s=now_s)
        elif len(said) < _MOST_COMPLAINTS:
            said[trouble] = _Complaint(trouble + detail, now_s, now_s)
            log.warning("%s%s", trouble, detail)
        self._said = said  # whole, for another thread reads it

    def within(self, last_s: float) -> list[str]:
        return [one.text for one in self._said.values() if time.monotonic() - one.seen_s < last_s]

    def clear(self) -> bool:
        """The trouble is over. Returns whether there was any."""
        said, self._said = self._said, {}
        return bool(said)


class Source(ABC):
    def __init__(self, settings: InstrumentSettings, station: str, spool: Spool) -> None:
        self.settings, self.station, self.name = settings, station, settings.place
        self.spool, self.key = spool, f"{station}/{settings.main_channel}/"  # its marks begin so
        self.topics = {self._topic(settings.main_channel)}
        self._announced: set[Channel] = set()
        self.outage, self.bad_readings = Complaints(), Complaints()

    @abstractmethod
    def run(self, stopping: threading.Event) -> None:
        """Read until told to stop. It raises only what waiting cannot mend."""

    @property
    def troubles(self) -> list[str]:
        return [*self.outage.within(math.inf)[-1:], *self.bad_readings.within(_REPEAT_S)]

    def keep(self, readings: Sequence[Stamped], marks: Mapping[str, Any]) -> None:
        self.spool.add(map(self._message, readings), {self.key + key: mark for key, mark in marks.items()})
        if readings and self.outage.clear():
            log.info("%s gives readings.", self.name)
        for channel in sorted({reading.channel for reading in readings} - self._announced):
            self._announced.add(channel)
            self.topics = self.topics | {self._topic(channel)}
            value, unit = next(reading[2:4] for reading in reversed(readings) if reading.channel == channel)
            log.info(
                "%s reads %s. Channel: %s. Station: %s.",
                self.name,
                f"{value:.9g} {unit}".strip(),
                channel,
                self.station,
            )

    def stored_marks(self) -> dict[str, Any]:
        return {key.removeprefix(self.key): mark for key, mark in self.spool.marks(self.key).items()}

    def _topic(self, channel: Channel) -> str:
        return f"meltwatch/{self.station}/{channel}"

    def _message(self, reading: Stamped) -> tuple[str, str]:
        # Twelve digits hold any reading, and drop the binary dust of converting its unit.
        body = {"t": round(reading.time_s, 6), "value": float(f"{reading.value:.12g}"), "unit": reading.unit}
        if not reading.unit:
            del body["unit"]
        return self._topic(reading.channel), json.dumps(body | {"seq": reading.seq}, separators=(",", ":"))
