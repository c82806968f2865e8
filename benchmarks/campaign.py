"""Kills and outages at random moments of stamped QoS 1 streams, and what is left of the streams afterwards.

The seed fixes the curves, the batches, the faults and the pauses; where a fault lands is up to the machine.
"""

import argparse
import contextlib
import io
import itertools
import random
import socket
import sqlite3
import threading
import time
from collections import Counter
from typing import NamedTuple

import numpy as np
import paho.mqtt.client as paho

import meltwatch
from benchmarks.rig import START_S, cycle, payloads, scratch, table
from meltwatch.store.database import DATABASE
from tests.support import Mosquitto, Serve, run_cli, wait_for

STATIONS = ("a", "b")
CYCLES = ((20.0, 1.0), (17.0, 1.0), (34.0, 6.0))  # the furnace's step and haste; the last melt is too short
MESSAGES_PER_S = 150
FAULTS = {"kill": 8, "kill while starting": 2, "broker restart": 3, "cut connection": 5, "locked database": 2}


class Outcome(NamedTuple):
    faults: Counter
    samples: int
    lost: int
    doubled: int
    plateaus: int
    missing_or_extra: int
    worst_poi_K: float
    short_melts: int
    too_short_alarms: int
    needless_revisions: int


class Cable:
    """Relays between the monitor and the broker, until it is cut."""

    def __init__(self, to_port):
        self._listener, self._to_port, self._ends = socket.create_server(("127.0.0.1", 0)), to_port, []
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                try:
                    far = socket.create_connection(("127.0.0.1", self._to_port))
                except OSError:
                    near.close()
                    continue
                self._ends += near, far
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._relay, args=pair, daemon=True).start()

    @staticmethod
    def _relay(source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def cut(self):
        while self._ends:
            with self._ends.pop() as end, contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.cut()
        with self._listener, contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)


class Sender(threading.Thread):
    """One station's cycles at 1 Hz, sped up, in batches of random size. It ends with a whole cycle."""

    def __init__(self, station, port, seed):
        super().__init__(daemon=True)
        self.station, self._port, self._random = station, port, np.random.default_rng(seed)
        self.time_s, self.value_K, self.enough = np.empty(0), np.empty(0), threading.Event()

    def run(self):
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, f"sender-{self.station}", clean_session=False)
        client.reconnect_delay_set(1, 1)
        client.connect_async("127.0.0.1", self._port)
        client.loop_start()
        taken, sent, cycles = [], 0, itertools.cycle(CYCLES if self.station == STATIONS[0] else CYCLES[::-1])
        client.on_publish = lambda *_: taken.append(True)
        while not self.enough.is_set():
            run = cycle(*next(cycles))
            time_s = START_S + len(self.time_s) + np.arange(len(run.time_s), dtype=float)
            value_K = np.round(run.pyrometer_K + self._random.normal(0, 0.01, len(time_s)), 4)
            self.time_s, self.value_K = np.append(self.time_s, time_s), np.append(self.value_K, value_K)
            for topic, payload in payloads(self.station, time_s, value_K, int(self._random.choice([1, 3, 10]))):
                wait_for(client.is_connected, "the broker")
                client.publish(topic, payload, 1)
                sent += 1
                time.sleep(0 if self.enough.is_set() else 1 / MESSAGES_PER_S)
        wait_for(lambda: len(taken) >= sent, "the broker to take the last messages")
        client.disconnect()
        client.loop_stop()


def strike(fault, chance, monitor, broker, cable):
    if fault.startswith("kill"):
        monitor.kill()
        time.sleep(chance.uniform(0, 1))
        if fault == "kill while starting":
            monitor.start()  # it has just subscribed, and is rebuilding its stations
            monitor.kill()
        monitor.start()
    elif fault == "broker restart":
        broker.stop()
        time.sleep(chance.uniform(0, 2))
        broker.start()
    elif fault == "cut connection":
        cable.cut()
    else:
        with contextlib.closing(sqlite3.connect(monitor.data / DATABASE, timeout=60)) as db:
            db.execute("BEGIN IMMEDIATE")
            time.sleep(chance.uniform(0.5, 4))


