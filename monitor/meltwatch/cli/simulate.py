"""`meltwatch simulate`: synthetic cycles, to a broker or a file."""

import math
import sys
import time
from collections.abc import Iterator
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import meltwatch_simulator as simulator
from meltwatch.cli import stored
from meltwatch.errors import InputError
from meltwatch.ingest.connection import broker_from_url, connect, run_async
from meltwatch.model.cells import find_cell
from meltwatch.settings.broker import BrokerSettings
from meltwatch_simulator import Message, Run, constants, play, write_log, write_spectra
from meltwatch_simulator.files import SpectraFiles, spectra_files


class Spectrometer(StrEnum):
    MONOCHROMATOR = "monochromator"
    ARRAY = "array"


def command(
    broker: Annotated[str | None, typer.Option(metavar="URL", help="Default: the broker of a local `serve`.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a CSV log instead.")] = None,
    scenario: Annotated[str, typer.Option(metavar="NAME", help="See --list.")] = "large",
    seed: Annotated[int, typer.Option(min=0, help="Of the noise.")] = 0,
    speed: Annotated[float, typer.Option(min=0, help="Times real time; 0 is as fast as possible.")] = 1.0,
    station: stored.NewStation = "simulator",
    cell: Annotated[str | None, typer.Option(metavar="NAME", help="Another fixed point, or kelvin.")] = None,
    step: Annotated[list[float] | None, typer.Option(metavar="K", help="A furnace step; one for each cycle.")] = None,
    rate: Annotated[float | None, typer.Option(min=0.01, max=1000, metavar="HZ", help="Samples a second.")] = None,
    offset_K: Annotated[float | None, typer.Option("--offset-K", help="How far off the pyrometer reads.")] = None,
    noise_free: Annotated[bool, typer.Option("--noise-free", help="No noise, rounding or drift.")] = False,
    transfer: Annotated[bool, typer.Option("--transfer", help="Add a lamp's transfer to the first melt.")] = False,
    spectrometer: Annotated[
        Spectrometer | None, typer.Option(help="Of the transfer, which it implies. Default: monochromator.")
    ] = None,
    lamps: Annotated[
        int | None, typer.Option(metavar="N", help="Lamps in the transfer, which it implies. Default: 1.")
    ] = None,
    lamp_scans: Annotated[
        int | None, typer.Option(metavar="N", help="The array's scans of each lamp. Default: 60.")
    ] = None,
    blackbody_scans: Annotated[
        int | None, typer.Option(metavar="N", help="The array's scans of the blackbody. Default: 480.")
    ] = None,
    pixels: Annotated[int | None, typer.Option(metavar="N", help="Of the array. Default: 2048.")] = None,
    overexposure: Annotated[
        float | None, typer.Option(metavar="FACTOR", help="Multiplies the array's exposures. Above 1.25 it clips.")
    ] = None,
    fault: Annotated[list[str] | None, typer.Option(metavar="NAME", help="See --list. May be repeated.")] = None,
    fault_at: Annotated[float | None, typer.Option(metavar="SECONDS", help="Default: in the first melt.")] = None,
    endless: Annotated[bool, typer.Option("--endless", help="Publish the scenario again and again.")] = False,
    show: Annotated[bool, typer.Option("--list", help="List the scenarios and faults.")] = False,
) -> None:
    if show:
        print("Scenarios:", ", ".join(simulator.SCENARIOS))
        print("Faults:", *(f"  {name:18} {known.text}" for name, known in simulator.FAULTS.items()), sep="\n")
        return
    if out and (broker or endless):
        raise InputError(f"--out writes a file, and {'--broker' if broker else '--endless'} is for MQTT. Give one.")
    if not math.isfinite(speed):
        raise InputError("--speed needs a number. Use 0 for as fast as possible.")
    faults = fault or []
    if rate is None and "coarse-stamps" in faults:
        rate = 10.0
    if spectrometer is not None or lamps is not None:
        transfer = True
    array_options = {
        "lamp_scans": lamp_scans,
        "blackbody_scans": blackbody_scans,
        "pixels": pixels,
        "overexposure": overexposure,
    }
    if spectrometer != Spectrometer.ARRAY:
        _refuse_array_options(array_options)
    changes: dict[str, Any] = {
        "temperature_K": None if cell is None else find_cell(cell).temperature_K,
        "steps_K": step or None,
        "interval_s": None if rate is None else 1 / rate,
        "offset_K": offset_K,
        "transfer": simulator.Transfer() if transfer else None,
        "lamps": lamps,
        "array": simulator.ArraySpectrometer() if spectrometer == Spectrometer.ARRAY else None,
        **array_options,
    }
    try:
        chosen = simulator.find_scenario(scenario).vary(**{k: v for k, v in changes.items() if v is not None})
        run = simulator.simulate(chosen.noise_free() if noise_free else chosen, seed)
        # Sped up, the run is dated so that it ends now, and no stamp lies in the future.
        ahead_s = 0 if endless else float(run.time_s[-1]) * (1 if out or not speed else max(1 - 1 / speed, 0))
        start_s = float(math.floor(time.time() - ahead_s))
        if out:
            _write(run, out, start_s, faults, fault_at, transfer)
        else:
            stream = simulator.messages(run, station, start_s, faults=faults, fault_at_s=fault_at, endless=endless)
            _publish(run, stream, broker, speed)
    except simulator.ScenarioError as error:
        raise InputError(str(error)) from None


