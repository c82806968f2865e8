"""A transfer from 60 + 480 scans of 2,048 pixels, beside a bare NumPy calculation of the same ratio.

Run as `python -m benchmarks.transfer`. Each time is the median of several runs, by the wall clock.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import contextlib
import sqlite3
import statistics
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import psutil

from benchmarks import bare_transfer
from benchmarks.bare_transfer import ratio
from benchmarks.rig import START_S, chromium, scratch, seconds, table, verdict
from meltwatch.ingest.payloads import Decoder
from meltwatch.settings.config import Config
from meltwatch_simulator import SCENARIOS, ArraySpectrometer, Transfer, constants, messages, simulate
from meltwatch_simulator.files import write_log, write_spectra
from tests.support import MELTWATCH, Mosquitto, Serve, publish, wait_for

ROUNDS = 9
DAY_S = 86_400
EARLIER_DAYS = 5
AT_ONCE = 200  # messages
AGREE = 1e-3  # the bare calculation takes the true temperatures, and leaves out the air


def bench(times=1):
    array = ArraySpectrometer(lamp_scans=60 * times, blackbody_scans=480 * times)
    return simulate(SCENARIOS["large"].vary(transfer=Transfer(), array=array), seed=1)


def config(run, *stations):
    given = constants(run)
    return "".join(
        f"""
[stations.{station}]
reference_K = {given["reference_K"]}
reference_u_K = 0.2
pyrometer.wavelength_nm = {given["pyrometer_nm"]}
transfer = {{geometry_sr = {given["geometry_sr"]}, emissivity = {given["emissivity"]}, air_index = 1}}
alarms.no_data_s = 86400
"""
        for station in stations
    )


def play(monitor, run, station, start_s=START_S):
    melts = len(monitor.melts(station))
    every = [(one.topic, one.payload) for one in messages(run, station, start_s, batch_s=20)]
    for first in range(0, len(every), AT_ONCE):
        publish(monitor.mqtt_port, every[first : first + AT_ONCE])
    wait_for(lambda: len(monitor.melts(station)) > melts, "the melt", 600)
    wait_for(lambda: monitor.get(f"/api/stations/{station}")["time_s"] > start_s + run.time_s[-1] - 30, "the end")


def bare_inputs(run):
    """What the bare calculation is told: the true temperatures, the mean darks and the bench's constants."""
    lamp, blackbody = run.spectra.series
    given = run.scenario.transfer
    return {
        "wavelength_nm": run.spectra.wavelength_nm,
        "cavity_K": np.interp(blackbody.time_s, run.time_s, run.true_K),
        "lamp_dark": lamp.dark_counts.mean(axis=0),
        "blackbody_dark": blackbody.dark_counts.mean(axis=0),
        "factor": given.geometry_sr * given.emissivity * blackbody.integration_time_ms / lamp.integration_time_ms,
    }


def check(irradiance, bare):
    deviation = np.array(irradiance, float) / bare - 1
    assert np.nanmedian(np.abs(deviation)) < AGREE


def medians_s(*jobs):
    """The jobs take turns, so that a slow spell of the machine falls on all alike."""
    return np.median([[seconds(job) for job in jobs] for _ in range(ROUNDS)], axis=0)


@contextlib.contextmanager
def peak_MB(pid):
    """Yield a list that holds the process's largest resident size so far."""
    process = psutil.Process(pid)
    peak = [0.0]
    done = threading.Event()

    def watch():
        with contextlib.suppress(psutil.Error):
            while not done.wait(0.005):
                peak[0] = max(peak[0], process.memory_info().rss / 1e6)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


def asking(monitor, station):
    return lambda: monitor.http.get(f"/api/stations/{station}/transfer?readings=false").raise_for_status()


@contextlib.contextmanager
def bare_from_store(run, path):
    """Yield the bare calculation on scans that are rows of plain SQLite."""
    inputs = bare_inputs(run)
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.execute("CREATE TABLE scans (source TEXT, value BLOB)")
        for series in run.spectra.series:
            db.executemany("INSERT INTO scans VALUES (?, ?)", ((series.source, row.tobytes()) for row in series.counts))
        db.commit()

        def counts(source):
            rows = db.execute("SELECT value FROM scans WHERE source = ?", (source,))
            return np.array([np.frombuffer(value) for (value,) in rows])

        yield lambda: ratio(counts("lamp"), counts("blackbody"), **inputs)


def written(run, folder):
    """Write the run's files. Return those of each source: one for all its scans, and one for each scan."""
    write_log(run, folder / "melt.csv", START_S)
    write_spectra(run, folder / "melt.csv")
    np.savez(folder / "inputs.npz", **bare_inputs(run))
    pixels = len(run.spectra.wavelength_nm)
    together = {source: [folder / f"melt-{source}.csv"] for source in ("lamp", "blackbody", "dark")}
    apart = {source: [] for source in together}
    for source, (path,) in together.items():
        header, *rows = path.read_text().splitlines(keepends=True)
        for first in range(0, len(rows), pixels):
            apart[source].append(folder / f"{source}-{first // pixels}.csv")
            apart[source][-1].write_text("".join([header, *rows[first : first + pixels]]))
    return together, apart


