"""Reads a log that another program is writing, and goes on after a restart where it left off."""

import contextlib
import hashlib
import logging
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from meltwatch.errors import InputError
from meltwatch.ingest.bridge.known_logs import KnownLogs
from meltwatch.ingest.bridge.log_file import LogFile
from meltwatch.ingest.bridge.source import Complaints, Source, Stamped
from meltwatch.ingest.bridge.spool import Spool
from meltwatch.ingest.bridge.tail import Tail, content_of, files_of
from meltwatch.ingest.logs import LogOptions, Reading, row_identities
from meltwatch.settings.bridge import LOG_KEYS, InstrumentSettings

log = logging.getLogger(__name__)

_LOOK_S = 0.1
_SAME_RUN_S = 120.0  # a file begun so soon after the last one is on the same clock
_JUDGED_BYTES = 2**20
_PLACE = "#place"


class LogSource(Source):
    def __init__(self, settings: InstrumentSettings, station: str, spool: Spool) -> None:
        super().__init__(settings, station, spool)
        options = settings.model_dump(include=LOG_KEYS if settings.is_as_sent else {"unit", *LOG_KEYS})
        self._options = LogOptions(**options, as_written=settings.is_as_sent)
        pattern = Path(settings.place).absolute()
        if pattern.is_dir():
            raise InputError(
                f"{self.name} is a folder. Name the log, or a pattern such as '{Path(self.name, '*.txt')}'."
            )
        self._pattern, marks = pattern.parent.resolve() / pattern.name, self.stored_marks()
        mark = self._own_mark(marks)
        self._known, self._is_surveyed = KnownLogs(marks), mark.get("pattern") == str(self._pattern)
        if mark and "pattern" not in mark:  # of the first release, which kept only a log's last bytes
            last_rows = row_identities(bytes.fromhex(mark["place"]["fingerprint"]))[1:-1]
            self._known.extend(self._known.new(), last_rows, {"is_end": True, "clock": mark["file"]["reader"]})
        self._tail = Tail(self._pattern, self._is_old, mark.get("place"))
        self._file = LogFile((self._tail.path or pattern).name, self._options, self._known, mark.get("file", {}))
        self._last_fruitful = self._file, self._tail.written_s
        self._has_worked = self._given_up = False
        self._remarks = Complaints()  # for the console alone

    def _own_mark(self, marks: dict[str, Any]) -> dict[str, Any]:
        """However the path is spelt. The first release kept a mark for each spelling."""
        paths = {path.resolve() for path in files_of(self._pattern)}
        placed = {key: mark for key, mark in marks.items() if isinstance(mark, dict) and "place" in mark}
        own = [
            mark
            for key, mark in ({_PLACE: placed[_PLACE]} if _PLACE in placed else placed).items()
            if key == self.name
            or mark.get("pattern") == str(self._pattern)
            or Path(mark["place"]["path"]).resolve() in paths
        ]
        return max(own, key=lambda mark: mark["place"]["written_s"], default={})

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            began_s, path = time.monotonic(), self._tail.path
            try:
                piece = None if self.spool.is_full() else self._tail.poll(self._file.has_rows)
            except OSError as error:
                self.outage.say(f"{self.name}: {error.strerror}. The bridge waits for it.")
                stopping.wait(1.0)
                continue
            pause_s = min(max(_LOOK_S, 10 * (time.monotonic() - began_s)), 1.0)  # a padded file is long to read
            if not self._is_surveyed and self._tail.path is not None:
                self._survey()
            if piece and piece.new_file:
                self._turn_over(is_another=self._tail.path != path)
                continue
            if piece and piece.data and not self._given_up:
                self._read(piece.data)
            stopping.wait(pause_s)

    def _is_old(self, path: Path) -> bool:
        return self._known.has_whole(hashlib.sha256(content_of(path)))

    def _survey(self) -> None:
        """Learn the logs from before the bridge's time, so that none passes for today's when it is touched."""
        for path in files_of(self._pattern):
            with contextlib.suppress(OSError):
                if path != self._tail.path and path.stat().st_mtime <= self._tail.written_s and not self._is_old(path):
                    content = content_of(path)
                    self._known.add_whole(hashlib.sha256(content))
                    self._known.extend(self._known.new(), row_identities(content), {})
                    self.keep([], self._known.take_changes())
        self._is_surveyed = True

    def _turn_over(self, is_another: bool) -> None:
        old, path, (before, written_s) = self._file, self._tail.path, self._last_fruitful
        assert path is not None
        if is_another:
            if old.ends_in_mid_line:
                log.warning("%s ended in mid-line. That line is left out.", old.name)
            self._known.add_whole(old.content)
            log.info("Following %s.", path)
        mark = before.handed_on(same_run=self._tail.written_s - written_s < _SAME_RUN_S)
        self._file, self._given_up = LogFile(path.name, self._options, self._known, mark), False

    def _read(self, data: bytes) -> None:
        file = self._file
        skipped, was_unknown = file.reader.skipped, file.log is None
        try:
            readings = self._stamped(file.feed(data, self._tail.written_s))
        except InputError as error:
            if not self._has_worked:  # the user is still at the keyboard
                raise
            # More rows may yet settle a new log's layout.
            self._given_up = file.reader.chosen is not None or file.size > _JUDGED_BYTES
            self.outage.say(f"{file.name} is not being sent.", f" {error}")
            return
        if (chosen := file.reader.chosen) is None:
            return
        if not self._has_worked or (was_unknown and readings and not file.is_continued):
            log.info("How %s is read. %s.", file.name, "; ".join(chosen.lines()))
            for warning in chosen.warnings:
                log.warning("%s", warning)
            self._doubt_date(readings)
        if file.reader.skipped > skipped:
            self._remarks.say(f"{file.name} has lines with no reading. They are left out.")
        if stood_s := file.reader.take_stood_s():
            detail = f" It lost {stood_s:.0f} s, as when a computer sleeps. The later rows are dated anew."
            self.bad_readings.say(f"The clock of {file.name} stood still.", detail)
        self._has_worked = True
        if file.log is not None:
            self._last_fruitful = file, self._tail.written_s
            mark = {"pattern": str(self._pattern), "place": self._tail.place(), "file": file.mark()}
            self.keep(readings, self._known.take_changes() | {_PLACE: mark})

    def _doubt_date(self, readings: Sequence[Stamped]) -> None:
        """A log that comes whole, and began before the last one ended, may be a copy of an old one."""
        if readings and not self._file.reader.is_dated and readings[0].time_s < self._last_fruitful[1] - 600:
            self.bad_readings.say(
                f"{self._file.name} came whole, and has no dates. It is sent as if it had just been written. "
                "If it is an old log, dismiss its melts."
            )

    def _stamped(self, readings: Sequence[Reading]) -> list[Stamped]:
        """With a `channel` or a `sensor`, the log's main column feeds that one and the other columns stay behind."""
        chosen, settings, channel = self._file.reader.chosen, self.settings, self.settings.main_channel
        if chosen is None or not (settings.channel or settings.sensor):
            return [Stamped(*reading[:5]) for reading in readings]
        main = channel if channel in chosen.columns else next(iter(chosen.columns))
        if (main == "photodiode") != (channel == "photodiode") and not settings.is_as_sent:
            raise InputError(f"{self._file.name} has no column for the {channel}. Give --column and --unit.")
        unit = settings.unit if settings.is_as_sent else None
        return [Stamped(channel, *one[1:3], unit or one.unit, one.line) for one in readings if one.channel == main]
