"""Kills and outages at random moments, on the way from a growing log through the bridge to the store.

The seed fixes the curves, the batches, the faults and the pauses; where a fault lands is up to the machine.
"""

import argparse
import contextlib
import io
import itertools
import random
import socket
import sqlite3
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import paho.mqtt.client as paho
import psutil

import meltwatch
from benchmarks.rig import START_S, cycle, payloads, scratch, table
from meltwatch.store.database import DATABASE
from tests.ingest.bridge.parts import Bridge, append
from tests.support import GuardedMosquitto, Serve, run_cli, wait_for

CYCLES = ((20.0, 1.0), (17.0, 1.0), (34.0, 6.0))  # the furnace's step and haste; the last melt is too short
WRITES_PER_S = 30
_ANYWHERE = {"kill the monitor": 3, "kill it while starting": 1, "locked database": 1, "kill the bridge": 4}
_ANYWHERE |= {"cut a connection": 6, "log saved again": 1}
_ON_MOSQUITTO = {"restart the broker": 2, "kill the broker": 3, "ACL denies": 3}
# The faults of each rig, by weight. On the first, one station sends without a bridge, and so rests on the broker.
RIGS = {
    "Mosquitto, stopped in order": _ANYWHERE | {"restart the broker": 3},
    "Mosquitto with persistence": _ANYWHERE | _ON_MOSQUITTO,
    "Mosquitto without": _ANYWHERE | _ON_MOSQUITTO,
    "Embedded broker": _ANYWHERE | {"kill the broker": 4},
}
_DENIED = ("pattern write meltwatch/%u/pyrometer", "topic read meltwatch/#", "topic write meltwatch/+/out/#")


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
    late_revisions: int
    tracebacks: list[str]


class Cable:
    """Relays between a client and the broker, until it is cut."""

    def __init__(self, to_port):
        self._listener, self._to_port, self._ends = socket.create_server(("127.0.0.1", 0)), to_port, []
        self.port = self._listener.getsockname()[1]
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
                for end in (near, far):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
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


class Instrument(threading.Thread):
    """One station's cycles at 1 Hz, sped up, in batches of random size. It ends with a whole cycle."""

    def __init__(self, station, seed):
        super().__init__(daemon=True)
        self.station, self._random = station, np.random.default_rng(seed)
        self.time_s, self.value_K, self.enough = np.empty(0), np.empty(0), threading.Event()

    def run(self):
        cycles = itertools.cycle(CYCLES if self.station == "a" else CYCLES[::-1])
        while not self.enough.is_set():
            run, batch = cycle(*next(cycles)), int(self._random.choice([1, 3, 10]))
            time_s = len(self.time_s) + np.arange(len(run.time_s), dtype=float)
            value_K = np.round(run.pyrometer_K + self._random.normal(0, 0.01, len(time_s)), 4)
            self.time_s, self.value_K = np.append(self.time_s, time_s), np.append(self.value_K, value_K)
            for first in range(0, len(time_s), batch):
                self.give(time_s[first : first + batch], value_K[first : first + batch])
                time.sleep(0 if self.enough.is_set() else 1 / WRITES_PER_S)


class Logger(Instrument):
    """Station a's log has Unix times, and b's has elapsed ones, which the bridge must date."""

    def __init__(self, station, seed, path):
        super().__init__(station, seed)
        self.path, self._writing = path, threading.Lock()
        append(path, "time_s,T (K)\n")

    def give(self, time_s, value_K):
        rows = zip((time_s + START_S * (self.station == "a")).tolist(), value_K.tolist(), strict=True)
        with self._writing:
            append(self.path, "".join(f"{t:.1f},{value:.4f}\n" for t, value in rows))

    def save_again(self):
        with self._writing:
            self.path.write_bytes(b"# Saved again\n" + self.path.read_bytes())


class Publisher(Instrument):
    def __init__(self, station, seed, port):
        super().__init__(station, seed)
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2, f"sender-{station}", clean_session=False)
        self._client.username_pw_set(station)
        self._client.reconnect_delay_set(1, 1)
        self._client.connect_async("127.0.0.1", port)
        self._taken, self._sent = [], 0
        self._client.on_publish = lambda *_: self._taken.append(True)

    def run(self):
        self._client.loop_start()
        super().run()
        wait_for(lambda: len(self._taken) >= self._sent, "the broker to take the last messages")
        self._client.disconnect()
        self._client.loop_stop()

    def give(self, time_s, value_K):
        wait_for(self._client.is_connected, "the broker")
        self._client.publish(*payloads(self.station, START_S + time_s, value_K, len(time_s))[0], 1)
        self._sent += 1


