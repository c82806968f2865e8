"""From records to the scans of one station. Each array is converted as a whole, so a scan takes a millisecond."""

import difflib
import math
import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.numbers import parse_number
from meltwatch.ingest.payloads.clock import AHEAD_S, EARLIEST_S
from meltwatch.ingest.payloads.documents import too_many
from meltwatch.ingest.payloads.records import ARRIVAL, Record
from meltwatch.ingest.payloads.route import NO_READING, UNIT_KEYS, Found, Route, check_later, first_of, quantity
from meltwatch.ingest.scan_checks import SignalUnit, impossible, overflow_flags, signal_unit, source_named, values_named
from meltwatch.model.samples import Flag, SentScan
from meltwatch.model.scans import OPTIONAL_COLUMNS, Description, Floats, Scan, lamp_name
from meltwatch.model.units import OVERFLOW

_KEYS = (*OPTIONAL_COLUMNS, "lamp", "full_scale", "values_are")
# A key like these was meant to change the result. Any other key may be the sender's own business.
_MEANT_FOR_US = re.compile(
    r"integ|expos|dwell|shutter_?(t|speed)|^(t_?int|int_?t|i_?time|it$)|^(?!(t|ts|time|timestamp|stamp)_).*_[mu]s(ec)?$"
    r"|accum|co.?add|dark|backgr|^gain|full.?scale|satur|^lamp_?(name|id)"
)
_CLOSE_SPELLING = 0.8
_MOST_WARNINGS = 5

Cells = dict[str, list[Any]]  # by column, as they were sent


class ScanRoute(Route):
    """A record of arrays is a whole scan. Single readings are left for the store to gather."""

    def read_scans(
        self, records: Iterable[Record], now_s: float, retained: bool
    ) -> tuple[list[SentScan], Counter[str]]:
        """Return the scans, and a count for each reason why readings were refused."""
        refused: Counter[str] = Counter()
        drafts: list[tuple[Description, SignalUnit, Cells, bool]] = []
        singles: dict[tuple[Description, SignalUnit], Cells] = {}
        total = 0
        for found in self.found_in(records):
            is_whole = isinstance(found.reading, list)
            readings = len(found.reading) if is_whole else 1
            total += readings
            if total > self.limits.max_batch:
                raise too_many(self.limits)
            cells = _cells(found, readings)
            try:
                unit = self._unit_of(found, cells["value"])
                about = self._description(found.named, unit)
                cells |= self._times(found, readings, now_s, retained)
            except InputError as error:
                refused[str(error)] += readings
                continue
            if is_whole:
                drafts.append((about, unit, cells, True))
                continue
            alike = singles.setdefault((about, unit), {name: [] for name in cells})
            for name, cell in cells.items():
                alike[name] += cell
        drafts += [(about, unit, cells, False) for (about, unit), cells in singles.items()]
        scans = []
        for about, unit, cells, is_whole in drafts:
            scan = self._scan(about, unit, cells, refused, is_whole)
            if len(scan):
                scans.append(SentScan(self.station, scan, is_whole))
        self.has_read = self.has_read or bool(scans or refused)
        return scans, +refused

    def _unit_of(self, found: Found, values: list[Any]) -> SignalUnit:
        """Return the unit that follows the first value, or else the message's, or else the configured one."""
        spelling = first_of(found.named, UNIT_KEYS)
        if values and isinstance(values[0], str):
            spelling = _number_and_unit(values[0])[1] or spelling
        if not isinstance(spelling, str) or not spelling:
            spelling = self.source.unit or ""
        return signal_unit(spelling[:80])

    def _description(self, named: Record, unit: SignalUnit) -> Description:
        source = source_named(named.get("source"))
        warnings = [text for key in named if (text := _unused_key(key[:40]))][:_MOST_WARNINGS]
        lamp = named.get("lamp") if source == "lamp" else None
        if lamp is not None and type(lamp) not in (str, int):
            warnings.append("A spectrum's `lamp` is not used, for it is not text.")
            lamp = None
        self.warnings.update(warnings)
        return Description(
            source=source,
            lamp=None if lamp is None else lamp_name(str(lamp)),
            unit=unit.name,
            values_are=values_named(named.get("values_are")) or ("rate" if unit.is_rate else None),
            full_scale=self._full_scale(named.get("full_scale"), unit),
            warnings=tuple(warnings),
        )

    def _full_scale(self, cell: object, unit: SignalUnit) -> float | None:
        if cell is None:
            return None
        (level,) = _optional_numbers([cell])
        if not 0 < level < OVERFLOW:
            raise InputError("A spectrum's `full_scale` is one number above 0.")
        return float((level * self.source.scale + self.source.offset) * unit.factor)

    def _times(self, found: Found, readings: int, now_s: float, retained: bool) -> Cells:
        """Return the columns `time_s`, `seq` and `flag`. A column of one cell holds for every reading."""
        stamp = found.stamp
        seq = found.named.get("seq")
        arrival_s = found.record.get(ARRIVAL)
        if isinstance(found.reading, list) and not isinstance(stamp, list) and not isinstance(seq, list):
            time_s, _, flag = self.time_of(stamp, 0, arrival_s, now_s, retained)
            times_s = [time_s]
            step_s = found.step_s
            if step_s is not None:
                check_later(step_s * max(readings - 1, 0))
                times_s = (time_s + step_s * np.arange(readings)).tolist()
            return {"time_s": times_s, "seq": list(range(readings)), "flag": [flag]}
        stamps = stamp if isinstance(stamp, list) else [stamp] * readings
        seqs = seq if isinstance(seq, list) else [seq] * readings
        if not isinstance(seq, list) and self._are_unix_seconds(stamps, now_s):
            _, only_seq, _ = self.time_of(stamps[-1], seq, None, now_s, retained)
            return {"time_s": stamps, "seq": [only_seq], "flag": [0]}
        times = [self.time_of(*both, arrival_s, now_s, retained) for both in zip(stamps, seqs, strict=True)]
        return {name: [one[place] for one in times] for place, name in enumerate(("time_s", "seq", "flag"))}

    def _are_unix_seconds(self, stamps: list[Any], now_s: float) -> bool:
        """Return whether the stamps can be taken as they are, which spares reading each by itself."""
        if not stamps or self.source.time_format not in ("auto", "s") or not _are_numbers(stamps):
            return False
        time_s = np.array(stamps, float)
        return bool(((time_s > EARLIEST_S) & (time_s < now_s + AHEAD_S)).all())

    def _scan(self, about: Description, unit: SignalUnit, cells: Cells, refused: Counter[str], is_whole: bool) -> Scan:
        """Return the readings that can be used. The others are counted in `refused`."""
        scale = self.source.scale
        offset = self.source.offset
        sent = _values(cells["value"], unit)
        with np.errstate(over="ignore"):
            scaled = sent * scale + offset
        flag = overflow_flags(sent) | overflow_flags(scaled)
        value = np.where(flag, sent, scaled * unit.factor)
        low, high = self.plausible
        flag[(flag == 0) & ((value < low) | (value > high))] = Flag.IMPLAUSIBLE
        scan = Scan.of(
            about,
            _optional_numbers(cells["wavelength_nm"]),
            value,
            cells["time_s"],
            seq=cells["seq"],
            flag=flag | np.array(cells["flag"], np.int64),
            dark=(_optional_numbers(cells["dark"]) * scale + offset) * unit.factor,
            std=_optional_numbers(cells["std"]) * abs(scale) * unit.factor,
            integration_time_ms=_optional_numbers(cells["integration_time_ms"]),
        )
        is_kept = np.ones(len(scan), bool)
        for reason, rows in ({NO_READING: ~np.isfinite(value)} | impossible(scan)).items():
            if lost := int((rows & is_kept).sum()):
                refused[reason] += lost
                is_kept &= ~rows
                if is_whole:
                    scan = scan.warned(f"Some of its readings were refused. {reason}")
        return scan if is_kept.all() else scan[is_kept]


