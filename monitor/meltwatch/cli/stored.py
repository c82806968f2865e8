"""What the commands share: a station's stored results, flags as settings, and their output."""

import getpass
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from meltwatch.errors import InputError
from meltwatch.model.times import unix_s
from meltwatch.settings.config import Config as Configuration
from meltwatch.settings.file import load_config
from meltwatch.settings.sources import STATION_NAME, STATION_RULE
from meltwatch.settings.station import StationSettings
from meltwatch.store.reader import Reader

Data = Annotated[Path | None, typer.Option(metavar="DIR", help="The monitor's data folder. [default: meltwatch-data]")]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="For its data folder and stations.")]
Station = Annotated[str | None, typer.Option(metavar="NAME", help="Needed if there is more than one.")]
ReportNumber = Annotated[str | None, typer.Option(metavar="TEXT", help="The report's own. [default: as configured]")]
From = Annotated[str | None, typer.Option("--from", metavar="TIME", help="Stored data from then: ISO 8601 or Unix.")]
LampName = Annotated[str | None, typer.Option(metavar="NAME", help="The lamp, if the scans are of several.")]
To = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Stored data until then.")]


def check_station(name: str) -> str:
    if not STATION_NAME.fullmatch(name):
        raise InputError(f"--station: {STATION_RULE}")
    return name


NewStation = Annotated[str, typer.Option(metavar="NAME", callback=check_station, help="The station's name.")]


def say(*lines: str) -> None:
    for line in lines:
        print(line, file=sys.stderr)


class Voice:
    """Says each line once, and keeps the warnings for the saved forms of a result."""

    def __init__(self) -> None:
        self.warnings: list[str] = []

    def __call__(self, *lines: str) -> None:
        for line in lines:
            if line not in self.warnings:
                say(line)
                self.warnings += [line] * line.startswith("Warning: ")


def print_csv(header: str, rows: Iterable[Sequence[object]], digits: int = 9) -> None:
    lines = [",".join(f"{cell:.{digits}g}" if isinstance(cell, float) else str(cell) for cell in row) for row in rows]
    print(header, *lines, sep="\n")


def max_file_bytes(config: Path | None) -> int:
    return load_config(config).limits.max_file_bytes


def data_folder(data: Path | None, config: Path | None) -> Path:
    return data or load_config(config).data


def only_station(station: str | None, known: list[str], where: object) -> str:
    if station is None and len(known) != 1:
        raise InputError(f"Name a station with --station. Those in {where}: {', '.join(known) or 'none'}.")
    return known[0] if station is None else station


@contextmanager
def open_station(
    station: str | None, data: Path | None, config: Path | None, instead: str | None = None
) -> Iterator[tuple[Reader, str, StationSettings]]:
    """The settings are those that `serve` would use with that configuration, or else those that it last used."""
    loaded = load_config(config)
    folder = data or loaded.data
    if instead and data is None and not folder.exists():
        raise InputError(f"Name {instead}; or with --data, the folder of a monitor. There is none at {folder}.")
    with Reader(folder) as reader:
        name = only_station(station, reader.stations(), folder)
        reader.settings(name)  # says so if there is no such station
        yield reader, name, settings_in(reader, loaded, name)


def settings_in(reader: Reader, config: Configuration, station: str) -> StationSettings:
    if station not in reader.stations():
        return config.station(station)
    if station not in config.stations:
        return reader.settings(station)
    return config.stations[station].overridden(reader.refused_and_overrides(station)[1])


def user_name() -> str:
    """For the audit trail: whoever is logged in to this computer."""
    try:
        return f"{getpass.getuser()} (command line)"
    except (OSError, KeyError):
        return "command line"


def configured_station(station: str | None, config: Path | None) -> StationSettings:
    """For work on files, which needs no store."""
    if config is None:
        return StationSettings()
    stations = load_config(config).stations
    if station is None and not stations:
        return StationSettings()
    name = only_station(station, list(stations), config)
    if name not in stations:
        raise InputError(f"{config} has no [stations.{name}]. Its stations: {', '.join(stations) or 'none'}.")
    return stations[name]


def refuse(mode: str, flags: dict[str, object]) -> None:
    """A flag that would have no effect must not look as if it had one."""
    if given := [flag for flag, value in flags.items() if value is not None]:
        raise InputError(f"{given[0]} does not go with {mode}.")


def unused(mode: str, flags: dict[str, object]) -> list[str]:
    """Warnings, for flags that a released command has taken without effect. Scripts that pass them go on working."""
    return [f"Warning: {flag} is not used with {mode}." for flag, value in flags.items() if value is not None]


def span_s(start: str | None, end: str | None) -> tuple[float | None, float | None]:
    return unix_s(start, "--from"), unix_s(end, "--to")


def check_picture(path: Path | None) -> None:
    if path is not None and path.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg"):
        raise InputError(f"--plot {path}: end the name in .png, .svg or .pdf.")


@contextmanager
def writing(path: Path, then: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Name another file.") from None
    say(f"Wrote {path}{then}")


def write(path: Path | None, content: str | bytes) -> None:
    """With no path, to standard output: as UTF-8, whatever the console's code page."""
    content = content.encode() if isinstance(content, str) else content
    if path is None:
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
    else:
        with writing(path):
            path.write_bytes(content)
