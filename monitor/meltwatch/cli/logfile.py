"""The options of every command that reads a log, and reading one with progress and a word on what was chosen."""

import sys
import time
from collections.abc import Callable
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any, Self, cast

import typer

from meltwatch.cli import stored
from meltwatch.ingest.logs import Log, LogOptions, read_log
from meltwatch.ingest.logs.options import MAX_BYTES
from meltwatch.settings.sensors import flag_of

_QUIET_S = 1.0  # work that is done sooner needs no progress


def option(metavar: str, help: str, *names: str) -> typer.models.OptionInfo:
    return cast(typer.models.OptionInfo, typer.Option(*names, metavar=metavar, help=help))


File = Annotated[Path, typer.Argument(metavar="FILE", help="Text, CSV, xlsx, LabVIEW or JSON; - for standard input.")]
Decimal = Annotated[str | None, option("point|comma", "The decimal mark, where the file leaves it open.")]
Sheet = Annotated[str | None, option("NAME", "Of a workbook: a name, or a number from 1.")]
Wavelength = Annotated[float | None, option("NM", "Needed for a photodiode.")]
Limits = Annotated[str | None, option("TS,TMS,TME,TE", "Of one melt, in seconds from the first sample.")]
Threshold = Annotated[float | None, option("R2", "For a fit to count. [default: 0.995]")]
Required = Annotated[float | None, option("SECONDS", "Of plateau. [default: 480]")]
Poi = Annotated[str | None, option("multifit|least_slope", "Which point is a melt's result. [default: multifit]")]
Thermocouple = Annotated[str | None, option("TYPE", "The readings are the emf of type B, E, J, K, N, R, S or T.")]
ColdJunction = Annotated[float | None, option("DEGREES", "Of the thermocouple. [default: 0]", "--cold-junction-C")]
Prt = Annotated[
    float | None, option("R0", "The readings are the ohms of a platinum thermometer: 100 for a Pt100.", "--prt")
]

_FLAGS = {  # one for each field of LogOptions
    "cell": Annotated[str | None, option("NAME", "The fixed point, such as WC-C, or its temperature in kelvin.")],
    "unit": Annotated[
        str | None, option("K|C|F|A|V", "Of the readings. A or V for a photodiode; V, mV or uV for an emf.")
    ],
    "thermocouple": Thermocouple,
    "cold_junction_C": ColdJunction,
    "prt_ohm": Prt,
    "column": Annotated[str | None, option("C", "The readings: a name, or a number from 1.")],
    "time_column": Annotated[str | None, option("C", "The times: a name, or a number from 1.")],
    "furnace_column": Annotated[str | None, option("C", "A name, a number, or none. [default: one named furnace]")],
    "time_format": Annotated[
        str | None, option("F", "s, ms, min, h, excel, labview, dmy, mdy, or a strptime pattern.")
    ],
    "zone": Annotated[str | None, option("NAME", "Of times without one, such as Europe/Berlin. [default: local]")],
    "interval_s": Annotated[float | None, option("SECONDS", "From row to row, if there are no times.", "--interval")],
    "decimal": Decimal,
    "sheet": Sheet,
}


def with_log_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags above, in the place of its keyword `options`, and hands them over as that."""

    @wraps(command)
    def run(**given: Any) -> None:
        command(options=LogOptions(**{name: given.pop(name) for name in _FLAGS}), **given)

    own = list(signature(command).parameters.values())
    at = [one.name for one in own].index("options")
    own[at : at + 1] = [own[at].replace(name=name, annotation=flag, default=None) for name, flag in _FLAGS.items()]
    run.__signature__ = Signature(own)  # type: ignore[attr-defined]
    run.__annotations__ = {one.name: one.annotation for one in own}
    return run


def given_flags(options: LogOptions) -> dict[str, object]:
    """Those that tell how to read a file, by the names that the user typed."""
    return {flag_of(key): getattr(options, key) for key in _FLAGS if key != "cell"}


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


def read(path: Path, options: LogOptions, max_bytes: int | None = None, *, warn: bool = True) -> Log:
    max_bytes, piped = max_bytes or MAX_BYTES, str(path) == "-"
    name = "The input" if piped else path.name
    with Progress(f"Reading {name}") as progress:
        source = sys.stdin.buffer.read(max_bytes + 1) if piped else path
        log = read_log(source, options, name=name, max_bytes=max_bytes, progress=progress)
    stored.say(f"Read {log.name}.", *(f"  {line}" for line in log.chosen.lines()))
    if warn:
        stored.say(*(f"Warning: {warning}" for warning in log.chosen.warnings))
    return log
