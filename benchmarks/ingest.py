"""Samples stored and analysed, beside a subscriber that only counts and beside plain `executemany`.

The messages wait in Mosquitto while the subscriber is suspended, so that no sender competes for the processor.
"""

import sqlite3
import statistics
import sys
import time
from contextlib import closing

import numpy as np
import psutil

from benchmarks.rig import START_S, curve, payloads, scratch, seconds, table, verdict
from tests.support import Mosquitto, Process, Serve, publish, wait_for

ROUNDS = 3
SINGLES, BATCHED, BATCH = 40_000, 864_000, 1000

COUNTER = """
import asyncio, sys, aiomqtt
async def count(port, wanted):
    async with aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe("meltwatch/#", 1)
        print("ready", flush=True)
        async for _ in client.messages:
            wanted -= 1
            if not wanted:
                print("done", flush=True)
asyncio.run(count(*map(int, sys.argv[1:])))
"""


class Counter(Process):
    def ready(self):
        return "ready" in self.log()


def drain_s(subscriber, broker, messages, done):
    process = psutil.Process(subscriber.process.pid)
    process.suspend()
    try:
        publish(broker.port, messages)
        time.sleep(0.2)
    finally:
        process.resume()
    return seconds(lambda: wait_for(done, "the messages", 300, longest_pause_s=0.05))


def counting_s(messages):
    with scratch() as folder, Mosquitto(folder, "max_queued_messages 0") as broker:
        command = [sys.executable, "-c", COUNTER, broker.port, len(messages)]
        with Counter(command, folder / "counter.log") as counter:
            return drain_s(counter, broker, messages, lambda: "done" in counter.log())


def monitoring_s(messages, samples, melts):
    with (
        scratch() as folder,
        Mosquitto(folder, "max_queued_messages 0") as broker,
        Serve(folder, broker.url) as monitor,
    ):
        # The station's route answers once the samples that it counts have been analysed.
        taken_s = drain_s(monitor, broker, messages, lambda: time.sleep(0.05) or monitor.stored("a") == samples)
        assert len(monitor.melts("a")) == melts
        return taken_s


def executemany_s(time_s, value_K, key):
    rows = [(1, t, value, -1, 0, i) for i, (t, value) in enumerate(zip(time_s.tolist(), value_K.tolist(), strict=True))]
    with scratch() as folder, closing(sqlite3.connect(folder / "plain.db")) as db:
        db.execute(f"CREATE TABLE samples (series INT, t REAL, value REAL, seq INT, flag INT, arrival INT{key}")
        return seconds(lambda: (db.executemany("INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?)", rows), db.commit()))


def main():
    time_s, value_K = START_S + np.arange(BATCHED) / 10, curve(np.arange(BATCHED) / 10)
    singles, batches = payloads("a", time_s[:SINGLES], value_K[:SINGLES], 1), payloads("a", time_s, value_K, BATCH)
    dense = payloads("a", START_S + np.arange(BATCHED) / 200, curve(np.arange(BATCHED) / 200), BATCH)
    jobs = {
        "singles": lambda: SINGLES / monitoring_s(singles, SINGLES, 1),
        "counter": lambda: SINGLES / counting_s(singles),
        "batches": lambda: BATCHED / monitoring_s(batches, BATCHED, 20),
        "dense": lambda: BATCHED / monitoring_s(dense, BATCHED, 1),
        "plain": lambda: BATCHED / executemany_s(time_s, value_K, ")"),
        "keyed": lambda: (
            BATCHED / executemany_s(time_s, value_K, ", PRIMARY KEY (series, t, value, seq)) WITHOUT ROWID")
        ),
    }
    rounds = [{name: job() for name, job in jobs.items()} for _ in range(ROUNDS)]
    rate = {name: statistics.median(one[name] for one in rounds) for name in jobs}
    compared = [
        ("Single-sample QoS 1 messages", "singles", "aiomqtt, only counting", "counter", 0.7),
        *(
            (f"Batches of {BATCH}: {what}", ours, f"`executemany`, {key}", theirs, 0.3)
            for ours, what in (("dense", "one melt and freeze at 200 Hz"), ("batches", "twenty at 10 Hz"))
            for theirs, key in (("plain", "no key"), ("keyed", "our key"))
        ),
    ]
    table(
        ["Stored and analysed", "Samples/s", "Beside", "Samples/s", "Ratio", "Target"],
        [
            [what, f"{rate[ours]:,.0f}", peer, f"{rate[theirs]:,.0f}", *verdict(rate[ours] / rate[theirs], least=least)]
            for what, ours, peer, theirs, least in compared
        ],
    )


if __name__ == "__main__":
    main()
