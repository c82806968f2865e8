"""One followed file from its first byte: bytes in, the readings that are new out. No I/O."""

import hashlib
import re
from dataclasses import replace
from typing import Any

from meltwatch.ingest.bridge.known_logs import KnownLogs, Log
from meltwatch.ingest.logs import LineReader, LogOptions, Reading, row_identities

_HEAD_BYTES = 8192
_NUMERALS = re.compile(rb"[-+\d.eE \r\n]|[AP]M")


class LogFile:
    """`mark` is from an earlier reading of it, or what the file before it hands on."""

    def __init__(self, name: str, options: LogOptions, known: KnownLogs, mark: dict[str, Any]) -> None:
        # The cell settles the unit only while the furnace is near it, so that verdict is kept.
        self._unit: str | None = mark.get("unit")
        self.name, self._options, self._known = name, replace(options, unit=options.unit or self._unit), known
        self.reader = LineReader(name, self._options, mark.get("reader"))
        # The lines above the first row, and that row. A log that is emptied seldom gets its header again.
        self._header, self._row = (bytes.fromhex(mark.get(key, "")) for key in ("header", "row"))
        self._head, self._begun = b"", False
        self.has_rows: bool = mark.get("has_rows", False)
        self.log: Log | None = known.numbered(mark["log"]) if mark.get("log") else None  # None until a row is new
        self._unlisted = 0 if self.log else (mark.get("reader") or {}).get("line", 0)  # sent by the first release
        self._unrecognised: list[Reading] = []
        self._data = b""  # all of it, until it is recognised
        self.content, self.size, self.ends_in_mid_line = hashlib.sha256(), 0, False
        self.is_continued = False  # it began with rows that were known

    def mark(self) -> dict[str, Any]:
        own = {"has_rows": self.has_rows, "log": self.log and self.log.number}
        return self.handed_on(same_run=False) | own | {"reader": self.reader.mark()}

    def handed_on(self, same_run: bool) -> dict[str, Any]:
        clock = self.reader.mark() | {"line": 0} if same_run else None
        return {"header": self._header.hex(), "row": self._row.hex(), "unit": self._unit, "reader": clock}

    def feed(self, data: bytes, written_s: float) -> list[Reading]:
        """Each reading's `line` becomes its `seq`, which counts a channel's readings on from its first line."""
        self.content.update(data)
        self.size += len(data)
        self.ends_in_mid_line = not data.rstrip(b"\0").endswith((b"\n", b"\r"))
        if not (data := self._with_header(data)):
            return []
        if self._unlisted:
            self.log = self._known.new()
            self._known.extend(self.log, row_identities(data)[: self._unlisted], {})
            self._unlisted = 0
        self._data += data if self.log is None else b""
        readings = self.reader.feed(data, written_s)
        if readings and not self.has_rows:
            self._keep_header(readings[0].line - 1)
        if self.reader.chosen and "cell" in self.reader.chosen.unit_source:
            self._unit = self.reader.chosen.unit
        if readings and self.log is None:
            readings = self._new_among(readings, written_s)
        if not readings or self.log is None:
            return []
        rows, seq = {one.line: one.row for one in readings}.values(), dict(self.log.state.get("seq", {}))
        for index, one in enumerate(readings):
            seq[one.channel] = seq.get(one.channel, one.line - 1) + 1
            readings[index] = one._replace(line=seq[one.channel])
        self._known.extend(self.log, rows, {"clock": self.reader.mark(), "seq": seq})
        self.log.written = self.reader.written
        return readings

    def _new_among(self, readings: list[Reading], written_s: float) -> list[Reading]:
        """While every row is old, the file may be a copy, or half saved."""
        self._unrecognised += readings
        found = self._known.recognise(self._unrecognised, self.reader.is_dated)
        new = [one for one in self._unrecognised if found is None or one.line not in found.old_lines]
        if not new:
            return []
        self.log, self.is_continued = found.log if found else self._known.new(), found is not None
        if found and not self.reader.is_dated:  # the old rows' clock dates the new ones
            clock = found.log.state.get("clock", {}) | {"line": max(found.old_lines)}
            self.reader = LineReader(self.name, self._options, clock)
            self.reader.written = found.log.written
            new = self.reader.feed(self._data, written_s)
        if found and found.log.state.get("is_end"):
            self._known.extend(found.log, row_identities(self._data)[: max(found.old_lines)], {})
        self._unrecognised, self._data = [], b""
        return new

    def _with_header(self, data: bytes) -> bytes:
        """Nothing until the first line has ended."""
        if self._begun:
            self._head += data[: max(_HEAD_BYTES - len(self._head), 0)]
            return data
        # A writer that keeps its place in an emptied file leaves zeros before it.
        data = self._head = (self._head + data).lstrip(b"\0")
        if not re.search(rb"[\r\n]", data) and len(data) < _HEAD_BYTES:
            return b""
        if self._header and _NUMERALS.sub(b"", data[:_HEAD_BYTES].splitlines()[0]) == _NUMERALS.sub(b"", self._row):
            data = self._header + data
        self._head, self._begun = data[:_HEAD_BYTES], True
        return data

    def _keep_header(self, above: int) -> None:
        self.has_rows, lines = True, self._head.splitlines(keepends=True)
        usable = above < len(lines) and b"\0" not in self._head
        self._header, self._row = (b"".join(lines[:above]), lines[above]) if usable else (b"", b"")
