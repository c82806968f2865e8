"""Conditions of a melt and of the measurement made during it, in words."""

from meltwatch.alarms.catalogue import Condition
from meltwatch.model import Measurement, Plateau, State

_OVERRUN_MARGIN_S = 15.0


def too_short(melt: Plateau, required_s: float) -> Condition:
    text = f"The melt was too short: {melt.duration_s:.0f} s, and the measurement needs {required_s:.0f} s."
    if melt.advised_step_K is not None:
        text += f" A furnace step to {melt.advised_step_K:.1f} K above the melting point would do."
    return Condition(text, incident_of(melt))


def incident_of(melt: Plateau | None) -> str:
    """Names a melt in a way that outlasts a restart and a revision."""
    return "none" if melt is None else str(melt.limits_s.start_s if melt.id is None else melt.id)


def of_state(state: State, last_melt: Plateau | None, required_s: float) -> dict[str, Condition]:
    found = {}
    if "too_short_forecast" in state.alarms and state.duration_s is not None:
        text = f"This melt will be too short: about {state.duration_s:.0f} s of the {required_s:.0f} s needed."
        if state.duration_s >= required_s:  # the alarm holds until the forecast is clearly above
            text = f"This melt may be too short for the {required_s:.0f} s needed. Its forecast is still uncertain."
        found["too_short_forecast"] = Condition(text, f"after {incident_of(last_melt)}")
    if "too_short" in state.alarms and last_melt is not None:
        found["too_short"] = too_short(last_melt, required_s)
    if "poi_drift" in state.alarms:
        found["poi_drift"] = Condition("The instrument's reading of the POI has moved from that of the earlier melts.")
    return found


class Overrun:
    def __init__(self) -> None:
        self._on = False

    def condition(self, state: State, measurement: Measurement | None) -> Condition | None:
        beyond_s = _beyond_plateau_s(state, measurement)
        self._on = beyond_s is not None and beyond_s > (-_OVERRUN_MARGIN_S if self._on else 0.0)
        if not self._on or measurement is None or beyond_s is None:
            return None
        if state.phase == "melting" and beyond_s < 5:
            text = "The measurement and the plateau will end at about the same time."
        elif state.phase == "melting":
            text = f"The measurement will outlast the plateau by about {beyond_s:.0f} s."
        else:
            text = "The plateau has ended, and the measurement is still running."
        return Condition(text, repr(measurement.start_s))


def _beyond_plateau_s(state: State, measurement: Measurement | None) -> float | None:
    if measurement is None or state.time_s is None:
        return None
    planned_end_s = measurement.start_s + measurement.planned_s
    if measurement.stop_s is not None and measurement.stop_s <= state.time_s:
        return None
    if state.phase == "melting":
        if state.remaining_s is None:
            return None
        return max(planned_end_s, state.time_s) - (state.time_s + state.remaining_s)
    end_s = state.limits_s.end_s if state.limits_s else None
    if end_s is None or not measurement.start_s < end_s < planned_end_s:
        return None
    return planned_end_s - end_s if state.time_s < planned_end_s + 60 else None
