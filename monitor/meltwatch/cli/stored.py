"""What `calibrate`, `convert`, `transfer` and `report` share: a station's stored results, and flags as settings."""

import json
import sys
from collections.abc import Iterator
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


def only_station(station: str | None, known: list[str], where: object) -> str:
    if station is None and len(known) != 1:
        raise InputError(f"Name a station with --station. Those in {where}: {', '.join(known) or 'none'}.")
    return known[0] if station is None else station


@contextmanager
def open_station(
    station: str | None, data: Path | None, config: Path | None
) -> Iterator[tuple["Reader", str, "StationSettings"]]:
    """The settings are those that `serve` would use with that configuration, or else those that it last used."""
    from meltwatch.settings.file import load_config
    from meltwatch.store.reader import Reader

    loaded = load_config(config)
    folder = data or loaded.data
    with Reader(folder) as reader:
        name = only_station(station, reader.stations(), folder)
        settings = reader.settings(name)
        if name in loaded.stations:
            ((set_on_page,),) = reader.query("SELECT overrides FROM stations WHERE name = ?", name)
            settings = with_flags(loaded.stations[name], **json.loads(set_on_page))
        yield reader, name, settings


def configured_station(station: str | None, config: Path | None) -> "StationSettings":
    """For work on files, which needs no store."""
    from meltwatch.settings.file import load_config
    from meltwatch.settings.station import StationSettings

    if config is None:
        return StationSettings()
    stations = load_config(config).stations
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
