"""The processor time that one station's analysis takes over a day at 10 Hz: python -m benchmarks.live_cost"""

import pickle
import time

import numpy as np
from msgspec.structs import replace

from meltwatch.model import Limits
from meltwatch.model.samples import Samples
from meltwatch.settings.station import StationSettings
from meltwatch.station.history import History
from meltwatch.station.station import Station
from tests.plateau.curves import lumped

RATE_HZ = 10
DAY_S = 86_400


def follow(station, day, first, end, batch, states_every=None):
    """Processor seconds for each sample. The furnace is read once a second."""
    began_s = time.process_time()
    for index in range(first, end, batch):
        part = slice(index, min(index + batch, end))
        slow = slice(index + -index % RATE_HZ, part.stop, RATE_HZ)
        if slow.start < slow.stop:
            station.add("furnace", Samples.of(day.time_s[slow], day.furnace_K[slow]))
        station.add("pyrometer", Samples.of(day.time_s[part], day.temperature_K[part]))
        if states_every and index % states_every == 0:
            station.state()
    return (time.process_time() - began_s) / (end - first)


def days_before(melts, count):
    """So many melts, one a day."""
    for ago in range(count, 0, -1):
        melt = melts[ago % len(melts)]
        by_s = -melt.limits_s.start_s - ago * DAY_S
        outline = replace(melt.outline, span_s=tuple(np.add(melt.outline.span_s, by_s)))
        yield replace(melt, limits_s=Limits(*np.add(melt.limits_s, by_s)), outline=outline)


def main():
    cycle = lumped()
    cycles = round(DAY_S / cycle.time_s[-1])
    day = lumped(steps_K=(20.0,) * cycles).read(1, rate_hz=RATE_HZ)
    count = len(day.time_s)
    each = count // cycles
    station = Station(StationSettings())
    rows = [("First cycle, one sample at a time, a state after each", follow(station, day, 0, each, 1, 1))]
    follow(station, day, each, 2 * each, 1000)
    held_MB = [len(pickle.dumps(station)) / 1e6]
    follow(station, day, 2 * each, count - each, 1000)
    rows.append((f"Cycle {cycles}, the same", follow(station, day, count - each, count, 1, 1)))
    held_MB.append(len(pickle.dumps(station)) / 1e6)
    melts = [one for one in station.history.plateaus if one.kind == "melt"]
    for earlier in (2, 200):
        taught = Station(StationSettings(), History(days_before(melts, earlier)))
        rows.append((f"After {earlier} melts, the same", follow(taught, day, 0, each, 1, 1)))
    for batch in (10, 1000, 50_000):
        end = count if batch > 10 else 2 * each
        rows.append((f"Batches of {batch:,}", follow(Station(StationSettings()), day, 0, end, batch)))
    print(f"| {count:,} samples, {cycles} melts and freezes | µs a sample | % of a core at 10 Hz |\n|---|---|---|")
    for name, cost_s in rows:
        print(f"| {name} | {1e6 * cost_s:.1f} | {100 * RATE_HZ * cost_s:.3f} |")
    print("\nThe station holds {:.1f} MB after two cycles, and {:.1f} MB at the end.".format(*np.round(held_MB, 1)))


if __name__ == "__main__":
    main()
