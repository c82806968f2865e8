"""Which channels a message is for, whether it is within the limits, and the short way for the standard form."""

import difflib
import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Annotated, NamedTuple, TypeVar

import msgspec

from meltwatch.errors import InputError
from meltwatch.ingest.payloads.clock import AHEAD_S, EARLIEST_S
from meltwatch.ingest.payloads.documents import parse
from meltwatch.ingest.payloads.records import Record, records
from meltwatch.ingest.payloads.route import Route
from meltwatch.ingest.payloads.scans import ScanRoute
from meltwatch.model.samples import (
    CHANNELS,
    NO_SEQ,
    Batch,
    Channel,
    Columns,
    Decoded,
    Refusal,
    Row,
    SentScan,
    sensor_channel,
)
from meltwatch.model.units import STATUS_CODES, Unit
from meltwatch.settings.filters import wildcards, without_overlap
from meltwatch.settings.sensors import SENSOR_RULE, is_sensor_name
from meltwatch.settings.sources import STATION_NAME, STATION_RULE, WILDCARD_NUMBER, LimitSettings, SourceSettings

log = logging.getLogger(__name__)

_STANDARD_TOPICS, _SENSOR_TOPICS = "meltwatch/+/+", "meltwatch/+/sensor/+"
_REMEMBERED = 4096  # topics, stations and warnings; a sender of ever new names must not fill the memory
_LONG_BATCH = 32
_WARN_EVERY_S = 60.0
_LOWEST_STATUS = float(min(STATUS_CODES))
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class _Standard(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    t: float
    value: float
    unit: str = ""
    seq: Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)] = NO_SEQ


_decode_standard = msgspec.json.Decoder(_Standard | list[_Standard]).decode


class _Allowance:
    """A token bucket of readings."""

    def __init__(self, limits: LimitSettings) -> None:
        self._burst, self._rate = float(limits.max_burst), limits.max_readings_per_s
        self._left, self._at_s = self._burst, 0.0

    def take(self, readings: int, now_s: float) -> bool:
        left = self._left
        if now_s > self._at_s:
            left += (now_s - self._at_s) * self._rate
            if left > self._burst:
                left = self._burst
        self._at_s = now_s
        self._left = left - readings if left >= readings else left
        return left >= readings


class _Topic(NamedTuple):
    routes: list[tuple[Route, _Allowance]]
    problem: Refusal | None = None
    # For a topic that takes the standard form: by a unit's spelling, that unit, its flag and its ordinary readings.
    units: dict[str, tuple[Unit, int, float, float]] | None = None


