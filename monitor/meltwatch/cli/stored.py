"""What `calibrate`, `convert`, `transfer` and `report` share: a station's stored results, and flags as settings."""

import hashlib
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from meltwatch.errors import InputError

if TYPE_CHECKING:
    from meltwatch.settings.base import Section
    from meltwatch.settings.station import StationSettings
    from meltwatch.store.reader import Reader

_Section = TypeVar("_Section", bound="Section")

Data = Annotated[Path | None, typer.Option(metavar="DIR", help="The monitor's data folder. [default: meltwatch-data]")]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="The configuration, for the station's settings.")]
Station = Annotated[str | None, typer.Option(metavar="NAME", help="Needed if there is more than one.")]
From = Annotated[str | None, typer.Option("--from", metavar="TIME", help="Stored data from then: ISO 8601 or Unix.")]
To = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Stored data until then.")]


def say(*lines: str) -> None:
    for line in lines:
        print(line, file=sys.stderr)


def print_csv(header: str, rows: Iterable[Sequence[object]], digits: int = 9) -> None:
    lines = [",".join(f"{cell:.{digits}g}" if isinstance(cell, float) else str(cell) for cell in row) for row in rows]
    print(header, *lines, sep="\n")


def only_station(station: str | None, known: list[str], where: object) -> str:
    if station is None and len(known) != 1:
        raise InputError(f"Name a station with --station. Those in {where}: {', '.join(known) or 'none'}.")
    return known[0] if station is None else station


@contextmanager
def open_station(
    station: str | None, data: Path | None, config: Path | None, instead: str | None = None
) -> Iterator[tuple["Reader", str, "StationSettings"]]:
    """The settings are those that `serve` would use with that configuration, or else those that it last used."""
    from meltwatch.settings.file import load_config
    from meltwatch.store.reader import Reader

    loaded = load_config(config)
    folder = data or loaded.data
    if instead and data is None and not folder.exists():
        raise InputError(f"Name {instead}; or with --data, the folder of a monitor. There is none at {folder}.")
    with Reader(folder) as reader:
        name = only_station(station, reader.stations(), folder)
        settings = reader.settings(name)
        if name in loaded.stations:
            _, set_on_page = reader.refused_and_overrides(name)
            settings = with_flags(loaded.stations[name], **set_on_page)
        yield reader, name, settings


def configured_station(station: str | None, config: Path | None) -> "StationSettings":
    """For work on files, which needs no store."""
    from meltwatch.settings.file import load_config
    from meltwatch.settings.station import StationSettings

    if config is None:
        return StationSettings()
    stations = load_config(config).stations
    if station is None and not stations:
        return StationSettings()
    name = only_station(station, list(stations), config)
    if name not in stations:
        raise InputError(f"{config} has no [stations.{name}]. Its stations: {', '.join(stations) or 'none'}.")
    return stations[name]


def with_flags(section: _Section, flag: str | None = None, /, **given: object) -> _Section:
    """The section with each value that is not None. A bad one is blamed on `flag`, or on the flag named as its key."""
    from pydantic import ValidationError

    changes = {key: value for key, value in given.items() if value is not None}
    try:
        return section.model_validate(section.model_dump(exclude_unset=True) | changes)
    except ValidationError as error:
        problem = error.errors()[0]
        key = "".join(str(part) for part in problem["loc"][:1])
        blamed = f"{flag or '--' + key.replace('_', '-')} {changes[key]}: " if key in changes else ""
        raise InputError(f"{blamed}{problem['msg'].removeprefix('Value error, ').rstrip('.')}.") from None


def with_reference(
    settings: "StationSettings", cell: str | None, reference_K: float | None, reference_u_K: float | None
) -> "StationSettings":
    """A configured value and uncertainty belong to the configured cell, and do not pass to another."""
    from meltwatch.cells import find_cell

    if cell is not None and settings.cell not in (None, find_cell(cell).name):
        settings = settings.model_copy(update={"reference_K": None, "reference_u_K": None})
    return with_flags(settings, cell=cell, reference_K=reference_K, reference_u_K=reference_u_K)


def refuse(mode: str, flags: dict[str, object]) -> None:
    """A flag that would have no effect must not look as if it had one."""
    if given := [flag for flag, value in flags.items() if value is not None]:
        raise InputError(f"{given[0]} does not go with {mode}.")


def digests(*paths: Path) -> dict[str, str]:
    """Each file's SHA-256. A pipe has none, since it cannot be read again."""
    found = {}
    for path in filter(Path.is_file, paths):
        with path.open("rb") as file:
            clash = any(other.name == path.name and other != path for other in paths)
            found[str(path) if clash else path.name] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def unix_s(text: str | None, flag: str) -> float | None:
    """A time with no zone is this machine's."""
    if text is None:
        return None
    try:
        return float(text) if text.replace(".", "", 1).isdigit() else datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError, OSError):
        raise InputError(f"{flag} {text[:40]} is not a time. Give such as 2026-09-21T14:13, or Unix time.") from None


def write(path: Path, content: str | bytes) -> None:
    try:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Name another file.") from None
    say(f"Wrote {path}")
