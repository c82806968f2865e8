"""A run as the files that a lab would have."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from meltwatch_simulator.clock import Clock
from meltwatch_simulator.faults import FAULTS, disturb
from meltwatch_simulator.instruments import AIR_INDEX
from meltwatch_simulator.parameters import ScenarioError, Transfer
from meltwatch_simulator.run import Run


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


def write_spectra(run: Run, log: Path) -> tuple[Path, Path, Path]:
    """Beside the log: the cavity's scan, the lamp's scan, and the lamp's true irradiance."""
    if run.spectra is None:
        raise ScenarioError("This run has no transfer. Give its scenario one.")
    readings = run.spectra.readings
    blackbody = [reading[:3] for reading in readings if reading.source == "blackbody"]
    lamp = [reading[1:3] for reading in readings if reading.source == "lamp"]
    truth = zip(run.spectra.wavelength_nm.tolist(), run.spectra.true_W_m2_nm.tolist(), strict=True)
    return (
        _write(log.with_name(f"{log.stem}-blackbody.csv"), "time_s,wavelength_nm,signal", blackbody),
        _write(log.with_name(f"{log.stem}-lamp.csv"), "wavelength_nm,signal", lamp),
        _write(log.with_name(f"{log.stem}-truth.csv"), "wavelength_nm,irradiance_W_m2_nm", truth),
    )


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