class Decoder:
    """Keeps a little state for each topic, so use one decoder for a stream, on one thread."""

    def __init__(self, sources: Sequence[SourceSettings], limits: LimitSettings) -> None:
        self._sources, self._limits = tuple(sources), limits
        self._max_bytes, self._max_batch = limits.max_payload_bytes, limits.max_batch
        self._topics: dict[str, _Topic] = {}
        self._allowances: dict[str, _Allowance] = {}
        self._warned_s: dict[tuple[str, str, str], float] = {}
        self._logged: set[str] = set()
        self.topics = without_overlap([_STANDARD_TOPICS, _SENSOR_TOPICS, *(source.filter for source in sources)])

    def decode(self, topic: str, payload: bytes, now_s: float, retained: bool = False) -> Decoded:
        """Never raises: whatever gives no reading is a refusal. A topic that is not ours gives nothing."""
        try:
            return self._decode(topic, payload, now_s, retained)
        except Exception as error:  # a fault of ours must cost one message, and not the connection
            kind, preview = type(error).__name__, _preview(topic, payload)
            if kind not in self._logged:  # a stream would fill the log with it
                self._logged.add(kind)
                log.exception("This message could not be decoded: %s", preview)
            routes = self._topics.get(topic, _Topic([])).routes
            station, channel = (routes[0][0].station, routes[0][0].channel) if routes else ("", "")
            reason = f"Meltwatch failed on this message ({kind}). Please report it, with the monitor's log."
            return Decoded(refusals=[Refusal(station, channel, reason, preview, now_s)])

    def _decode(self, topic: str, payload: bytes, now_s: float, retained: bool) -> Decoded:
        known = self._topics.get(topic) or self._learn(topic)
        if known.units is not None and len(payload) <= self._max_bytes:
            try:
                decoded = self._standard(known.routes[0], known.units, _decode_standard(payload), now_s)
            except (ValueError, msgspec.MsgspecError):
                decoded = None
            if decoded:
                return decoded
        if known.problem:
            return Decoded(refusals=[known.problem._replace(preview=_preview(topic, payload), time_s=now_s)])
        return self._general(known, topic, payload, now_s, retained)

    def _standard(
        self,
        way: tuple[Route, _Allowance],
        units: dict[str, tuple[Unit, int, float, float]],
        sent: _Standard | list[_Standard],
        now_s: float,
    ) -> Decoded | None:
        """None unless every reading is ordinary, so that all that is unusual is judged in one place."""
        route, allowance = way
        items = sent if isinstance(sent, list) else [sent]
        if not 0 < len(items) <= self._max_batch:
            return None
        spelling = items[0].unit
        if spelling not in units:
            if len(units) > 16:
                return None
            unit, flag = route.unit_of(spelling)
            if route.warnings:
                return None
            low, high = ((bound - unit.offset) / unit.factor for bound in route.plausible)
            units[spelling] = (unit, flag, max(low, -_LOWEST_STATUS), min(high, _LOWEST_STATUS))
        unit, flag, low, high = units[spelling]
        factor, offset = unit.factor, unit.offset
        latest_s = now_s + AHEAD_S
        rows: Sequence[Row] | Columns
        if len(items) < _LONG_BATCH:
            rows = [
                (item.t, item.value * factor + offset, item.seq, flag)
                for item in items
                if low < item.value < high and EARLIEST_S < item.t < latest_s and item.unit == spelling
            ]
        else:
            time_s = [item.t for item in items if EARLIEST_S < item.t < latest_s]
            value = [item.value for item in items if low < item.value < high]
            seq = [item.seq for item in items if item.unit == spelling]
            if (factor, offset) != (1, 0):
                value = [one * factor + offset for one in value]
            rows = Columns(time_s, value, seq, [flag] * len(seq)) if len(time_s) == len(value) == len(seq) else ()
        if len(rows) < len(items) or not allowance.take(len(rows), now_s):
            return None
        route.clock.last_s = items[-1].t
        return Decoded((Batch(route.station, route.channel, route.stored_unit(unit), rows),))

    def _general(self, known: _Topic, topic: str, payload: bytes, now_s: float, retained: bool) -> Decoded:
        def note(route: Route, reason: str, readings: int = 1) -> Refusal:
            return Refusal(route.station, route.channel, reason, _preview(topic, payload), now_s, readings)

        batches: list[Batch] = []
        scans: list[SentScan] = []
        refusals: list[Refusal] = []
        parsed = {}
        for route, allowance in known.routes:
            try:
                self._check_size(payload)
                self._check_rate(allowance, 1, now_s)
                form = route.source.format
                if form not in parsed:
                    parsed[form] = parse(payload, form, self._limits)
                found, refused = _read(route, records(parsed[form], route.source, now_s), now_s, retained)
                self._check_rate(allowance, max(found.readings - 1, 0), now_s)
            except InputError as error:
                refusals.append(note(route, str(error)))
            else:
                batches += found.batches
                scans += found.scans
                refusals += [note(route, reason, count) for reason, count in refused.items()]
        for route, _ in known.routes:
            # Channels may take turns on a topic, and `match` is there to pass over messages.
            if not (batches or scans or refusals or route.source.match):
                refusals.append(note(route, route.missing()))
            elif not route.has_read and not refusals:
                route.warnings.add(route.missing())
        warnings = [note(route, text) for route, _ in known.routes for text in self._due_warnings(route, now_s)]
        return Decoded(batches, refusals, warnings, scans)

    def _check_size(self, payload: bytes) -> None:
        if len(payload) > self._max_bytes:
            raise InputError(
                f"The message has more than {self._max_bytes} bytes. Send less, or raise limits.max_payload_bytes."
            )

    def _check_rate(self, allowance: _Allowance, readings: int, now_s: float) -> None:
        if not allowance.take(readings, now_s):
            raise InputError(
                f"The station sends more than {self._limits.max_readings_per_s:g} readings a second. "
                "Slow it down, or raise limits.max_readings_per_s."
            )

    def _due_warnings(self, route: Route, now_s: float) -> list[str]:
        due = []
        while route.warnings:
            key = (route.station, route.channel, route.warnings.pop())
            if key not in self._warned_s or abs(now_s - self._warned_s[key]) >= _WARN_EVERY_S:
                _remember(self._warned_s, key, now_s)
                due.append(key[2])
        return sorted(due)

    def _learn(self, topic: str) -> _Topic:
        known = self._resolve(topic)
        if len(topic) <= 1024:
            _remember(self._topics, topic, known)
        return known

    def _resolve(self, topic: str) -> _Topic:
        levels = topic.split("/")
        standard = any(wildcards(one, topic) is not None for one in (_STANDARD_TOPICS, _SENSOR_TOPICS))
        matches = [
            (source, found) for source in self._sources if (found := wildcards(source.filter, topic)) is not None
        ]
        if wildcards("meltwatch/+/out/#", topic) is not None or not (matches or standard):
            return _Topic([])
        # A source for one station's standard topic takes the place of one for all stations.
        if any(source.topic is None and source.station for source, _ in matches):
            matches = [(source, found) for source, found in matches if source.topic or source.station]
        routes = []
        for source, found in matches or [(SourceSettings.model_construct(), [])]:
            station = _station(source.station, found) if source.station else levels[1]
            if not STATION_NAME.fullmatch(station):
                return _Topic([], Refusal("", "", STATION_RULE, "", 0.0))
            try:
                channel = source.channel or _channel(source.sensor, levels)
            except InputError as error:
                return _Topic([], Refusal(station, "", str(error), "", 0.0))
            if station not in self._allowances:
                _remember(self._allowances, station, _Allowance(self._limits))
            kind = ScanRoute if channel == "spectrum" else Route
            routes.append((kind(station, channel, source, self._limits), self._allowances[station]))
        first = routes[0][0]
        plain = first.source.model_fields_set <= {"topic", "station", "channel", "unit", "plausible", "zone"}
        return _Topic(routes, None, {} if len(routes) == 1 and plain and not isinstance(first, ScanRoute) else None)


