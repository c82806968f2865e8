"""What a scenario is made of. Every part is a frozen value, so a scenario and a seed fix a run."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]

LONGEST_WAIT_S = 86_400.0
MOST_LAMPS = 10  # Each is dimmer than the one before, and more would no longer be lamps of one kind.
MOST_PIXELS = 16_384  # No common array has more.
MOST_SCANS = 100_000  # Those of one series still get stamps of their own, to the millisecond.
MOST_COUNTS = 50_000_000  # A run holds every pixel of every scan, and these take 400 MB.
MOST_OVEREXPOSURE = 10_000.0  # By then the dark current alone fills the pixels.
MOST_PEDESTAL_COUNTS = 30_000.0  # A higher one would leave little of the 16 bits for the light.


class ScenarioError(ValueError):
    """A scenario or fault that does not exist, or cannot be run."""


def _check(part: Any, positive: str = "", signed: str = "") -> None:
    """Every number is finite, and not negative unless it is named in `signed`."""
    for field in dataclasses.fields(part):
        value = getattr(part, field.name)
        if not isinstance(value, int | float):
            continue
        if not math.isfinite(value):
            raise ScenarioError(f"{field.name} is {value}. Give a finite number.")
        if field.name in positive.split() and value <= 0:
            raise ScenarioError(f"{field.name} is {value:g}. It must be above zero.")
        if field.name not in signed.split() and value < 0:
            raise ScenarioError(f"{field.name} is {value:g}. It cannot be negative.")


def _check_count(name: str, count: int, least: int, most: int) -> None:
    if not isinstance(count, int | np.integer) or not least <= count <= most:
        raise ScenarioError(f"{name} is {count}. Give a whole number from {least} to {most:,}.")


@dataclass(frozen=True, kw_only=True)
class Cell:
    """An ingot around a cavity. Heat is counted in kelvin: joules over the cell's heat capacity."""

    temperature_K: float = 3020.85  # the cavity at the first melt's point of least slope
    latent_K: float  # zero for an empty furnace
    range_K: float  # the part of the melting range that is linear in the liquid fraction
    impurity_K: float  # the depression of the liquidus, which grows as 1 / liquid fraction
    coupling_s: float  # time constant from the furnace to the ingot
    unevenness: float  # relative standard deviation of that coupling along the ingot
    conduction_s: float  # time constant of heat flow along the ingot
    cavity_s: float  # time constant from the ingot to the cavity
    leak: float = 0.0  # the share of the furnace's excess temperature that reaches the cavity
    supercool_K: float = 2.0
    linger_s: float = 0.0  # how long the liquid survives beyond that supercooling
    recalescence_s: float = 2.0

    def __post_init__(self) -> None:
        _check(self, positive="temperature_K impurity_K coupling_s conduction_s cavity_s recalescence_s")


@dataclass(frozen=True, kw_only=True)
class Furnace:
    ramp_K_per_s: float  # of the set point
    lag_s: float  # each of two lags in series: the heater, then the tube
    gradient_K: float = 0.0  # standard deviation of its temperature along the ingot
    wobble_K: float = 0.0  # standard deviation of the controller's hunting
    wobble_s: float = 30.0
    gain: float = 0.0  # of the controller's feedback; the damping ratio is 1 / √(1 + gain)
    switched_K: float = 0.0  # a thermostat's heater heads this far above the set point when on, and below when off
    band_K: float = 1.0  # between the thermostat's switching on and off
    ripple_K: float = 0.0  # amplitude, at the tube, of a steady cycle in the heater's power
    ripple_s: float = 90.0  # its period
    draught_K: float = 0.0  # standard deviation of a smooth wavering that the controller does not see
    draught_s: float = 150.0
    soak: float = 0.0  # the share of each step that arrives only as the insulation warms
    soak_s: float = 1500.0
    sensor_offset_K: float = 0.0
    sensor_noise_K: float = 0.05

    def __post_init__(self) -> None:
        _check(self, positive="ramp_K_per_s lag_s wobble_s ripple_s draught_s soak_s", signed="sensor_offset_K")
        if self.soak >= 1:
            raise ScenarioError(f"soak is {self.soak:g}. It must be below 1.")
        # Beyond this the loop rings faster than the model's steps of up to a second can follow.
        if self.gain > self.lag_s**2 / 4:
            raise ScenarioError(f"gain is {self.gain:g}. With this lag_s it must be at most {self.lag_s**2 / 4:g}.")

    def calm(self) -> Self:
        """With no overshoot, thermostat, ripple or draught."""
        return dataclasses.replace(self, gain=0.0, switched_K=0.0, ripple_K=0.0, draught_K=0.0)


class Hold(NamedTuple):
    level_K: float  # from the melting point
    length_s: float  # from the set point's arrival