def compare(monitor, sender):
    with contextlib.suppress(AssertionError):  # what never comes is counted below
        wait_for(lambda: monitor.stored(sender.station) >= len(sender.time_s), timeout_s=120)
    text = monitor.http.get(f"/api/stations/{sender.station}/samples").text
    stored = Counter(map(tuple, np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1, usecols=(0, 1)).tolist()))
    sent = Counter(zip(sender.time_s.tolist(), sender.value_K.tolist(), strict=True))
    wanted = meltwatch.analyze(sender.time_s, sender.value_K)
    with contextlib.suppress(AssertionError):  # the last one may wait for the silence
        wait_for(lambda: len(monitor.get(f"/api/stations/{sender.station}/plateaus")) >= len(wanted), timeout_s=20)
    found = monitor.get(f"/api/stations/{sender.station}/plateaus")
    errors_K = [
        min((abs(one["temperature_K"] - plateau.temperature_K) for one in found if near(one, plateau)), default=np.inf)
        for plateau in wanted
    ]
    short = sum(plateau.kind == "melt" and bool(plateau.too_short) for plateau in wanted)
    counts = sent.total(), (sent - stored).total(), (stored - sent).total(), len(wanted), abs(len(found) - len(wanted))
    return *counts, max(errors_K), short


def revised_after_final(monitor, station):
    """No sample comes late here, so a result that is final has no cause to change."""
    path = f"/api/stations/{station}/plateaus"
    each = (monitor.get(f"{path}/{one['id']}/revisions") for one in monitor.get(path, withdrawn=True))
    return sum(one["status"] != "tentative" for revisions in each for one in revisions[:-1])


def near(found, wanted):
    return found["kind"] == wanted.kind and abs(found["limits_s"][0] - wanted.limits_s[0]) < 1


def campaign(folder, faults, seed):
    chance = random.Random(seed)
    with (
        Mosquitto(folder / "broker") as broker,
        contextlib.closing(Cable(broker.port)) as cable,
        Serve(folder / "monitor", cable.url) as monitor,
    ):
        senders = [Sender(station, broker.port, [seed, index]) for index, station in enumerate(STATIONS)]
        for sender in senders:
            sender.start()
        try:
            for fault in faults:
                time.sleep(chance.uniform(0.05, 1.5))
                strike(fault, chance, monitor, broker, cable)
        finally:
            for sender in senders:
                sender.enough.set()
        for sender in senders:
            sender.join()
        *counts, errors_K, short = zip(*(compare(monitor, sender) for sender in senders), strict=True)
        alarms = monitor.alarms("too_short", history=True, limit=100_000)
        needless = sum(revised_after_final(monitor, station) for station in STATIONS)
        assert run_cli("verify", "--data", monitor.data).returncode == 0
        assert "Traceback" not in monitor.log(), monitor.log()
    return Outcome(Counter(faults), *map(sum, counts), max(errors_K), sum(short), len(alarms), needless)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    faults = random.Random(arguments.seed).choices(list(FAULTS), list(FAULTS.values()), k=arguments.faults)
    with scratch() as folder:
        outcome = campaign(folder, faults, arguments.seed)
    table(
        [f"Seed {arguments.seed}", "Result"],
        [
            [
                "Faults",
                f"{len(faults)}: " + ", ".join(f"{name} {count}" for name, count in outcome.faults.most_common()),
            ],
            ["Samples sent; lost; doubled", f"{outcome.samples:,}; {outcome.lost}; {outcome.doubled}"],
            ["Melts and freezes; records missing or extra", f"{outcome.plateaus}; {outcome.missing_or_extra}"],
            ["Largest change of a POI from the undisturbed analysis", f"{1e3 * outcome.worst_poi_K:.2g} mK"],
            ["Revisions of a result that was final", str(outcome.needless_revisions)],
            ["Short melts; `too_short` alarms", f"{outcome.short_melts}; {outcome.too_short_alarms}"],
        ],
    )


if __name__ == "__main__":
    main()
