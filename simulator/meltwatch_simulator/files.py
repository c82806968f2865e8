"""A run as the files that a lab would have."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from meltwatch_simulator.clock import Clock
from meltwatch_simulator.faults import FAULTS, disturb
from meltwatch_simulator.parameters import Floats, ScenarioError, Transfer
from meltwatch_simulator.planck import AIR_INDEX
from meltwatch_simulator.run import Run
from meltwatch_simulator.spectra import Spectra, plain_counts


class SpectraFiles(NamedTuple):
    """Where a transfer's tables go. Lamps and truths go by the lamp's name, and only an array has darks."""

    blackbody: Path
    lamps: dict[str, Path]
    truths: dict[str, Path]
    dark: Path | None


class _Block(NamedTuple):
    """Consecutive scans with one exposure."""

    time_s: Floats
    counts: Floats
    integration_time_ms: float


def _write(path: Path, header: str, rows: Iterable[Sequence[Any]]) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header.split(","))
        writer.writerows(rows)
    return path


def write_log(
    run: Run, path: Path, start_s: float, faults: Sequence[str] = (), fault_at_s: float | None = None
) -> Path:
    """Time counts from zero, unless a fault is about the calendar: then the run starts at Unix time `start_s`."""
    stream = disturb(run, faults, fault_at_s)
    if live := [name for name in faults if not FAULTS[name].in_files]:
        raise ScenarioError(f"The fault {live[0]} is one of delivery, and leaves no mark in a file. Use a broker.")
    clock = Clock(stream, start_s if stream.turn or stream.wild_s else 0.0)
    pyrometer_K, furnace_K, diode_A = stream.pyrometer_K.tolist(), run.furnace_K.tolist(), run.photodiode_A.tolist()
    rows = (
        (clock.sample(row), f"{pyrometer_K[row]:.11g}", furnace_K[row], f"{diode_A[row]:.8e}")
        for row in stream.rows.tolist()
    )
    return _write(path, f"{'time' if stream.turn else 'time_s'},temperature_K,furnace_K,photodiode_A", rows)


def spectra_files(run: Run, log: Path) -> SpectraFiles:
    """Name the tables of a run's transfer after its log. Several lamps are numbered from 1."""
    spectra = _spectra(run)

    def beside_log(ending: str) -> Path:
        return log.with_name(f"{log.stem}-{ending}.csv")

    lamps = {}
    truths = {}
    for number, lamp in enumerate(spectra.truth_by_lamp_W_m2_nm, start=1):
        numbering = f"-{number}" if len(spectra.truth_by_lamp_W_m2_nm) > 1 else ""
        lamps[lamp] = beside_log(f"lamp{numbering}")
        truths[lamp] = beside_log(f"truth{numbering}")
    dark = beside_log("dark") if spectra.series else None
    return SpectraFiles(beside_log("blackbody"), lamps, truths, dark)


def write_spectra(run: Run, log: Path) -> tuple[Path, ...]:
    """Write a transfer's tables beside the log.

    Return the paths of the cavity's scans, each lamp's scans, each lamp's true irradiance, and an array's darks.
    """
    spectra = _spectra(run)
    files = spectra_files(run, log)
    written = [files.blackbody, *files.lamps.values(), *files.truths.values()]
    if files.dark is None:
        _write_readings(spectra, files)
    else:
        _write_series(spectra, files)
        _write_darks(spectra, files.dark)
        written.append(files.dark)
    for lamp, true_W_m2_nm in spectra.truth_by_lamp_W_m2_nm.items():
        rows = zip(spectra.wavelength_nm.tolist(), true_W_m2_nm.tolist(), strict=True)
        _write(files.truths[lamp], "wavelength_nm,irradiance_W_m2_nm", rows)
    return tuple(written)


def _spectra(run: Run) -> Spectra:
    if run.spectra is None:
        raise ScenarioError("This run has no transfer. Give its scenario one.")
    return run.spectra


def _write_readings(spectra: Spectra, files: SpectraFiles) -> None:
    blackbody = [reading for reading in spectra.readings if reading.source == "blackbody"]
    timed_rows = [(reading.time_s, reading.wavelength_nm, reading.signal) for reading in blackbody]
    _write(files.blackbody, "time_s,wavelength_nm,signal", timed_rows)
    for lamp, readings in spectra.readings_by_lamp.items():
        rows = [(reading.wavelength_nm, reading.signal) for reading in readings]
        _write(files.lamps[lamp], "wavelength_nm,signal", rows)


def _write_series(spectra: Spectra, files: SpectraFiles) -> None:
    blocks_by_file: dict[Path, list[_Block]] = {}
    for series in spectra.series:
        path = files.blackbody if series.lamp is None else files.lamps[series.lamp]
        blocks_by_file.setdefault(path, []).append(_Block(series.time_s, series.counts, series.integration_time_ms))
    for path, blocks in blocks_by_file.items():
        _write_scans(path, spectra.wavelength_nm, blocks)


def _write_darks(spectra: Spectra, path: Path) -> None:
    blocks = [_Block(series.dark_time_s, series.dark_counts, series.integration_time_ms) for series in spectra.series]
    _write_scans(path, spectra.wavelength_nm, blocks)


def _write_scans(path: Path, wavelength_nm: Floats, blocks: list[_Block]) -> None:
    """Write a row for each pixel of each scan. There are millions, so a number that repeats is formatted once."""
    wavelength_cells = [str(pixel_nm) for pixel_nm in wavelength_nm.tolist()]
    with path.open("w", newline="", encoding="utf-8") as file:
        file.write("time_s,wavelength_nm,signal,integration_time_ms\n")
        for block in blocks:
            exposure_cell = str(block.integration_time_ms)
            for time_s, counts in zip(block.time_s.tolist(), block.counts, strict=True):
                time_cell = str(time_s)
                pixels = zip(wavelength_cells, plain_counts(counts), strict=True)
                rows = [f"{time_cell},{wavelength},{signal},{exposure_cell}\n" for wavelength, signal in pixels]
                file.write("".join(rows))


def constants(run: Run) -> dict[str, float]:
    """What a monitor must be told, to get the true temperature and irradiance from this run."""
    scenario, transfer = run.scenario, run.scenario.transfer or Transfer()
    return {
        "reference_K": scenario.cell.temperature_K,
        "pyrometer_nm": scenario.pyrometer.wavelength_nm,
        "photodiode_nm": scenario.photodiode.diode_nm,
        "geometry_sr": transfer.geometry_sr,
        "emissivity": transfer.emissivity,
        "air_index": AIR_INDEX,  # for the two thermometers; the spectra follow Edlén's dispersion
    }
