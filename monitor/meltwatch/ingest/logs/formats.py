"""Any file that we take, as lines of separated text."""

import io
import json
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from meltwatch.errors import InputError
from meltwatch.ingest.logs.encoding import as_utf8, find_encoding, plain_lines
from meltwatch.ingest.logs.options import most_rows, too_large

_SETTING = re.compile(r'(?m)^("?)# station\.(?:(\w+)\.)?(\w+) = (.*)')
_ENCODING_NAMES = {"cp1252": "Windows-1252", "gb18030": "GBK", "cp932": "Shift JIS", "cp950": "Big5"}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"TDSm": "a TDMS file",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF",
    b"SQLite format": "a database (`meltwatch export` reads a monitor's)",
    b"MATLAB": "a MATLAB file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}


class Text(NamedTuple):
    lines: bytes  # UTF-8
    form: str  # for the user
    separator: str | None = None  # where the format fixes it
    settings: dict[str, Any] | None = None  # of the station that an export came from
    warnings: tuple[str, ...] = ()


def load(source: Path | bytes, name: str, max_bytes: int, sheet: str | None = None) -> Text:
    raw = source if isinstance(source, bytes) else read_bytes(source, max_bytes)
    if raw.startswith(b"\x1f\x8b") and len(raw) <= max_bytes:
        raw = _unzipped(raw, name, max_bytes)
    if len(raw) > max_bytes:
        raise too_large(name, max_bytes)
    if raw.startswith(b"PK\x03\x04"):
        from meltwatch.ingest.logs.workbook import sheet_lines

        lines, title, warnings = sheet_lines(raw, name, max_bytes, sheet)
        return Text(plain_lines(lines), f"xlsx, sheet {title}", "\t", _settings(lines), warnings)
    for start, kind in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise InputError(f"{name} is {kind}. Save it as CSV or xlsx.")
    encoding = find_encoding(raw)
    lines = as_utf8(raw, encoding)
    if not re.search(rb"\S", lines):
        raise InputError(f"{name} is empty.")
    if len(re.findall(rb"[\x01-\x08\x0e-\x1f]", lines[:2000])) > 0.05 * len(lines[:2000]) + 2:
        raise InputError(f"{name} is not text. Save it as CSV or xlsx.")
    _check_length(lines, name, max_bytes)
    if re.match(rb'\s*(\{\s*"|\[\s*[\[{])', lines):
        from meltwatch.ingest.logs.documents import json_lines

        lines, settings = json_lines(lines, name, max_bytes)
        return Text(lines, "JSON", "\t", settings)
    if lines.lstrip()[:40].startswith(b"LabVIEW Measurement") and b"***End_of_Header***" in lines[:20_000]:
        from meltwatch.ingest.logs.labview import lvm_lines

        lines, separator = lvm_lines(lines, name)
        return Text(lines, "LabVIEW", separator)
    return Text(lines, _ENCODING_NAMES.get(encoding, encoding.upper()), None, _settings(lines))


def _check_length(lines: bytes, name: str, max_bytes: int) -> None:
    most = most_rows(max_bytes)
    if len(lines) > most and lines.count(b"\n") > most:
        raise InputError(f"{name} has more than {most:,} lines. Split it, or raise limits.max_file_bytes.")


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if path.stat().st_size > max_bytes:
            raise too_large(str(path), max_bytes)
        with path.open("rb") as file:
            return file.read() if path.is_file() else file.read(max_bytes + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its name and its permissions.") from None


def _unzipped(raw: bytes, name: str, max_bytes: int) -> bytes:
    import gzip

    try:
        return gzip.GzipFile(fileobj=io.BytesIO(raw)).read(max_bytes + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{name} is a damaged gzip file. Copy it again.") from None


def setting_lines(settings: dict[str, Any]) -> Iterator[str]:
    """How an exported CSV carries its station's settings: as remarks above the header."""
    for key, value in settings.items():
        parts = {f"{key}.{name}": part for name, part in value.items()} if isinstance(value, dict) else {key: value}
        yield from (f"# station.{name} = {json.dumps(part)}\n" for name, part in parts.items())


def _settings(lines: bytes) -> dict[str, Any] | None:
    if lines.find(b"# station.", 0, 2**20) < 0:
        return None
    settings: dict[str, Any] = {}
    for quoted, section, key, value in _SETTING.findall(lines[: 2**20].decode(errors="replace")):
        value = value.rstrip(",;\t ")  # a spreadsheet pads the line, and may quote it
        try:
            parsed = json.loads(value.removesuffix('"').replace('""', '"') if quoted else value)
            (settings.setdefault(section, {}) if section else settings)[key] = parsed
        except (ValueError, TypeError, RecursionError):
            raise InputError(f"The line `# station.{key[:40]}` is damaged. Export again, or delete it.") from None
    return settings or None