def _read(route: Route, found: Iterable[Record], now_s: float, retained: bool) -> tuple[Decoded, Counter[str]]:
    if isinstance(route, ScanRoute):
        scans, refused = route.read_scans(found, now_s, retained)
        return Decoded(scans=scans), refused
    batches, refused = route.read(found, now_s, retained)
    return Decoded(batches), refused


def _channel(sensor: str | None, levels: list[str]) -> Channel:
    if sensor is not None or len(levels) == 4:
        if not is_sensor_name(name := sensor or levels[3]):
            raise InputError(SENSOR_RULE)
        return sensor_channel(name)
    if channel := next((name for name in CHANNELS if name == levels[2]), None):
        return channel
    nearest = difflib.get_close_matches(levels[2][:40].lower(), CHANNELS, 1, 0.0)[0]
    raise InputError(
        f"The topic names no channel. Did you mean {nearest}? There are {', '.join(CHANNELS)}, and sensor/NAME."
    )


def _station(template: str, found: list[str]) -> str:
    return WILDCARD_NUMBER.sub(lambda number: found[int(number[1]) - 1], template)


def _remember(memory: dict[_Key, _Value], key: _Key, value: _Value) -> None:
    if len(memory) >= _REMEMBERED:
        del memory[next(iter(memory))]
    memory[key] = value


def _preview(topic: str, payload: bytes) -> str:
    text = f"{topic[:80]} {payload[:80].decode(errors='backslashreplace')}"
    printable = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
    return printable[:200] + ("…" if len(payload) > 80 else "")