def from_files(run, folder, files, bare):
    """Return the time of the command and of the bare script, which both start Python anew, and the command's memory."""
    command = [*MELTWATCH, "transfer", "--melt", folder / "melt.csv", "--air-index", 1, "--reference-u-K", 0.2]
    for name in ("reference_K", "pyrometer_nm", "geometry_sr", "emissivity"):
        command += [f"--{name.replace('_', '-')}", constants(run)[name]]
    command += [word for source, paths in files.items() for path in paths for word in (f"--{source}", path)]
    script = [sys.executable, bare_transfer.__file__, folder / "inputs.npz", *files["lamp"], *files["blackbody"]]

    def start(words):
        with (folder / "out.csv").open("w") as table_file:
            return subprocess.Popen(list(map(str, words)), stdout=table_file, stderr=subprocess.DEVNULL)

    def succeed(process):
        assert process.wait() == 0

    bare_s, ours_s = medians_s(lambda: succeed(start(script)), lambda: succeed(start(command)))
    check(np.genfromtxt(folder / "out.csv", delimiter=",", skip_header=1, usecols=1), bare)
    process = start(command)
    with peak_MB(process.pid) as peak:
        succeed(process)
    return ours_s, bare_s, peak[0]


def decoding_ms(run):
    settings = Config()
    decoder = Decoder(settings.source, settings.limits)
    scans = [one for one in messages(run, "a", START_S) if one.topic.endswith("/spectrum")]
    taken_s = [seconds(lambda: decoder.decode(scan.topic, scan.payload, time.time())) for scan in scans]  # noqa: B023
    return 1000 * np.percentile(taken_s, [50, 99])


def waits_ms(monitor, load):
    """Return the median and the longest time that the state and the plateaus take while `load` runs."""
    taken_s = []
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(load)
        while not running.done():
            for route in ("", "/plateaus"):
                taken_s.append(seconds(lambda: monitor.get(f"/api/stations/one{route}")))  # noqa: B023
            time.sleep(0.02)
        running.result()
    return [f"{1000 * value:.0f}" for value in (statistics.median(taken_s), max(taken_s))]


def download(monitor, route):
    with httpx.stream("GET", f"{monitor.url}/api/stations/{route}", timeout=600, trust_env=False) as answer:
        for _ in answer.raise_for_status().iter_raw():
            pass


def three_transfers(monitor):
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: download(monitor, "ten/transfer?readings=false"), range(3)))


def page_s(monitor):
    with chromium() as page:
        page.goto(f"{monitor.url}/history?station=one")
        page.wait_for_selector("#plateaus td")

        def show():
            page.get_by_role("link", name="Transfer", exact=True).click()
            page.wait_for_selector("#irradiance .trace")

        return seconds(show)


def main():
    run = bench()
    lamp, blackbody = run.spectra.series
    bare = ratio(lamp.counts, blackbody.counts, **bare_inputs(run))
    with scratch() as folder, Mosquitto(folder, "max_queued_messages 0") as broker:
        monitor = Serve(folder, broker.url, config(run, "one", "days", "ten"))
        with monitor:
            play(monitor, run, "one")
            for day in range(EARLIER_DAYS + 1):
                play(monitor, run, "days", START_S + day * DAY_S)
            play(monitor, bench(10), "ten")
        with monitor:  # anew, so that its memory is that of an idle monitor
            wait_for(lambda: monitor.melts("ten"))
            idle_MB = psutil.Process(monitor.process.pid).memory_info().rss / 1e6
            one, days, ten = (asking(monitor, station) for station in ("one", "days", "ten"))
            first_s = seconds(one)
            with peak_MB(monitor.process.pid) as one_MB:
                check([point["irradiance_W_m2_nm"] for point in one().json()["spectrum"]], bare)
            with bare_from_store(run, folder / "plain.db") as bare_stored:
                bare_stored_s, one_s, days_s, ten_s = medians_s(bare_stored, one, days, ten)
            with peak_MB(monitor.process.pid) as ten_MB:
                ten()
            shown_s = page_s(monitor)
            loads = {
                "Nothing else": lambda: time.sleep(3),
                "A download of the spectra": lambda: download(monitor, "one/samples?channel=spectrum"),
                "The JSON with every reading": lambda: download(monitor, "one/transfer"),
                "Three transfers of ten times the size": lambda: three_transfers(monitor),
            }
            waits = [(name, *waits_ms(monitor, load)) for name, load in loads.items()]
        together, apart = (from_files(run, folder, files, bare) for files in written(run, folder))

    def row(name, ours_s, bare_s, peak):
        return name, f"{ours_s:.2f}", f"{bare_s:.3f}", *verdict(ours_s / bare_s, most=10), f"{peak - idle_MB:.0f}"

    table(
        ("Transfer", "Time / s", "Bare NumPy / s", "Ratio", "Aim", "Memory above an idle monitor / MB"),
        [
            row("Stored, over HTTP", one_s, bare_stored_s, one_MB[0]),
            row("The whole command, with a file for each source", *together),
            row("The whole command, with a file for each scan", *apart),
        ],
    )
    table(
        ("Stored", "Time / s", "Ratio to the plain case", "Aim"),
        [
            (f"With {EARLIER_DAYS} earlier days", f"{days_s:.2f}", *verdict(days_s / one_s, most=1.2)),
            ("Ten times the scans", f"{ten_s:.2f}", *verdict(ten_s / one_s, most=12)),
        ],
    )
    table(("The state and the plateaus, beside", "Median / ms", "Longest / ms"), waits)
    print(f"The idle monitor holds {idle_MB:.0f} MB, and ten times the scans take {ten_MB[0] - idle_MB:.0f} MB more.")
    print(f"The first transfer after a start takes {first_s:.2f} s. The page draws it {shown_s:.2f} s after the click.")
    print("Decoding a scan takes {:.1f} ms, and {:.1f} ms at the 99th percentile.".format(*decoding_ms(run)))


if __name__ == "__main__":
    main()
