"""A log that is still being written: bytes in, readings with Unix times out."""

import codecs
import hashlib
import math
import re
from typing import Any, NamedTuple

import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.logs.encoding import as_utf8, find_encoding, plain_lines
from meltwatch.ingest.logs.layout import MAX_LINE_BYTES, SEPARATORS, Layout, find_layout, too_long
from meltwatch.ingest.logs.log import Chosen, describe
from meltwatch.ingest.logs.options import LogOptions
from meltwatch.ingest.logs.order import SWAP_S, unwrapped
from meltwatch.ingest.logs.roles import Roles, find_roles
from meltwatch.ingest.logs.rows import read_rows
from meltwatch.ingest.logs.scale import find_units, in_kelvin
from meltwatch.ingest.logs.times import Times, to_times
from meltwatch.ingest.stamps import DAY_S, HOUR_S, wall_to_unix
from meltwatch.model.samples import Channel, Floats
from meltwatch.model.units import Unit
from meltwatch.settings.sources import find_zone

_ROWS_TO_JUDGE = 3
_ROWS_TO_GIVE_UP = 12
_LONGEST_PREAMBLE = 2000  # lines
_NUMBER = re.compile(rb"-?\d+(?:\.\d+)?")
_STOOD_S = 20.0  # longer than a writer holds a row back, unless it does so with every row


class Reading(NamedTuple):
    """As the file has it, so that the monitor knows a status code when it sees one. A sensor's is in kelvin."""

    channel: Channel
    time_s: float
    value: float
    unit: str
    line: int  # from 1
    row: int  # stands for the line's numbers


def _identity(line: bytes) -> int:
    """By its numbers alone, for a spreadsheet that saves a log changes its separators and its trailing zeros."""
    if b";" in line or b"\t" in line:
        line = line.replace(b",", b".")
    numbers = (one.rstrip(b"0").rstrip(b".") if b"." in one else one for one in _NUMBER.findall(line))
    return int.from_bytes(hashlib.blake2b(b" ".join(numbers), digest_size=8).digest())


def row_identities(content: bytes) -> list[int]:
    """The `row` that a reading from each line of this file would have."""
    return list(map(_identity, as_utf8(content, find_encoding(content)).split(b"\n")))


class _Plan(NamedTuple):
    layout: Layout
    roles: Roles
    units: dict[Channel, Unit]
    time_format: str | None