@dataclass(frozen=True, kw_only=True)
class Programme:
    """The operator: one cycle for each step, waiting for the ingot to melt and to freeze."""

    steps_K: tuple[float, ...] = (20.0,)  # above the melting point
    haste: tuple[float, ...] = (1.0,)  # multiplies the ramp of each step up, in turn
    cooling_haste: float = 1.0  # and of each step down
    below_K: float = 20.0
    holds_up: tuple[Hold, ...] = ()  # before each step up
    holds_down: tuple[Hold, ...] = ()  # before each step down
    turn_down_to: float = 1.0  # the share of the step that is left after it is turned down
    turn_down_at: float = 0.5  # the liquid fraction at which that happens
    lead_s: float = 300.0  # before the first step
    molten_s: float = 500.0  # from the last solid to the step down
    solid_s: float = 600.0  # from the last liquid to the next step up
    rest_s: float = 0.0  # added at the end, for the ingot to settle
    freeze: bool = True  # False: the run ends where the last step down would be

    def __post_init__(self) -> None:
        _check(self, positive="below_K cooling_haste turn_down_to")
        object.__setattr__(self, "steps_K", tuple(self.steps_K))
        object.__setattr__(self, "haste", tuple(self.haste))
        for name in ("holds_up", "holds_down"):
            object.__setattr__(self, name, tuple(Hold(*hold) for hold in getattr(self, name)))
        holds = self.holds_up + self.holds_down
        if not all(abs(hold.level_K) <= 500 and 0 <= hold.length_s <= LONGEST_WAIT_S for hold in holds):
            raise ScenarioError(
                "Give each hold a level within 500 K of the melting point, and a length of 0 s to a day."
            )
        if self.turn_down_to > 1 or self.turn_down_at > 0.9:
            raise ScenarioError("turn_down_to must be at most 1, and turn_down_at at most 0.9.")
        if not self.haste or not all(factor > 0 for factor in self.haste):
            raise ScenarioError("haste needs at least one factor, each above zero.")
        if not self.steps_K or not all(0 < step_K <= 500 for step_K in self.steps_K):
            raise ScenarioError("Give at least one furnace step, each above 0 K and at most 500 K.")


@dataclass(frozen=True, kw_only=True)
class Pyrometer:
    wavelength_nm: float = 650.0
    offset_K: float = -0.45  # at the cell's temperature; it is a fixed factor in radiance, like a dirty window
    drift_K_per_h: float = 0.005
    noise_K: float = 0.008  # white
    correlated_K: float = 0.003
    correlation_s: float = 10.0
    waver_K: float = 0.0  # smooth and slow, as from moving air in the line of sight
    waver_s: float = 100.0
    resolution_K: float = 0.001

    def __post_init__(self) -> None:
        _check(self, positive="wavelength_nm correlation_s waver_s", signed="offset_K drift_K_per_h")


@dataclass(frozen=True, kw_only=True)
class Photodiode:
    """Its current is dark_A + scale_A / (exp(c2 / nλT) − 1)."""

    diode_nm: float = 650.0
    scale_A: float = 3.0e-3
    dark_A: float = 0.0
    relative_noise: float = 3e-5

    def __post_init__(self) -> None:
        _check(self, positive="diode_nm scale_A", signed="dark_A")


@dataclass(frozen=True, kw_only=True)
class Transfer:
    """A spectroradiometer that scans one lamp or several, then the cavity during a melt.

    It is a monochromator, unless the scenario has an array. `wavelengths_nm` and `spectrum_noise` are the
    monochromator's.
    """

    wavelengths_nm: tuple[float, ...] = (*range(250, 850, 10), *range(850, 2501, 50))
    planned_s: float = 480.0
    late_s: float = 0.0  # the operator starts this long after the best moment
    melts: tuple[int, ...] = (0,)  # the cavity's scan is shared out among these, counted from 0
    geometry_sr: float = 2.0e-4
    emissivity: float = 0.9997
    lamps: int = 1
    lamp_K: float = 3100.0  # of the first lamp
    lamp_W_m2_nm: float = 0.1  # of the first lamp, at 555 nm
    spectrum_noise: float = 2e-4  # relative

    def __post_init__(self) -> None:
        _check_count("lamps", self.lamps, 1, MOST_LAMPS)
        _check(self, positive="planned_s geometry_sr emissivity lamp_K lamp_W_m2_nm")
        if not self.melts or len(self.wavelengths_nm) < len(self.melts) or min(self.wavelengths_nm) <= 0:
            raise ScenarioError("A transfer needs a melt, and at least one positive wavelength for each melt.")


