"""What the monitor makes of the demo, in seconds of the viewer's time."""

import numpy as np

from meltwatch.cli.demo import earlier_melts
from meltwatch.model.samples import Samples
from meltwatch.settings.station import StationSettings
from meltwatch.station import runs
from meltwatch_simulator import DEMO_SPEED, simulate


def test_a_good_melt_with_a_firm_yes_within_a_minute_and_then_a_short_one_that_is_forecast():
    earlier, run = earlier_melts(), simulate("demo")
    shown = run.time_s < run.melts[2].limits_s[3] + 150
    time_s = np.append(earlier.time_s - earlier.time_s[-1] - 1, run.time_s[shown])
    channels = {
        "pyrometer": Samples.of(time_s, np.append(earlier.pyrometer_K, run.pyrometer_K[shown])),
        "furnace": Samples.of(time_s, np.append(earlier.furnace_K, run.furnace_K[shown])),
    }
    states = list(runs.states(channels, StationSettings(cell="WC-C", nominal_s=720), every_s=20))
    assert not any(state.alarms for state in states if state.time_s < 0)
    first = {}
    for state in states:
        if state.limits_s and state.limits_s.start_s > 0:
            events = {"yes": state.measurement_fits == "yes", "final POI": state.poi_K and not state.provisional}
            for event in (*state.alarms, *(name for name, holds in events.items() if holds)):
                first.setdefault(event, state)
    assert list(first) == ["yes", "final POI", "too_short_forecast", "too_short"]
    assert np.ptp(first["yes"].duration_range_s) < 0.15 * run.melts[0].duration_s
    assert first["final POI"].time_s / DEMO_SPEED < 50
    onset_s, _, _, end_s = run.melts[1].limits_s
    assert onset_s < first["too_short_forecast"].time_s < (onset_s + end_s) / 2
