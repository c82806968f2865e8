"""What the benchmarks of the running monitor share: a stream of melts, and ways to send and to time it."""

import contextlib
import tempfile
import time
from functools import cache
from pathlib import Path

import msgspec
import numpy as np

from meltwatch_simulator import find_scenario, simulate
from tests.support import CHROMIUM_FLAGS, find_chromium, publish, wait_for

CYCLE_S = 4320.0  # twenty in a day
START_S = 1_780_000_000.0
SENSORS = tuple(f"sensor/flow {number}" for number in range(1, 9))


class Reading(msgspec.Struct, gc=False):
    t: float
    value: float
    unit: str


@cache
def cycle(step_K=20.0, haste=1.0):
    """The large cell's melt and freeze, without noise."""
    return simulate(find_scenario("large").vary(steps_K=[step_K], haste=[haste]).noise_free(), 0)


def curve(at_s, channel="pyrometer", seed=0):
    """That cycle again and again, under 10 mK of noise."""
    run = cycle()
    noise_K = np.random.default_rng(seed).normal(0, 0.01, len(at_s))
    if channel in SENSORS:
        return np.round(1.5 + noise_K, 3)
    if channel == "photodiode":
        return np.interp(at_s % CYCLE_S, run.time_s, run.photodiode_A) * (1 + noise_K / 412)
    return np.round(np.interp(at_s % CYCLE_S, run.time_s, run.pyrometer_K) + noise_K, 4)


def payloads(station, time_s, value, batch, channel="pyrometer"):
    """(topic, bytes) pairs. A batch of one is a single object."""
    unit = "l/min" if channel in SENSORS else "A" if channel == "photodiode" else "K"
    rows = list(map(Reading, time_s.tolist(), value.tolist(), [unit] * len(value)))
    parts = rows if batch == 1 else (rows[i : i + batch] for i in range(0, len(rows), batch))
    return [(f"meltwatch/{station}/{channel}", msgspec.json.encode(part)) for part in parts]


def feed(monitor, station, from_s, to_s, channels=("pyrometer",), step_s=3600, batch=1000):
    """Send that stretch at 10 Hz, a step at a time, each once the monitor has dealt with the one before."""
    for at_s in range(from_s, to_s, step_s):
        ticks = np.arange(10 * at_s, 10 * min(at_s + step_s, to_s))
        messages = [
            payloads(station, START_S + ticks / 10, curve(ticks / 10, channel, at_s), batch, channel)
            for channel in channels
        ]
        publish(monitor.mqtt_port, [message for together in zip(*messages, strict=True) for message in together])
        wait_for(lambda: monitor.stored(station) > ticks[-1], "the samples")  # noqa: B023


def seconds(job):
    began_s = time.perf_counter()
    job()
    return time.perf_counter() - began_s


@contextlib.contextmanager
def scratch():
    with tempfile.TemporaryDirectory(prefix="meltwatch-bench-") as folder:
        yield Path(folder)


@contextlib.contextmanager
def chromium():
    """A page in a browser of its own."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=CHROMIUM_FLAGS)
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.set_default_timeout(120_000)
        yield page
        browser.close()


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def verdict(ratio, *, least=None, most=None):
    met = ratio >= least if most is None else ratio <= most
    target = f"at least {least}" if most is None else f"at most {most}"
    return f"{ratio:.3g}", f"{target}: {'met' if met else '**missed**'}"