class LineReader:
    """Reads one file from its first byte. A line counts once it has ended, and the first few wait for each other.

    Given the `mark()` of an earlier reader of that file, it passes over what that one returned and keeps its clock.
    """

    def __init__(self, name: str, options: LogOptions | None = None, mark: dict[str, Any] | None = None) -> None:
        self.name, self._options = name, options or LogOptions()
        self.chosen: Chosen | None = None  # once the layout is known
        self.skipped = 0
        self.is_dated = False  # its times hold their dates
        self._zone = find_zone(self._options.zone) if self._options.zone else None
        self._plan: _Plan | None = None
        self._raw = self._text = b""
        self._encoding = "utf-8"
        self._decoder: codecs.IncrementalDecoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._after_return = False
        self._line = 0
        mark = mark or {}
        self._done: int = mark.get("line", 0)
        self._offset_s: float | None = mark.get("offset_s")  # from the file's scale to Unix time, or to the wall's
        self._last_s: float | None = mark.get("last_s")  # on the file's scale, or on the wall's
        self._last_unix_s: float | None = mark.get("last_unix_s")
        # When the file last grew, and its newest row's time. It is no part of the mark: rows that were written while
        # nobody read keep their log's clock, whatever the file's date is now.
        self.written: tuple[float, float] | None = None
        self._stood_s = 0.0

    def take_stood_s(self) -> float:
        """How long the file's elapsed time has stood still, since the last call."""
        stood_s, self._stood_s = self._stood_s, 0.0
        return stood_s

    def mark(self) -> dict[str, Any]:
        """Plain JSON."""
        return {
            "line": self._done,
            "offset_s": self._offset_s,
            "last_s": self._last_s,
            "last_unix_s": self._last_unix_s,
        }

    def feed(self, data: bytes, written_s: float) -> list[Reading]:
        """`written_s` is when the last of these bytes was written. It dates a file whose times have no date."""
        self._decode(data)
        end = self._text.rfind(b"\n") + 1
        if len(self._text) - end > MAX_LINE_BYTES:
            raise too_long(self.name)
        lines = self._text[:end]
        if not lines or (self._plan is None and not self._judge(lines, written_s)):
            return []
        assert self._plan is not None
        start, self._line = (0, self._line) if self._line else (self._plan.layout.offset, self._plan.layout.first_line)
        readings = self._read(lines, start, self._plan, written_s)
        self._text = self._text[end:]  # not before, so that a refusal stands
        return readings

    def _decode(self, data: bytes) -> None:
        if self._plan is None:  # the encoding may show only later in the header
            data = self._raw = self._raw + data
            if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                raise InputError(f"{self.name} is a workbook, which cannot be followed. Have the logger write CSV.")
            self._encoding, self._text, self._after_return = find_encoding(data), b"", False
            self._decoder = codecs.getincrementaldecoder(self._encoding)("replace")
        if text := self._decoder.decode(data).encode():
            fresh = text.removeprefix(b"\n") if self._after_return else text
            self._after_return = text.endswith(b"\r")
            self._text += fresh.replace(b"\r\n", b"\n").replace(b"\r", b"\n")

    def _judge(self, lines: bytes, written_s: float) -> bool:
        """Whether the layout is now known. It raises once more lines would not help."""
        lines, options, count = plain_lines(lines), self._options, 0
        try:
            layout = find_layout(lines, self.name, None, options.decimal_mark)
            count = max(len(column.cells) for column in layout.columns) // 2
            if count < _ROWS_TO_JUDGE or not _is_settled(lines, count):
                return False
            roles = find_roles(layout, options, self.name, live=True)
            rows = read_rows(lines, layout.offset, layout, roles, options.time_format, self.name, None)
            times = self._times(rows.time_cells, roles, options.time_format, written_s, 0)
            if not np.isfinite(times.seconds).any():
                raise InputError(f"The times in {self.name} cannot be read. Check --time-column and --time-format.")
            units, source, warnings = find_units(layout, roles, rows.readings, options, self.name, live=True)
        except InputError:
            if count >= _ROWS_TO_GIVE_UP or lines.count(b"\n") > _LONGEST_PREAMBLE:
                raise
            return False
        form = f"{self._encoding.upper()}, separated by {SEPARATORS[layout.separator]}"
        self.chosen = describe(form, roles, times, units, source, warnings, options.sensor)
        time_format = None if times.time_format == "auto" else times.time_format
        self._plan, self._raw = _Plan(layout, roles, units, time_format), b""
        return True

    def _times(self, cells: Floats, roles: Roles, time_format: str | None, written_s: float, line: int) -> Times:
        if roles.time is not None:
            return to_times(cells, roles.time, time_format, self.name, written_s)
        seconds = np.arange(line, line + cells.shape[1], dtype=np.float64) * (self._options.interval_s or 1.0)
        return Times(seconds, "elapsed", f"a row every {self._options.interval_s:g} s", "s")

    def _read(self, lines: bytes, start: int, plan: _Plan, written_s: float) -> list[Reading]:
        layout, roles, units, time_format = plan
        lines = plain_lines(lines)
        rows = read_rows(lines, start, layout, roles, time_format, self.name, None)
        numbers = self._line + 1 + np.arange(len(rows.blank))
        new, self._line = numbers > self._done, int(numbers[-1])
        self._done = max(self._done, self._line)
        try:
            times = self._times(rows.time_cells, roles, time_format, written_s, int(numbers[0]))
        except InputError:  # as from one half-written stamp
            self.skipped += int((new & ~rows.blank).sum())
            return []
        timed = np.flatnonzero(new & np.isfinite(times.seconds) & ~rows.blank)
        self.skipped += int((new & ~rows.blank).sum() - np.isfinite(rows.readings[roles.primary][timed]).sum())
        if not len(timed):
            return []
        unix_s = self._unix(times, times.seconds[timed], written_s)
        readings, units = in_kelvin(rows.readings, units, self._options.sensor)
        # The analysed channel comes last in each row, so that it finds the others there.
        columns = [(key, readings[key][timed].tolist(), units[key].symbol) for key in reversed(units)]
        texts = lines[start:].split(b"\n")
        identities = [_identity(texts[index]) for index in timed.tolist()]
        return [
            Reading(channel, time_s, values[row], unit, line, identities[row])
            for row, (time_s, line) in enumerate(zip(unix_s, numbers[timed].tolist(), strict=True))
            for channel, values, unit in columns
            if values[row] == values[row] and time_s == time_s
        ]

    def _unix(self, times: Times, seconds: Floats, written_s: float) -> list[float]:
        self.is_dated = times.scale not in ("elapsed", "clock") and times.period_s != HOUR_S
        if times.scale == "unix":
            return [float(time_s) for time_s in seconds]
        if times.scale == "elapsed":
            return self._from_elapsed(seconds, written_s)
        if times.period_s == HOUR_S:  # minutes and seconds
            last_s = seconds[0] if self._last_s is None else self._last_s
            running_s = unwrapped(np.append(last_s % HOUR_S, seconds % HOUR_S), HOUR_S)[1:]
            return self._from_elapsed(running_s + last_s // HOUR_S * HOUR_S, written_s)
        found, span, shift_s = [], None, 0.0
        walls_s = self._walls(seconds, times.scale == "clock", written_s)
        for wall_s in walls_s:
            if not 1e6 < wall_s < 1e11:
                found.append(np.nan)
                continue
            last_s = self._last_unix_s
            if wall_s // 1800 != span or last_s is None or wall_s + shift_s < last_s - SWAP_S:
                near_s = last_s or written_s - (walls_s[-1] - wall_s)
                span, shift_s = wall_s // 1800, round(wall_to_unix(wall_s, self._zone, near_s) - wall_s)
            self._last_unix_s = wall_s + shift_s
            found.append(self._last_unix_s)
        return found

    def _walls(self, seconds: Floats, dateless: bool, written_s: float) -> list[float]:
        """A step of whole days or half days is no pause: it is midnight, a missing PM, or a fault in the date."""
        written_wall_s = 2 * written_s - wall_to_unix(written_s, self._zone, written_s)
        walls_s = []
        for row, time_s in enumerate(seconds.tolist()):
            step_s = math.inf if self._last_s is None else time_s + (self._offset_s or 0.0) - self._last_s
            if abs(step_s) > 2 * HOUR_S:
                if self._last_s is not None and (step_s + SWAP_S) % (DAY_S / 2) < 60:
                    self._offset_s = (self._offset_s or 0.0) - round(step_s / (DAY_S / 2)) * (DAY_S / 2)
                elif dateless:
                    newest_s = unwrapped(seconds[row:], DAY_S)[-1]
                    self._offset_s = DAY_S * float(np.ceil((written_wall_s - newest_s) / DAY_S - 0.75))
                else:
                    self._offset_s = 0.0
            self._last_s = time_s + (self._offset_s or 0.0)
            walls_s.append(self._last_s)
        return walls_s

    def _from_elapsed(self, seconds: Floats, written_s: float) -> list[float]:
        """A count that starts again is a new run of the logger. The newest run ends when the file was written."""
        before_s = np.append(seconds[0] if self._last_s is None else self._last_s, seconds[:-1])
        restarts = np.flatnonzero(seconds < before_s - SWAP_S).tolist()
        found: list[float] = []
        runs = np.split(seconds, restarts)
        if not restarts:
            self._notice_sleep(seconds, written_s)
        for index, run in enumerate(runs):
            if len(run) and (index or self._offset_s is None):
                later_s = sum(float(np.ptp(one)) + 600 for one in runs[index + 1 :])
                self._offset_s = round(written_s - later_s - float(run[-1]), 3)
            found += (run + (self._offset_s or 0.0)).tolist()
        self._last_s = float(seconds[-1])
        if self.written is None or written_s != self.written[0]:  # Windows is slow to renew an open file's date
            self.written = written_s, found[-1]
        return found

    def _notice_sleep(self, seconds: Floats, written_s: float) -> None:
        """A computer's count of elapsed time stands still while it sleeps, and the file's date does not.

        Only a few rows that follow the earlier ones show where that was.
        """
        if self.written is None or self._last_s is None or self._offset_s is None:
            return
        span_s = float(seconds[-1]) - self._last_s
        stood_s = (written_s - self.written[0]) - (float(seconds[-1]) + self._offset_s - self.written[1])
        if stood_s > max(_STOOD_S, 3 * span_s / len(seconds)) and span_s < stood_s:
            self._offset_s, self._stood_s = round(self._offset_s + stood_s, 3), stood_s


def _is_settled(lines: bytes, count: int) -> bool:
    """Not while the numbers so far may be a preamble's: the newest lines must all be rows of one table."""
    newest = lines.rstrip().rsplit(b"\n", _ROWS_TO_JUDGE)[-_ROWS_TO_JUDGE:]
    if lines.lstrip().startswith(b"LabVIEW Measurement") and b"\nX_Value" not in lines:
        return False
    return count >= _ROWS_TO_GIVE_UP or not any(line.lstrip()[:1].isalpha() for line in newest)