def _cells(found: Found, readings: int) -> Cells:
    """Return the value, the wavelength and the optional columns, each as a list."""
    named = found.named
    sent = {"value": found.reading, "wavelength_nm": first_of(named, ("wavelength_nm", "wavelength"))}
    sent |= {name: named.get(name) for name in OPTIONAL_COLUMNS}
    if not isinstance(found.reading, list):
        return {name: [cell] for name, cell in sent.items()}
    if any(
        isinstance(part, list) and len(part) != readings for part in (*sent.values(), found.stamp, named.get("seq"))
    ):
        raise InputError("The arrays in the message differ in length.")
    return {name: part if isinstance(part, list) else [part] for name, part in sent.items()}


@lru_cache(maxsize=256)
def _unused_key(key: str) -> str | None:
    """Return a warning if the key looks like one that changes the result, and is none."""
    if key in _KEYS:
        return None
    if _MEANT_FOR_US.search(key) or difflib.get_close_matches(key, _KEYS, 1, _CLOSE_SPELLING):
        return f"A spectrum's {key!r} is not used. Send `dark`, `integration_time_ms`, `full_scale` or `lamp`."
    return None


def _are_numbers(cells: list[Any]) -> bool:
    return set(map(type, cells)) <= {int, float}


def _number_and_unit(text: str) -> tuple[float, str]:
    try:
        return quantity(text)
    except InputError:
        return math.nan, ""


def _values(cells: list[Any], unit: SignalUnit) -> Floats:
    """Return the values in that unit, with NaN where a cell is no number."""
    if _are_numbers(cells):
        return np.array(cells, float)
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if type(cell) in (int, float):
            values[row] = cell
        elif isinstance(cell, str):
            number, suffix = _number_and_unit(cell)
            own = signal_unit(suffix) if suffix and abs(number) < OVERFLOW else unit
            if own.name == unit.name:  # a meter may change its range within a scan
                values[row] = number * (own.factor / unit.factor)
    return values


def _optional_numbers(cells: list[Any]) -> Floats:
    """Return NaN where a cell is null. Where it is no number, return infinity, which the checks refuse."""
    if _are_numbers(cells):
        numbers = np.array(cells, float)
        return np.where(np.isnan(numbers), np.inf, numbers)
    numbers = np.full(len(cells), np.inf)
    for row, cell in enumerate(cells):
        number = parse_number(cell) if isinstance(cell, str) else cell
        if cell is None:
            numbers[row] = np.nan
        elif isinstance(number, int | float) and not isinstance(number, bool) and not math.isnan(number):
            numbers[row] = number
    return numbers