class Rig:
    def __init__(self, name, folder, seed, stack):
        self.broker, self.cables, self.bridges, self.instruments = None, [], {}, []

        def cable_to(port, user):
            self.cables.append(stack.enter_context(contextlib.closing(Cable(port))))
            return f"mqtt://{f'{user}@' * bool(self.broker)}127.0.0.1:{self.cables[-1].port}"

        if name.startswith("Mosquitto"):
            settings = f"persistence {str('without' not in name).lower()}\nmax_queued_messages 1000000"
            self.broker = stack.enter_context(GuardedMosquitto(folder / "broker", settings))
        self.monitor = stack.enter_context(
            Serve(folder / "monitor", self.broker and cable_to(self.broker.port, "monitor"))
        )
        for index, station in enumerate("ab"):
            if station == "b" and "in order" in name:
                self.instruments.append(Publisher(station, [*seed, index], self.broker.port))
                continue
            (folder / station).mkdir()
            logger = Logger(station, [*seed, index], folder / station / "run.csv")
            url = cable_to(self.broker.port if self.broker else self.monitor.mqtt_port, station)
            bridge = Bridge(folder / station, url, "--station", station, "--follow", logger.path)
            self.bridges[logger] = bridge.start()
            stack.callback(bridge.stop)
            self.instruments.append(logger)

    def strike(self, fault, chance):
        monitor, broker, logger = self.monitor, self.broker, chance.choice(list(self.bridges))
        if fault in ("kill the monitor", "kill it while starting"):
            monitor.kill()
            time.sleep(chance.uniform(0.1, 1))
            if fault == "kill it while starting":
                monitor.start()  # it has just subscribed, and is rebuilding its stations
                monitor.kill()
            monitor.start()
        elif fault == "kill the bridge":
            self.bridges[logger].kill()
            self.bridges[logger].start()
        elif fault == "kill the broker" and broker is None:
            for child in psutil.Process(monitor.process.pid).children():
                child.kill()
        elif fault in ("kill the broker", "restart the broker"):
            broker.kill() if fault == "kill the broker" else broker.stop()
            time.sleep(chance.uniform(0, 2))
            broker.start()
        elif fault == "ACL denies":
            broker.deny(chance.choice(_DENIED))
            time.sleep(chance.uniform(0.2, 7))
            broker.deny()
        elif fault == "cut a connection":
            chance.choice(self.cables).cut()
        elif fault == "log saved again":
            logger.save_again()
        else:
            with contextlib.closing(sqlite3.connect(monitor.data / DATABASE, timeout=60)) as db:
                db.execute("BEGIN IMMEDIATE")
                time.sleep(chance.uniform(0.5, 4))


def compare(monitor, sender):
    with contextlib.suppress(AssertionError):  # what never comes is counted below
        wait_for(lambda: monitor.stored(sender.station) >= len(sender.time_s), timeout_s=120)
    text = monitor.http.get(f"/api/stations/{sender.station}/samples").text
    time_s, value_K = np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1, usecols=(0, 1)).T
    stored = Counter(zip((time_s - time_s[0]).round(3).tolist(), value_K.tolist(), strict=True))
    sent = Counter(zip(sender.time_s.tolist(), sender.value_K.tolist(), strict=True))
    wanted = meltwatch.analyze(time_s[0] + sender.time_s, sender.value_K)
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
    """Only samples that come late can cause that."""
    path = f"/api/stations/{station}/plateaus"
    each = (monitor.get(f"{path}/{one['id']}/revisions") for one in monitor.get(path, withdrawn=True))
    return sum(one["status"] != "tentative" for revisions in each for one in revisions[:-1])


def near(found, wanted):
    return found["kind"] == wanted.kind and abs(found["limits_s"][0] - wanted.limits_s[0]) < 1


def campaign(rig_name, folder, faults, seed):
    chance = random.Random(repr(seed))
    with contextlib.ExitStack() as stack:
        rig = Rig(rig_name, folder, seed, stack)
        monitor = rig.monitor
        for instrument in rig.instruments:
            instrument.start()
        try:
            for fault in faults:
                time.sleep(chance.uniform(0.05, 2.5))
                rig.strike(fault, chance)
        finally:
            for instrument in rig.instruments:
                instrument.enough.set()
        for instrument in rig.instruments:
            instrument.join()
        *counts, errors_K, short = zip(*(compare(monitor, one) for one in rig.instruments), strict=True)
        alarms = monitor.alarms("too_short", history=True, limit=100_000)
        revised = sum(revised_after_final(monitor, station) for station in "ab")
        assert run_cli("verify", "--data", monitor.data).returncode == 0
    logs = (process.log() for process in (monitor, *rig.bridges.values()))
    tracebacks = [after[:2000] for log in logs for after in log.split("Traceback")[1:]]
    return Outcome(Counter(faults), *map(sum, counts), max(errors_K), sum(short), len(alarms), revised, tracebacks)


def side_by_side(folder, faults_by_rig, seed):
    """Each rig spends most of its time waiting."""
    with ThreadPoolExecutor(len(faults_by_rig)) as pool:
        running = {
            name: pool.submit(campaign, name, folder / str(index), faults, [seed, index])
            for index, (name, faults) in enumerate(faults_by_rig.items())
        }
    return {name: one.result() for name, one in running.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    chance, each = random.Random(arguments.seed), arguments.faults // len(RIGS)
    faults = {name: chance.choices(list(weights), list(weights.values()), k=each) for name, weights in RIGS.items()}
    with scratch() as folder:
        outcomes = side_by_side(folder, faults, arguments.seed)
    rows = {
        "Faults": lambda one: one.faults.total(),
        "Samples": lambda one: f"{one.samples:,}",
        "Lost; doubled": lambda one: f"{one.lost}; {one.doubled}",
        "Melts and freezes; missing or extra": lambda one: f"{one.plateaus}; {one.missing_or_extra}",
        "Largest change of a POI, mK": lambda one: f"{1e3 * one.worst_poi_K:.3f}",
        "Final results revised by late samples": lambda one: one.late_revisions,
        "Short melts; `too_short` alarms": lambda one: f"{one.short_melts}; {one.too_short_alarms}",
        "Tracebacks in the logs": lambda one: len(one.tracebacks),
    }
    table([f"Seed {arguments.seed}", *outcomes], [[name, *map(cell, outcomes.values())] for name, cell in rows.items()])
    counts = sum((one.faults for one in outcomes.values()), Counter())
    print(", ".join(f"{name} {count}" for name, count in counts.most_common()))
    for outcome in outcomes.values():
        print(*outcome.tracebacks[:1], file=sys.stderr)


if __name__ == "__main__":
    main()
