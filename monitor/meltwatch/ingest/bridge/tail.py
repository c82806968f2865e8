"""The bytes of a log that another program is writing, through rotation and truncation.

A file is known by its content, which works on any file system and after a restart. It is never held open.
"""

import contextlib
import glob
import os
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

_FINGERPRINT_BYTES = 512
_MOST_BYTES = 256 * 2**20
_PATIENCE_S = 1.0  # some programs empty the file and write all of it again
_QUIET_S = 5.0  # a file that still grows is not left for a newer one


class Piece(NamedTuple):
    data: bytes = b""
    new_file: bool = False  # the one before has ended, and the next data start at byte 0


class Tail:
    """`pattern` may have * and ? in its last part. Given a `place`, the same file is read again from its start.

    Of a pattern's files, one that `is_old` is passed over, however new its date.
    """

    def __init__(self, pattern: Path, is_old: Callable[[Path], bool], place: dict[str, Any] | None = None) -> None:
        place = place or {}
        self._pattern, self._is_pattern, self._is_old = pattern, _is_pattern(pattern), is_old
        self._passed_over: set[tuple[float, Path]] = set()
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
            with _opened(path) as file:
                file.seek(self._offset - len(self._fingerprint))
                return file.read(len(self._fingerprint)) == self._fingerprint
        except (FileNotFoundError, IsADirectoryError):
            return False

    def _read_on(self) -> bytes | None:
        """None if the file is gone, or is another one now."""
        if self.path is None:
            return None
        try:
            with _opened(self.path) as file:
                start = min(self._given, self._offset - len(self._fingerprint))
                status = os.fstat(file.fileno())
                file.seek(start)
                data = file.read(max(min(status.st_size, self._offset + _MOST_BYTES) - start, 0))
        except FileNotFoundError:
            return None
        if data[self._offset - len(self._fingerprint) - start : self._offset - start] != self._fingerprint:
            return None
        data = data[: max(len(_without_padding(data, start)), self._offset - start)]
        fresh = data[self._given - start :]
        self._offset = self._given = start + len(data)
        self._fingerprint = data[-_FINGERPRINT_BYTES:]
        if fresh:  # a touch changes nothing, and must not hide a newer log
            self.written_s = status.st_mtime
            self._grown_s = time.monotonic() if len(fresh) < self._offset else self._grown_s
        return fresh

    def _find_renamed(self) -> bool:
        """Rotation leaves the file beside its successor, perhaps with lines that we have not seen."""
        for written_s, path in reversed(_by_age(list(self._pattern.parent.iterdir()))):
            with contextlib.suppress(PermissionError):
                if written_s >= self.written_s and self._continues(path):
                    self.path = path
                    return True
        return False

    def _successor(self, lost: bool) -> Path | None:
        files = [file for file in _by_age(_matches(self._pattern)) if lost or file[1] != self.path]
        if not self._is_pattern:
            return files[-1][1] if files else None
        if self.path is None:
            return next((file[1] for file in reversed(files) if self._is_news(file)), None)
        if not lost and time.monotonic() - self._grown_s < _QUIET_S:
            return None
        newer = (file for file in files if file[1] == self.path or (file[0] > self.written_s and self._is_news(file)))
        return next(newer, (0.0, None))[1]

    def _is_news(self, file: tuple[float, Path]) -> bool:
        if file not in self._passed_over and self._is_old(file[1]):
            self._passed_over.add(file)
        return file not in self._passed_over

    def _check_there(self) -> None:
        if not any(path.is_file() for path in _matches(self._pattern)):
            raise FileNotFoundError(0, "There is no such file")


def files_of(pattern: Path) -> list[Path]:
    """Oldest first."""
    return [path for _, path in _by_age(_matches(pattern))]


def content_of(path: Path) -> bytes:
    with _opened(path) as file:
        return _without_padding(file.read(_MOST_BYTES), 0)


def _without_padding(data: bytes, start: int) -> bytes:
    """Some writers make a file of zeros and fill it from the top. In UTF-16 the first zero may end a character."""
    end = len(data.rstrip(b"\0"))
    is_half_a_character = (start + end) % 2 == 1 and end > 1 and data[end - 2] == 0
    return data[: end + is_half_a_character]


def _opened(path: Path) -> BinaryIO:
    if sys.platform == "win32":  # Python's own `open` would keep the writer from renaming the file meanwhile
        import _winapi
        import msvcrt

        share_read_write_delete = 7
        handle = _winapi.CreateFile(
            str(path), _winapi.GENERIC_READ, share_read_write_delete, _winapi.NULL, _winapi.OPEN_EXISTING, 0, 0
        )
        return os.fdopen(msvcrt.open_osfhandle(handle, os.O_RDONLY), "rb")
    return path.open("rb")


def _is_pattern(pattern: Path) -> bool:
    return bool(re.search("[*?]", pattern.name))


def _matches(pattern: Path) -> list[Path]:
    return list(pattern.parent.glob(pattern.name.replace("[", glob.escape("[")))) if _is_pattern(pattern) else [pattern]


def _by_age(paths: list[Path]) -> list[tuple[float, Path]]:
    """The files that hold anything, and when each was last written, oldest first."""
    files = []
    for path in paths:
        with contextlib.suppress(FileNotFoundError):
            if path.is_file() and (status := path.stat()).st_size:
                files.append((status.st_mtime, path))
    return sorted(files)
