"""The bytes of a log that another program is writing, through rotation and truncation.

A file is known by its content, which works on any file system and after a restart. It is never held open, for on
Windows that would keep its writer from renaming it.
"""

import contextlib
import glob
import os
import re
import time
from pathlib import Path
from typing import Any, NamedTuple

_FINGERPRINT_BYTES = 512
_MOST_BYTES = 256 * 2**20
_PATIENCE_S = 1.0  # some programs empty the file and write all of it again
_QUIET_S = 5.0  # a file that still grows is not left for a newer one


class Piece(NamedTuple):
    data: bytes = b""
    new_file: bool = False  # the one before has ended, and the next data start at byte 0


class Tail:
    """`pattern` may have * and ? in its last part. Given a `place`, the same file is read again from its start."""

    def __init__(self, pattern: Path, place: dict[str, Any] | None = None) -> None:
        place = place or {}
        self._pattern, self._is_pattern = pattern, bool(re.search("[*?]", pattern.name))
        self.path = Path(place["path"]) if place else None
        self.written_s: float = place.get("written_s", 0.0)
        self._offset: int = place.get("offset", 0)
        self._fingerprint = bytes.fromhex(place.get("fingerprint", ""))
        self._given = 0
        self._found_s = self._searched_s = self._grown_s = -float("inf")

    def place(self) -> dict[str, Any]:
        fingerprint = self._fingerprint.hex()
        return {"path": str(self.path), "written_s": self.written_s, "offset": self._offset, "fingerprint": fingerprint}

    def poll(self, has_rows: bool) -> Piece:
        """Raises OSError while there is no file to read. A header alone is in every log, so it identifies none."""
        now_s = time.monotonic()
        data = self._read_on()
        if data is not None:
            self._found_s = now_s
        if data or now_s - self._searched_s < _PATIENCE_S or (data is None and now_s - self._found_s < _PATIENCE_S):
            return Piece(data or b"")
        self._searched_s = now_s
        if data is None and has_rows and self._find_renamed():
            return Piece(self._read_on() or b"")
        successor = self._successor(lost=data is None)
        if successor is None:
            if data is None:
                self._check_there()
            return Piece()
        if data := self._read_on():  # its last lines came while we looked
            return Piece(data)
        if has_rows and self._continues(successor):
            self.path = successor
            return Piece()
        self.path, self._offset, self._given, self._fingerprint = successor, 0, 0, b""
        self.written_s = successor.stat().st_mtime
        return Piece(new_file=True)

    def _continues(self, path: Path) -> bool:
        try:
            with path.open("rb") as file:
                file.seek(self._offset - len(self._fingerprint))
                return file.read(len(self._fingerprint)) == self._fingerprint
        except (FileNotFoundError, IsADirectoryError):
            return False

    def _read_on(self) -> bytes | None:
        """None if the file is gone, or is another one now."""
        if self.path is None:
            return None
        try:
            with self.path.open("rb") as file:
                start = min(self._given, self._offset - len(self._fingerprint))
                status = os.fstat(file.fileno())
                file.seek(start)
                data = file.read(max(min(status.st_size, self._offset + _MOST_BYTES) - start, 0))
        except FileNotFoundError:
            return None
        if data[self._offset - len(self._fingerprint) - start : self._offset - start] != self._fingerprint:
            return None
        fresh = data[self._given - start :]
        self._offset = self._given = start + len(data)
        self._fingerprint, self.written_s = data[-_FINGERPRINT_BYTES:], status.st_mtime
        if fresh:
            self._grown_s = time.monotonic()
        return fresh

    def _find_renamed(self) -> bool:
        """Rotation leaves the file beside its successor, perhaps with lines that we have not seen."""
        for written_s, path in reversed(_by_age(list(self._pattern.parent.iterdir()))):
            with contextlib.suppress(PermissionError):
                if written_s >= self.written_s and self._continues(path):
                    self.path = path
                    return True
        return False

    def _candidates(self) -> list[Path]:
        if not self._is_pattern:
            return [self._pattern]
        return list(self._pattern.parent.glob(self._pattern.name.replace("[", glob.escape("["))))

    def _successor(self, lost: bool) -> Path | None:
        files = [file for file in _by_age(self._candidates()) if lost or file[1] != self.path]
        if self.path is None or not self._is_pattern:
            return files[-1][1] if files else None
        if not lost and time.monotonic() - self._grown_s < _QUIET_S:
            return None
        newer = (path for written_s, path in files if written_s > self.written_s or path == self.path)
        return next(newer, None)

    def _check_there(self) -> None:
        if not any(path.is_file() for path in self._candidates()):
            raise FileNotFoundError(0, "There is no such file")


def _by_age(paths: list[Path]) -> list[tuple[float, Path]]:
    """The files that hold anything, and when each was last written, oldest first."""
    files = []
    for path in paths:
        with contextlib.suppress(FileNotFoundError):
            if path.is_file() and (status := path.stat()).st_size:
                files.append((status.st_mtime, path))
    return sorted(files)
