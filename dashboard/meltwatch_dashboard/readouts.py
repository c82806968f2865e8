"""A station's state in words: the large readouts of the live page, which the overview repeats."""

from typing import NamedTuple

from meltwatch.model.flags import doubts
from meltwatch.model.rounding import UNKNOWN, decimals, number
from meltwatch.model.view import SensorReading, StationStatus
from meltwatch_dashboard import formatting
from meltwatch_dashboard.viewer import Viewer

_FITS = {"yes": "✓ fits", "doubtful": "? doubtful", "no": "✕ no"}


class Readout(NamedTuple):
    label: str
    value: str
    first: str = ""
    second: str = ""
    look: str = ""  # warning, provisional, stale or idle


def is_measuring(status: StationStatus) -> bool:
    return status.measurement is not None and status.measurement.stop_s is None


def cell_name(status: StationStatus) -> str:
    if status.cell is not None:
        return f"{status.cell} cell"
    return "Cell not set" if status.state.cell is None else f"{status.state.cell} cell (a guess)"


def phase(viewer: Viewer, status: StationStatus) -> Readout:
    state = status.state
    rate = "" if state.rate_K_per_s is None else formatting.rate(state.rate_K_per_s)
    if status.standby and not status.live:
        return Readout("Phase", "standby", cell_name(status), "Off on purpose", "idle")
    if not status.live:
        return Readout("Last phase", state.phase, cell_name(status), "", "stale")
    return Readout("Phase", state.phase, cell_name(status), rate)


def temperature(viewer: Viewer, status: StationStatus) -> Readout:
    state, value = status.state, viewer.temperature(status.state.temperature_K, 2)
    label = f"{formatting.sentence(status.primary)}, uncalibrated"
    if not status.live:
        return Readout(
            "Last reading, uncalibrated",
            value,
            _silent(status, status.age_s),
            "",
            "idle" if status.standby else "stale",
        )
    if state.calibrated_K is not None:
        calibrated = f"Calibrated: {viewer.expanded(state.calibrated_K, state.calibrated_u_K)}"
        calibrated += ", U not known" if state.calibrated_u_K is None else " (k\u00a0=\u00a02)"
    elif state.temperature_K is None:
        calibrated = "The latest reading is not usable"
    elif status.cell is None and status.reference_K is None:
        calibrated = "Set the cell to calibrate it"
    else:
        calibrated = "The first melt will calibrate it"
    has_diode = state.photodiode_K is not None and status.primary != "photodiode"
    return Readout(label, value, calibrated, f"Photodiode: {viewer.temperature(state.photodiode_K, 2)}" * has_diode)


def _silent(status: StationStatus, age_s: float | None) -> str:
    age = "" if age_s is None else f" for {formatting.roughly(age_s)}"
    return f"{'' if status.standby else '▲ '}No fresh reading{age}"


def furnace(viewer: Viewer, status: StationStatus) -> Readout:
    reading = status.furnace
    if reading is None:
        return Readout("Furnace", UNKNOWN, "No furnace channel", "", "idle")
    value = viewer.temperature(reading.value, 1)
    if not reading.fresh:
        return Readout(
            "Furnace, last reading", value, _silent(status, reading.age_s), "", "idle" if status.standby else "stale"
        )
    if "rapid_cooling" in status.state.alarms:
        return Readout("Furnace", value, "▲ Cooling rapidly", "", "warning")
    if "furnace" in status.faulty or reading.value is None:
        return Readout("Furnace", value, "▲ Do not trust this reading", "", "warning")
    return Readout("Furnace", value, "The furnace's own sensor")


def quantity(value: float | None, unit: str) -> str:
    return UNKNOWN if value is None else f"{number(value, '.5g')} {unit}".strip()


def sensor_limits(sensor: SensorReading) -> str:
    if sensor.min is None and sensor.max is None:
        return "none"
    if sensor.min is None or sensor.max is None:
        return f"at most {sensor.max:g}" if sensor.min is None else f"at least {sensor.min:g}"
    return f"{sensor.min:g} to {sensor.max:g}"


def sensor(reading: SensorReading, standby: bool) -> tuple[str, str]:
    """Its value with what is wrong, and its look."""
    value = quantity(reading.value, reading.unit)
    if reading.beyond_limit:
        return f"▲ {value}, should be {sensor_limits(reading)}", "warning"
    return (value, "") if reading.fresh else (f"{value}, silent", "stale" if standby else "warning")


