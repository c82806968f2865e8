"""A scenario and a seed, turned into samples and the truth about them."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from meltwatch_simulator import array_scans, instruments, monochromator
from meltwatch_simulator.parameters import Floats, Scenario, ScenarioError
from meltwatch_simulator.scenarios import find_scenario
from meltwatch_simulator.spectra import Spectra
from meltwatch_simulator.thermal import solve
from meltwatch_simulator.truth import Truth, calm_fractions, landmarks

MOST_SAMPLES = 20_000_000


@dataclass(frozen=True, kw_only=True)
class Run:
    """All arrays share `time_s`, which starts at zero."""

    scenario: Scenario
    seed: int
    time_s: Floats
    pyrometer_K: Floats
    photodiode_A: Floats
    furnace_K: Floats
    true_K: Floats  # the cavity itself
    melts: tuple[Truth, ...]
    freezes: tuple[Truth, ...]
    spectra: Spectra | None


def simulate(scenario: str | Scenario = "large", seed: int = 0) -> Run:
    """The same scenario and seed always give the same run. Another seed of the last few scenarios is cheap."""
    if isinstance(scenario, str):
        scenario = find_scenario(scenario)
    if seed < 0:
        raise ScenarioError(f"The seed is {seed}. It cannot be negative.")
    cell, furnace, programme = scenario.cell, scenario.furnace, scenario.programme
    course = solve(cell, furnace, programme, seed if furnace.wobble_K or furnace.draught_K else 0)
    grid_s = course.step_s * np.arange(len(course.cavity_K), dtype=np.float64)
    cavity = CubicSpline(grid_s, course.cavity_K)
    melt_marks = list(landmarks(course, melts=True, fractions=calm_fractions(scenario)))
    # A fixed point's value belongs to its point of inflection, which lies a little below the liquidus.
    liquidus_K = cell.temperature_K - (float(cavity(melt_marks[0][1][2])) if melt_marks else 0.0)

    def truth(marks_s: Floats, step_index: int, step_K: float) -> Truth:
        start_s, knee_s, point_s, exit_s, end_s = marks_s.tolist()
        true_K = liquidus_K + cavity(marks_s[2:3])
        reading_K = instruments.pyrometer_reading_K(scenario.pyrometer, cell.temperature_K, marks_s[2:3], true_K)
        return Truth(
            limits_s=(start_s, knee_s, exit_s, end_s),
            time_s=point_s,
            temperature_K=float(true_K[0]),
            reading_K=float(reading_K[0]),
            step_s=step_index * course.step_s,
            step_K=step_K,
        )

    melts = tuple(truth(marks, course.cycles[n][0], programme.steps_K[n]) for n, marks in melt_marks)
    freezes = tuple(truth(marks, course.cycles[n][1], -programme.below_K) for n, marks in landmarks(course, False))

    # A generator for each instrument, so that changing one leaves the others' noise alone.
    clock, pyrometer, diode, thermocouple, spectrometer = np.random.default_rng(seed).spawn(5)
    time_s = _sample_times(scenario, float(grid_s[-1]), clock)
    true_K = liquidus_K + cavity(time_s)
    reading_K = instruments.pyrometer_reading_K(scenario.pyrometer, cell.temperature_K, time_s, true_K)
    furnace_K = liquidus_K + np.interp(time_s, grid_s, course.furnace_K)
    furnace_K += thermocouple.normal(furnace.sensor_offset_K, furnace.sensor_noise_K, len(time_s))
    spectra = None
    if scenario.transfer:
        if not set(scenario.transfer.melts) <= set(range(len(melts))):
            raise ScenarioError(f"The transfer needs a melt that this run lacks: it has {len(melts)}.")
        scanned = [melts[number] for number in scenario.transfer.melts]
        cavity_K = liquidus_K + course.cavity_K
        if scenario.array:
            spectra = array_scans.scan(scenario.transfer, scenario.array, scanned, grid_s, cavity_K, spectrometer)
        else:
            spectra = monochromator.scan(scenario.transfer, scanned, grid_s, cavity_K, spectrometer)
    return Run(
        scenario=scenario,
        seed=seed,
        time_s=time_s,
        pyrometer_K=instruments.add_noise(scenario.pyrometer, reading_K, scenario.interval_s, pyrometer),
        photodiode_A=instruments.photocurrent_A(scenario.photodiode, true_K, diode),
        furnace_K=np.round(furnace_K, 2),
        true_K=true_K,
        melts=melts,
        freezes=freezes,
        spectra=spectra,
    )


def _sample_times(scenario: Scenario, end_s: float, random: np.random.Generator) -> Floats:
    if end_s / scenario.interval_s > MOST_SAMPLES:
        raise ScenarioError(f"That is more than {MOST_SAMPLES:,} samples. Give a longer interval or fewer cycles.")
    count = np.arange(int(end_s / scenario.interval_s) + 1, dtype=np.float64)
    count[1:-1] += scenario.jitter * random.uniform(-0.5, 0.5, len(count[1:-1]))
    return np.round(count * scenario.interval_s, 6)
