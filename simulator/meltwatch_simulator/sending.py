"""A run as MQTT messages, and their pacing."""

import asyncio
import heapq
import json
import math
import time
from collections.abc import Awaitable, Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from meltwatch_simulator import transfer_messages
from meltwatch_simulator.clock import Clock
from meltwatch_simulator.faults import Stream, disturb
from meltwatch_simulator.parameters import ScenarioError
from meltwatch_simulator.run import Run, simulate

CHANNELS = ("pyrometer", "photodiode", "furnace", "spectrum")
LONGEST_BATCH = 1000


class Message(NamedTuple):
    time_s: float  # when it is sent, as Unix time at true speed
    topic: str
    payload: bytes


class Retained(bytes):
    """A payload for the broker to keep."""


def messages(
    run: Run,
    station: str,
    start_s: float,
    *,
    faults: Sequence[str] = (),
    fault_at_s: float | None = None,
    channels: Collection[str] = CHANNELS,
    batch_s: float = 0.0,
    endless: bool = False,
) -> Iterator[Message]:
    """In sending order, for a run that starts at Unix time `start_s`.

    With `batch_s`, a channel's readings over that long go in one message. With `endless`, the scenario then
    repeats with the following seeds and no new faults.
    """
    if unknown := set(channels) - set(CHANNELS):
        raise ScenarioError(f"There is no channel {', '.join(sorted(unknown))}. Give some of {', '.join(CHANNELS)}.")
    if endless and not run.scenario.programme.freeze:
        raise ScenarioError("A run that ends molten cannot repeat. Let it freeze.")
    # Made here and not in the generator, so that a bad fault is refused at the call.
    first = disturb(run, faults, fault_at_s)

    def rounds(stream: Stream, start_s: float) -> Iterator[Message]:
        sent = 0
        while True:
            clock, run = Clock(stream, start_s), stream.run
            parts = [_readings(stream, clock, name, sent, batch_s) for name in CHANNELS[:3] if name in channels]
            if "spectrum" in channels and not stream.retained:
                parts.append(_transfer(stream, clock))
            for send_s, topic, body in heapq.merge(*parts, key=lambda part: part[0]):
                payload = json.dumps(body, separators=(",", ":")).encode()
                payload = Retained(payload) if stream.retained else payload
                yield Message(start_s + send_s, f"meltwatch/{station}/{topic}", payload)
            if not endless or stream.retained:
                return
            length_s, pyrometer = float(run.time_s[-1]) + run.scenario.interval_s, run.scenario.pyrometer
            drifted = run.scenario.vary(offset_K=pyrometer.offset_K + pyrometer.drift_K_per_h * length_s / 3600)
            stream, start_s, sent = disturb(simulate(drifted, run.seed + 1)), start_s + length_s, sent + len(run.time_s)

    return rounds(first, start_s)


def _readings(
    stream: Stream, clock: Clock, channel: str, sent: int, batch_s: float
) -> Iterator[tuple[float, str, Any]]:
    run = stream.run
    values = {"pyrometer": stream.pyrometer_K, "photodiode": run.photodiode_A, "furnace": run.furnace_K}[channel]
    unit = "A" if channel == "photodiode" else "K"
    # A furnace controller is read about once a second, however fast the pyrometer is.
    every = max(round(1 / run.scenario.interval_s), 1) if channel == "furnace" else 1
    batch: list[dict[str, Any]] = []
    send_s = opened_s = 0.0
    for row in stream.rows[stream.rows % every == 0].tolist():
        due_s = max(send_s, float(stream.send_s[row]))
        if batch and (due_s - opened_s >= batch_s or len(batch) == LONGEST_BATCH):
            yield send_s, channel, batch
            batch = []
        reading: dict[str, Any] = {"value": float(f"{values[row]:.11g}"), "unit": unit}
        if math.isnan(reading["value"]):
            reading["value"] = "NaN"
        if stream.stamped:
            reading = {"t": clock.sample(row), **reading, "seq": sent + row // every}
        send_s, opened_s = due_s, opened_s if batch else due_s
        if batch_s:
            batch.append(reading)
        else:
            yield send_s, channel, reading
    if batch:
        yield send_s, channel, batch


def _transfer(stream: Stream, clock: Clock) -> Iterator[tuple[float, str, Any]]:
    spectra = stream.run.spectra
    if spectra is None or not len(stream.rows):
        return
    for at_s, topic, body in transfer_messages.events(spectra):
        if at_s >= stream.send_s[stream.rows[0]]:
            yield at_s, topic, {"t": clock.moment(at_s), **body} if stream.stamped else body


async def play(publish: Callable[..., Awaitable[object]], messages: Iterable[Message], speed: float = 1.0) -> int:
    """Await `publish(topic, payload)` for each message when it is due, and return their number.

    A speed of zero is as fast as possible. A `Retained` payload is published with `retain=True`.
    """
    count, first_s, began_s = 0, 0.0, 0.0
    for time_s, topic, payload in messages:
        if not count:
            first_s, began_s = time_s, time.monotonic()
        await asyncio.sleep(max(began_s + (time_s - first_s) / speed - time.monotonic(), 0) if speed else 0)
        await (publish(topic, payload, retain=True) if isinstance(payload, Retained) else publish(topic, payload))
        count += 1
    return count
