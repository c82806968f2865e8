"""From records to the readings of one station's channel."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Any, NamedTuple

from meltwatch.errors import InputError
from meltwatch.ingest.numbers import parse_number, split_quantity
from meltwatch.ingest.payloads.clock import Clock
from meltwatch.ingest.payloads.documents import is_stamp, too_many
from meltwatch.ingest.payloads.records import ARRIVAL, MISSING, Record, find
from meltwatch.ingest.sensors import sensor_of
from meltwatch.model.samples import NO_SEQ, Batch, Channel, Flag, Row, sensor_name
from meltwatch.model.units import (
    KELVIN,
    NO_UNIT,
    OHM,
    OVERFLOW,
    PLAUSIBLE_AMBIENT_K,
    PLAUSIBLE_K,
    Unit,
    find_unit,
    is_status,
    parse_unit,
)
from meltwatch.settings.sensors import LONGEST_UNIT
from meltwatch.settings.sources import LimitSettings, SourceSettings

_TIME_KEYS = ("t", "ts", "time", "timestamp", "time_s", "time_ms", "timestamp_ms", "datetime", "epoch", "t0")
_VALUE_KEYS = ("value", "values", "val", "v", "reading", "y")
_TEMPERATURE_KEYS = ("temperature", "temp")
_SIGNAL_KEYS = ("signal", "current", "photocurrent", "voltage")
_SENSOR_KEYS = ("emf", "voltage", "resistance")
UNIT_KEYS = ("unit", "units", "u", "unit_of_measurement")
_UNIT_KEY = re.compile(r"units?(?:of|_of|$|_?name|_?symbol)|(?:^|_)(?:uom|egu|eu)$")
NO_READING = "No reading: the value is not a finite number."


class Found(NamedTuple):
    """A record that holds a reading for a route, or a list of readings."""

    record: Record
    named: Record  # its parts by lower-case key, with its tags and fields
    reading: Any
    stamp: Any

    @property
    def step_s(self) -> float | None:
        """The time between the readings of a waveform, which stamps only its first."""
        step_s = self.named.get("dt")
        return step_s if self.stamp is not None and type(step_s) in (int, float) else None


class Route:
    """One source on one topic. `warnings` gathers what the user should know, until the decoder takes it."""

    def __init__(self, station: str, channel: Channel, source: SourceSettings, limits: LimitSettings) -> None:
        self.station = station
        self.channel = channel
        self.source = source
        self.limits = limits
        self.warnings: set[str] = set()
        self.clock = Clock(source, self.warnings.add)
        self.has_read = False
        self._sensor = sensor_of(source)
        self._as_sent = sensor_name(channel) is not None and not self._sensor
        self._unit = (Unit(source.unit, "") if self._as_sent else parse_unit(source.unit)) if source.unit else None
        self._thermal = not source.names_signal if self._unit else channel not in ("photodiode", "spectrum")
        self._thermal &= not self._as_sent
        own_keys = _SENSOR_KEYS if self._sensor else _TEMPERATURE_KEYS if self._thermal else _SIGNAL_KEYS
        self._value_keys = (
            *_VALUE_KEYS,
            (sensor_name(channel) or channel).lower(),
            *own_keys,
            *["counts"] * (channel == "spectrum"),
        )
        self._bases = (self._sensor.base,) if self._sensor else ("K",) if self._thermal else ("A", "V")
        self._series: str | None = None
        self._unstamped = 0
        self.plausible = (-math.inf, math.inf)
        if source.plausible:
            low, high = (self._converted(bound, self._unit or NO_UNIT) for bound in source.plausible)
            self.plausible = (low, high)
        elif self._thermal:
            self.plausible = PLAUSIBLE_AMBIENT_K if channel == "ambient" else PLAUSIBLE_K

    def read(self, records: Iterable[Record], now_s: float, retained: bool) -> tuple[list[Batch], Counter[str]]:
        """The readings, and a count for each reason why others were refused. Both are empty if none was for us."""
        by_unit: dict[str, list[Row]] = {}
        refused: Counter[str] = Counter()
        for count, (found, reading, stamp, seq) in enumerate(self._readings(records), 1):
            if count > self.limits.max_batch:
                raise too_many(self.limits)
            try:
                value, unit, flag = self._value(reading, found.named)
                time_s, seq, time_flag = self.time_of(stamp, seq, found.record.get(ARRIVAL), now_s, retained)
            except InputError as error:
                refused[str(error)] += 1
            else:
                by_unit.setdefault(self.stored_unit(unit), []).append((time_s, value, seq, flag | time_flag))
        self.has_read = self.has_read or bool(by_unit or refused)
        return [Batch(self.station, self.channel, unit, rows) for unit, rows in by_unit.items()], refused

    def missing(self) -> str:
        """Why a message held nothing for this route."""
        if self.source.match or self.source.records or self.source.value:
            keys = [key for key in ("records", "match", "value") if getattr(self.source, key)]
            return f"No reading fits {' and '.join(f'{key} = {getattr(self.source, key)!r}' for key in keys)}."
        return 'No reading: there is no key "value". Send one, or give its path as `value` in a [[source]].'

    def stored_unit(self, unit: Unit) -> str:
        return unit.symbol if self._as_sent else unit.base

    def unit_of(self, spelling: object) -> tuple[Unit, int]:
        """The unit of a reading that names this one, or none, and its flag."""
        if spelling is None or spelling == "":
            if self._unit is None and self._sensor:
                if self._sensor.unit is None:
                    raise InputError("The emf has no unit. Send V, mV or µV with it, or give `unit` in its [[source]].")
                return self._sensor.unit, 0
            if self._unit is None and self._thermal:
                return KELVIN, int(Flag.UNIT_ASSUMED)
            return self._unit or NO_UNIT, 0
        if self._as_sent:
            if not (isinstance(spelling, str) and len(spelling) <= LONGEST_UNIT and spelling.isprintable()):
                raise InputError(f"A sensor's unit is text of up to {LONGEST_UNIT} printable characters.")
            return Unit(spelling.strip(), ""), 0
        unit = find_unit(spelling[:40]) if isinstance(spelling, str) else None
        if unit is None and self._unit:
            self.warnings.add(f"The message's unit is not known, so {self._unit.symbol} is used, as configured.")
            return self._unit, 0
        if unit is None or unit.base not in self._bases:
            raise self._wrong_unit(unit)
        if self._unit and unit != self._unit:
            self.warnings.add(f"The message's unit, {unit.symbol}, is used, not the configured {self._unit.symbol}.")
        return unit, 0

    def _wrong_unit(self, unit: Unit | None) -> InputError:
        if self._sensor:
            wanted = "ohm" if self._sensor.base == OHM.base else "V, mV or µV"
            return InputError(f"The unit is not one for {self._sensor.name}: send {wanted}.")
        key = {"V": "thermocouple", OHM.base: "prt_ohm"}.get(unit.base) if unit and self._thermal else None
        wanted = "K, C or F" if self._thermal else "A or V"
        advice = f" To have it converted, give `{key}` in a [[source]]." if key else ""
        return InputError(f"The unit is not one for the {self.channel}: send {wanted}.{advice}")

    def _converted(self, reading: float, unit: Unit) -> float:
        """In the channel's own unit: K, A or V."""
        return float(self._sensor.kelvin(reading, unit)) if self._sensor and unit.base else unit.to_base(reading)

    def found_in(self, records: Iterable[Record]) -> Iterator[Found]:
        """Yield the records that hold something for this route. A message that mixes series is refused at its end."""
        series = set()
        for record in records:
            named = {key.lower(): part for key, part in record.items()}
            for group in ("tags", "fields"):
                if isinstance(record.get(group), dict):
                    named |= {key.lower(): part for key, part in record[group].items() if key.lower() != "t"}
            reading = self._find_value(record, named)
            if reading is MISSING:
                continue
            if isinstance(reading, dict):  # {"pyrometer": {"value": 3020.51, "unit": "K"}}
                named |= {key.lower(): part for key, part in reading.items()}
                reading = first_of(named, _VALUE_KEYS)
            if "name" in record:
                series.add(f"{record['name']}{record.get('tags') or ''}")
            yield Found(record, named, reading, self._find_time(record, named))
        self._check_series(series)

    def _readings(self, records: Iterable[Record]) -> Iterator[tuple[Found, Any, Any, Any]]:
        """Yield, for each reading: where it was found, its value, its stamp and its seq."""
        for found in self.found_in(records):
            _, named, reading, stamp = found
            seq = named.get("seq")
            if not isinstance(reading, list):
                yield found, reading, stamp, seq
                continue
            if any(isinstance(part, list) and len(part) != len(reading) for part in (stamp, seq)):
                raise InputError("The arrays in the message differ in length.")
            if len(reading) > self.limits.max_batch:
                raise too_many(self.limits)
            stamps, seqs = (part if isinstance(part, list) else repeat(part) for part in (stamp, seq))
            if not isinstance(stamp, list):
                seqs = seqs if isinstance(seqs, list) else list(range(len(reading)))
                if (step_s := found.step_s) is not None:
                    stamps = [_Later(stamp, index * step_s) for index in range(len(reading))]
            for parts in zip(reading, stamps, seqs, strict=False):
                yield found, *parts

    def _find_value(self, record: Record, named: Record) -> Any:
        path = self.source.value
        if path is not None:
            return find(record, str(path))
        for key in self._value_keys:
            if key in named:
                return named[key]
        for key, part in named.items():  # temperature_C
            stem, _, suffix = key.rpartition("_")
            if stem in self._value_keys and find_unit(suffix[:40]):
                named.setdefault("unit", suffix)
                return part
        fields = record.get("fields")
        if isinstance(fields, dict) and len(fields) == 1:
            return next(iter(fields.values()))
        if self._thermal and "T" in record and not is_stamp(record["T"]):
            named["t"] = record.get("t")
            return record["T"]
        return MISSING

    def _find_time(self, record: Record, named: Record) -> Any:
        if self.source.time_format == "arrival":
            return None
        if self.source.time is not None:
            stamp = find(record, str(self.source.time))
            if stamp is MISSING:
                self.warnings.add(f"No time under {self.source.time!r}, so the arrival time is used.")
            return None if stamp is MISSING else stamp
        if "T" in record and ("t" in record or not is_stamp(record["T"])):
            named["t"] = record.get("t")  # T is a temperature here
        stamp = first_of(named, _TIME_KEYS)
        if isinstance(stamp, str) and isinstance(named.get("date"), str) and len(stamp) + len(named["date"]) < 30:
            return f"{named['date']} {stamp}"
        return stamp

    def _value(self, reading: Any, named: Record) -> tuple[float, Unit, int]:
        spelling = first_of(named, UNIT_KEYS)
        if spelling is None and self._thermal:
            spelling = self._unit_under_another_key(named)
        if isinstance(reading, bool) and self._as_sent:  # a flow switch
            reading = int(reading)
        if isinstance(reading, str):
            reading, suffix = quantity(reading)
            if suffix and abs(reading) < OVERFLOW:
                if not find_unit(suffix) and not self._as_sent:
                    raise InputError("No reading: the number is followed by something other than a unit.")
                spelling = suffix
        if type(reading) not in (int, float) or not math.isfinite(reading):
            raise InputError(NO_READING)
        unit, flag = self.unit_of(spelling)
        scaled = reading * self.source.scale + self.source.offset
        if self._sensor:  # before the status codes, for 7777 µV is a reading
            reading = scaled = self._converted(reading if abs(reading) >= OVERFLOW else scaled, unit)
            unit = KELVIN
        if max(abs(reading), abs(scaled)) >= OVERFLOW or (unit.base and is_status(scaled, unit.base == "K")):
            return float(reading), unit, flag | int(Flag.OVER_RANGE)
        value = unit.to_base(float(scaled))
        return value, unit, flag if self.plausible[0] <= value <= self.plausible[1] else flag | int(Flag.IMPLAUSIBLE)

    def _unit_under_another_key(self, named: Record) -> str | None:
        """Such as EngUnits. A configured unit goes before it, for that key may mean another thing."""
        for key, text in named.items():
            if not isinstance(text, str) or key in self._value_keys or key in _TIME_KEYS:
                continue
            unit, names_a_unit = find_unit(text[:40]), _UNIT_KEY.search(key)
            is_temperature = unit is not None and unit.base == "K"
            if names_a_unit and is_temperature and self._unit is None and not self._sensor:
                return text
            is_doubtful = (
                (names_a_unit or len(text) > 1) and unit != (self._unit or KELVIN) if is_temperature else False
            )
            if is_doubtful or (names_a_unit and unit is None and self._unit is None):
                self.warnings.add(f"The key {key[:40]!r} says {text[:20]!r}, and is not used. Send it as `unit`.")
        return None

    def time_of(self, stamp: Any, seq: Any, arrival_s: Any, now_s: float, retained: bool) -> tuple[float, int, int]:
        """Return a reading's Unix time, its seq, and the flag that its stamp earns."""
        if isinstance(seq, str) and seq.isdecimal() and len(seq) < 20:
            seq = int(seq)
        seq = int(seq) if type(seq) in (int, float) and 0 <= seq < 2**63 else NO_SEQ
        if stamp is None:
            # Equal readings may arrive within one tick of the monitor's clock, and must not pass for repeats.
            self._unstamped += 1
            time_s = arrival_s if type(arrival_s) is float and 0 < arrival_s < 2e11 else now_s
            flag = Flag.ARRIVAL_TIME | Flag.RETAINED if retained else Flag.ARRIVAL_TIME
            return time_s, self._unstamped if seq == NO_SEQ else seq, int(flag)
        stamp, later_s = stamp if isinstance(stamp, _Later) else (stamp, 0.0)
        check_later(later_s)
        time_s, time_flag = self.clock.read(stamp, now_s)
        return time_s + later_s, seq, time_flag

    def _check_series(self, series: set[str]) -> None:
        advice = "Select one with `match` in a [[source]]."
        if len(series) > 1:
            first, second, *_ = sorted(series)
            raise InputError(f"The message mixes series, such as {first[:60]} and {second[:60]}. {advice}")
        for name in series:
            if self._series not in (None, name):
                self.warnings.add(f"Series of different names or tags are feeding this channel. {advice}")
            self._series = name


class _Later(NamedTuple):
    """The time of a reading in a waveform, which stamps only its first."""

    stamp: Any
    by_s: float


def first_of(named: Record, keys: Iterable[str]) -> Any:
    return next((named[key] for key in keys if named.get(key) is not None), None)


def quantity(text: str) -> tuple[float, str]:
    digits, suffix = split_quantity(text) or ("", "")
    with_point, with_comma = parse_number(digits), parse_number(digits, ",")
    if "," in digits and with_point is not None and with_comma is not None:
        raise InputError("The comma could mark decimals or thousands. Send a decimal point, and no other mark.")
    number = with_comma if with_point is None else with_point
    if number is None:
        raise InputError(NO_READING)
    return number, suffix


def check_later(later_s: float) -> None:
    """Refuse a reading that lies before the first of its waveform, or months after it."""
    if not 0 <= later_s < 1e7:
        raise InputError("dt is the time between readings, in seconds.")
