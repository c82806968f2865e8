"""The options of every command that reads a log, and reading one with progress and a word on what was chosen."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Self

import typer

if TYPE_CHECKING:
    from meltwatch.ingest.logs import Log, LogOptions

_QUIET_S = 1.0  # work that is done sooner needs no progress


def _option(metavar: str, help: str, *names: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(*names, metavar=metavar, help=help)
    return option


File = Annotated[Path, typer.Argument(metavar="FILE", help="Text, CSV, xlsx, LabVIEW or JSON; - for standard input.")]
Cell = Annotated[str | None, _option("NAME", "The fixed point, such as WC-C, or its temperature in kelvin.")]
Unit = Annotated[str | None, _option("K|C|F|A|V", "Of the readings. A or V chooses a photodiode's signal.")]
Column = Annotated[str | None, _option("C", "The readings: a name, or a number from 1.")]
TimeColumn = Annotated[str | None, _option("C", "The times: a name, or a number from 1.")]
FurnaceColumn = Annotated[str | None, _option("C", "A name, a number, or none. [default: one named furnace]")]
TimeFormat = Annotated[str | None, _option("F", "s, ms, min, h, excel, labview, dmy, mdy, or a strptime pattern.")]
Zone = Annotated[str | None, _option("NAME", "Of times without one, such as Europe/Berlin. [default: this computer's]")]
Interval = Annotated[float | None, _option("SECONDS", "From row to row, for a file with no times.", "--interval")]
Decimal = Annotated[str | None, _option("point|comma", "The decimal mark, where the file leaves it open.")]
Wavelength = Annotated[float | None, typer.Option(metavar="NM", help="Needed for a photodiode.")]
Limits = Annotated[
    str | None, typer.Option(metavar="TS,TMS,TME,TE", help="Of one melt, in seconds from the first sample.")
]
Threshold = Annotated[float | None, typer.Option(metavar="R2", help="For a fit to count. [default: 0.995]")]
Required = Annotated[float | None, typer.Option(metavar="SECONDS", help="Of plateau. [default: 480]")]
Sheet = Annotated[str | None, _option("NAME", "Of a workbook: a name, or a number from 1.")]


class Progress:
    """On a terminal, one line that is rewritten; elsewhere a line now and then. Quick work shows nothing."""

    def __init__(self, doing: str) -> None:
        self._doing, self._terminal = doing, sys.stderr.isatty()
        self._due_s, self._shown = time.monotonic() + _QUIET_S, 0

    def __enter__(self) -> Self:
        return self

    def __call__(self, share: float) -> None:
        if time.monotonic() >= self._due_s:
            line = f"{self._doing}: {100 * share:.0f} %"
            print(line, end="\r" if self._terminal else "\n", file=sys.stderr, flush=True)
            self._due_s, self._shown = time.monotonic() + (0.2 if self._terminal else 5.0), len(line)

    def __exit__(self, *_: object) -> None:
        if self._terminal and self._shown:
            print(" " * self._shown, end="\r", file=sys.stderr, flush=True)


def read(path: Path, options: "LogOptions", max_bytes: int | None = None) -> "Log":
    from meltwatch.ingest.logs import read_log
    from meltwatch.ingest.logs.options import MAX_BYTES

    max_bytes, piped = max_bytes or MAX_BYTES, str(path) == "-"
    name = "The input" if piped else path.name
    with Progress(f"Reading {name}") as progress:
        source = sys.stdin.buffer.read(max_bytes + 1) if piped else path
        log = read_log(source, options, name=name, max_bytes=max_bytes, progress=progress)
    print(f"Read {log.name}.", *log.chosen.lines(), sep="\n  ", file=sys.stderr)
    for warning in log.chosen.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    return log