def _refuse_array_options(options: dict[str, float | None]) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{_flag(name)} has no effect without an array. Add --spectrometer array.")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _print_truth(run: Run) -> None:
    kinds = [("melt", melt) for melt in run.melts] + [("freeze", freeze) for freeze in run.freezes]
    print(f"{'kind':7}{'limits_s':>32}{'duration_s':>12}{'time_s':>9}{'true_K':>11}{'reading_K':>11}")
    for kind, truth in sorted(kinds, key=lambda pair: pair[1].time_s):
        limits = ",".join(f"{limit_s:.0f}" for limit_s in truth.limits_s)
        figures = f"{truth.duration_s:12.0f}{truth.time_s:9.0f}{truth.temperature_K:11.4f}{truth.reading_K:11.4f}"
        print(f"{kind:7}{limits:>32}{figures}", flush=True)


def _write(run: Run, out: Path, start_s: float, faults: list[str], at_s: float | None, transfer: bool) -> None:
    try:
        written = [write_log(run, out, start_s, faults, at_s), *(write_spectra(run, out) if transfer else ())]
    except OSError as error:
        raise InputError(f"Cannot write {error.filename or out}: {error.strerror}. Name another --out.") from None
    _print_truth(run)
    print("Wrote", ", ".join(map(str, written)), file=sys.stderr)
    if transfer:
        _suggest_transfers(run, out, spectra_files(run, out))


def _suggest_transfers(run: Run, log: Path, files: SpectraFiles) -> None:
    """Print the command that computes each lamp's irradiance from the files."""
    given = constants(run)
    names = ("reference_K", "pyrometer_nm", "geometry_sr", "emissivity")
    options = " ".join(f"{_flag(name)} {given[name]:.10g}" for name in names)
    for lamp in files.lamps.values():
        inputs = f"--melt {_quoted(log)} --blackbody {_quoted(files.blackbody)} --lamp {_quoted(lamp)}"
        if files.dark is not None:
            inputs += f" --dark {_quoted(files.dark)}"
        stored.say(f"Next: meltwatch transfer {inputs} {options} --reference-u-K 0.2")


def _quoted(path: Path) -> str:
    if " " in str(path):
        return f'"{path}"'
    return str(path)


def _publish(run: Run, stream: Iterator[Message], url: str | None, speed: float) -> None:
    broker = broker_from_url(url) if url else BrokerSettings()

    async def send() -> int:
        async with connect(broker) as client:
            _print_truth(run)
            stored.say(f"Publishing to {broker.address}. Ctrl-C stops.")
            return await play(partial(client.publish, qos=1), stream, speed)

    stored.say(f"Published {run_async(send())} messages.")