@dataclass(frozen=True, kw_only=True)
class ArraySpectrometer:
    """A spectrometer that reads a whole spectrum at once, from 250 nm to 1050 nm, in counts of 16 bits."""

    pixels: int = 2048
    blackbody_scans: int = 480  # spread evenly over the measurement
    lamp_scans: int = 60  # for each lamp
    dark_scans: int = 5  # before each series
    overexposure: float = 1.0  # multiplies each exposure; above about 1.25 the peak clips
    pedestal_counts: float = 1000.0
    dark_counts_per_ms: float = 2.0  # of the median pixel
    electrons_per_count: float = 3.0  # a full well of about 200,000 electrons, which sets the shot noise
    read_noise_counts: float = 6.0
    exact: bool = False  # True: no noise and no rounding

    def __post_init__(self) -> None:
        _check_count("pixels", self.pixels, 2, MOST_PIXELS)
        _check_count("blackbody_scans", self.blackbody_scans, 1, MOST_SCANS)
        _check_count("lamp_scans", self.lamp_scans, 1, MOST_SCANS)
        _check_count("dark_scans", self.dark_scans, 1, MOST_SCANS)
        _check(self, positive="overexposure electrons_per_count")
        if self.overexposure > MOST_OVEREXPOSURE:
            raise ScenarioError(f"overexposure is {self.overexposure:g}. It must be at most {MOST_OVEREXPOSURE:,.0f}.")
        if self.pedestal_counts > MOST_PEDESTAL_COUNTS:
            raise ScenarioError(
                f"pedestal_counts is {self.pedestal_counts:g}. It must be at most {MOST_PEDESTAL_COUNTS:,.0f}."
            )


def _check_array_fits(array: ArraySpectrometer, transfer: Transfer | None) -> None:
    """Refuse an array that has nothing to scan, or more scans than a run can hold."""
    if transfer is None:
        raise ScenarioError("An array spectrometer has nothing to scan without a transfer. Give the scenario one.")
    if array.blackbody_scans < len(transfer.melts):
        raise ScenarioError(f"blackbody_scans is {array.blackbody_scans}. Give at least one for each melt.")
    dark_scans = array.dark_scans * (transfer.lamps + len(transfer.melts))
    scans = array.blackbody_scans + transfer.lamps * array.lamp_scans + dark_scans
    if scans * array.pixels > MOST_COUNTS:
        raise ScenarioError(
            f"{scans:,} scans of {array.pixels:,} pixels are more than {MOST_COUNTS:,} values. "
            "Give fewer scans or pixels."
        )


@dataclass(frozen=True, kw_only=True)
class Scenario:
    cell: Cell
    furnace: Furnace
    programme: Programme = Programme()
    pyrometer: Pyrometer = Pyrometer()
    photodiode: Photodiode = Photodiode()
    transfer: Transfer | None = None
    array: ArraySpectrometer | None = None  # takes the monochromator's place in the transfer
    interval_s: float = 1.0
    jitter: float = 0.0  # each interval is uneven by up to this share

    def __post_init__(self) -> None:
        _check(self, positive="interval_s")
        if self.jitter >= 1:
            raise ScenarioError(f"jitter is {self.jitter:g}. It must be below 1.")
        holds = self.programme.holds_up + self.programme.holds_down
        if max([self.programme.below_K, *(-hold.level_K for hold in holds)]) >= self.cell.temperature_K / 2:
            raise ScenarioError(f"A cell at {self.cell.temperature_K:g} K is too cold for this furnace programme.")
        if abs(self.pyrometer.offset_K) >= self.cell.temperature_K / 4:
            raise ScenarioError("The pyrometer's offset must be under a quarter of the cell's temperature.")
        if self.array:
            _check_array_fits(self.array, self.transfer)

    def vary(self, **changes: Any) -> Self:
        """A copy with fields changed by name, whichever part holds them: `vary(steps_K=(15, 30), noise_K=0.05)`."""
        own = {field.name: changes.pop(field.name, getattr(self, field.name)) for field in dataclasses.fields(self)}
        for name, part in own.items():
            if dataclasses.is_dataclass(part) and not isinstance(part, type):
                taken = {f.name: changes.pop(f.name) for f in dataclasses.fields(part) if f.name in changes}
                own[name] = dataclasses.replace(part, **taken)
        if changes:
            raise ScenarioError(f"This scenario has no field {', '.join(changes)}.")
        return type(self)(**own)

    def noise_free(self) -> Self:
        """With no noise, rounding or drift in any instrument. The pyrometer keeps its offset."""
        quiet = self.vary(
            noise_K=0, correlated_K=0, waver_K=0, resolution_K=0, drift_K_per_h=0, relative_noise=0, sensor_noise_K=0
        )
        if self.transfer:
            quiet = quiet.vary(spectrum_noise=0)
        if self.array:
            quiet = quiet.vary(exact=True)
        return quiet