def poi(viewer: Viewer, status: StationStatus) -> Readout:
    state = status.state
    doubt = "▲ " if doubts(state.flags) else ""
    flags = doubt + formatting.sentence(", ".join(map(formatting.plain, state.flags)))
    if state.poi_K is None:
        why = "Too early" if state.phase == "melting" else "No POI yet" if state.duration_s is None else "None found"
        return Readout("POI as read", UNKNOWN, why, flags, "idle")
    places = 2 if state.poi_u_K is None else decimals(2 * state.poi_u_K)
    value, detail = viewer.temperature(state.poi_K, places), "U not known"
    if state.poi_u_K is not None:
        detail = f"± {2 * state.poi_u_K:.{places}f}\u00a0{viewer.unit} (k\u00a0=\u00a02)"
    least = state.least_slope
    if not flags and least is not None and least.temperature_K != state.poi_K:
        flags = f"Least slope: {viewer.expanded(least.temperature_K, least.u_K)}"
    if state.provisional:
        return Readout("POI as read, provisional", value, detail, flags, "provisional")
    if state.status == "tentative":
        return Readout("POI as read, tentative", value, detail, flags, "provisional")
    return Readout("POI as read, final", value, detail, flags)


def remaining(viewer: Viewer, status: StationStatus) -> Readout:
    state, needed = status.state, f"{formatting.span(status.required_s)} needed"
    short = not {"too_short", "too_short_forecast"}.isdisjoint(state.alarms)
    length = formatting.duration(state.duration_s, state.flags)
    if state.phase != "melting":
        if state.duration_s is None:
            return Readout("Plateau left", UNKNOWN, "No melt under way", "", "idle")
        lasted = f"Lasted {length}"
        if short:
            return Readout("Plateau left", "ended", lasted, f"▲ Too short: {needed}", "warning")
        return Readout("Plateau left", "ended", lasted, "▲ It has a gap" if "gap" in state.flags else needed, "idle")
    if state.remaining_s is None:
        return Readout("Plateau left", UNKNOWN, "No forecast yet", "", "idle")
    spread = ""
    if state.end_range_s is not None and state.time_s is not None:
        first, last = (formatting.span(max(0.0, end_s - state.time_s)) for end_s in state.end_range_s)
        spread = f"{first} to {last} (95\u00a0%)"
    look = "stale" if not status.live else "warning" if short else ""
    ends = "" if state.time_s is None else f", until {viewer.clock(state.time_s + state.remaining_s)}"
    verdict = "▲ Too short: " if (state.duration_s or 0.0) < status.required_s else "▲ May be too short: "
    whole = f"{verdict * short}{length} in all{ends}"
    return Readout("Plateau left, min:s", formatting.span(max(0.0, state.remaining_s)), spread, whole, look)


def measurement(viewer: Viewer, status: StationStatus) -> Readout:
    state, running, left_s = status.state, status.measurement, status.measurement_left_s
    if running is not None and is_measuring(status):
        label = "Measuring, time left" if left_s is None or left_s >= 0 else "Measuring, over time"
        value = formatting.span(None if left_s is None else abs(left_s))
        if "measurement_overrun" in state.alarms:
            return Readout(label, value, "▲ Outlasts the plateau", "", "warning")
        note = f"Since {viewer.clock(running.start_s)}"
        if status.live and state.end_range_s and state.time_s is not None and left_s is not None:
            spare_s = state.end_range_s[0] - state.time_s - max(left_s, 0.0)
            note = f"Fits, {formatting.span(spare_s)} to spare" if spare_s >= 0 else note
        return Readout(label, value, note, "", "" if status.live else "stale")
    label = f"Measure {formatting.span(status.required_s)} now?"
    if state.phase != "melting":
        return Readout(label, "wait", "No melt under way", "", "idle")
    if state.measurement_fits is None or not status.live:
        return Readout(label, UNKNOWN, "No forecast yet" if status.live else "No fresh reading", "", "idle")
    verdict, now_s = _FITS[state.measurement_fits], state.time_s or 0.0
    if state.latest_start_s is None or state.latest_start_s < now_s:
        return Readout(label, verdict, "Too late to start")
    if state.best_start_s is not None and state.best_start_s - now_s >= 0.5 and state.measurement_fits != "no":
        return Readout(label, verdict, f"Best start in {formatting.span(state.best_start_s - now_s)}")
    if state.measurement_fits == "yes" and state.end_range_s is not None:
        sure_s = state.end_range_s[0] - status.required_s - now_s
        return Readout(label, verdict, f"Start now, within {formatting.span(sure_s)}")
    return Readout(label, verdict, f"Start within {formatting.span(state.latest_start_s - now_s)}")
