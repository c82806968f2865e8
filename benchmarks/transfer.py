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

ROUNDS = 5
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


def median_s(job):
    return statistics.median(seconds(job) for _ in range(ROUNDS))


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


def asked(monitor, station):
    return monitor.get(f"/api/stations/{station}/transfer", readings=False)


def bare_from_store_s(run, path):
    """Each scan is a row of plain SQLite."""
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.execute("CREATE TABLE scans (source TEXT, value BLOB)")
        for series in run.spectra.series:
            db.executemany("INSERT INTO scans VALUES (?, ?)", ((series.source, row.tobytes()) for row in series.counts))
        db.commit()

        def counts(source):
            rows = db.execute("SELECT value FROM scans WHERE source = ?", (source,))
            return np.array([np.frombuffer(value) for (value,) in rows])

        inputs = bare_inputs(run)
        return median_s(lambda: ratio(counts("lamp"), counts("blackbody"), **inputs))


def from_files(run, folder, bare):
    """Return the command's time and its peak memory, and the time of the bare script. Both start Python anew."""
    log = folder / "melt.csv"
    write_log(run, log, START_S)
    write_spectra(run, log)
    given = constants(run)
    files = {name: folder / f"melt-{name}.csv" for name in ("blackbody", "lamp", "dark")}
    command = [*MELTWATCH, "transfer", "--melt", log, "--air-index", 1]
    command += ["--reference-u-K", 0.2]
    for name, value in (given | files).items():
        if name not in ("photodiode_nm", "air_index"):
            command += [f"--{name.replace('_', '-')}", value]
    peaks_MB = []

    def ours():
        with (folder / "out.csv").open("w") as table_file:
            process = subprocess.Popen(list(map(str, command)), stdout=table_file, stderr=subprocess.DEVNULL)
            with peak_MB(process.pid) as peak:
                assert process.wait() == 0
        peaks_MB.append(peak[0])

    np.savez(folder / "inputs.npz", **bare_inputs(run))
    script = [sys.executable, bare_transfer.__file__, files["lamp"], files["blackbody"], folder / "inputs.npz"]
    ours_s = median_s(ours)
    check(np.genfromtxt(folder / "out.csv", delimiter=",", skip_header=1, usecols=1), bare)
    return ours_s, max(peaks_MB), median_s(lambda: subprocess.run(script, check=True, stdout=subprocess.DEVNULL))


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
            with peak_MB(monitor.process.pid) as one_MB:
                first_s = seconds(lambda: asked(monitor, "one"))
                one_s = median_s(lambda: asked(monitor, "one"))
            check([point["irradiance_W_m2_nm"] for point in asked(monitor, "one")["spectrum"]], bare)
            bare_stored_s = bare_from_store_s(run, folder / "plain.db")
            days_s = median_s(lambda: asked(monitor, "days"))
            with peak_MB(monitor.process.pid) as ten_MB:
                ten_s = median_s(lambda: asked(monitor, "ten"))
            shown_s = page_s(monitor)
            loads = {
                "Nothing else": lambda: time.sleep(3),
                "A download of the spectra": lambda: download(monitor, "one/samples?channel=spectrum"),
                "The JSON with every reading": lambda: download(monitor, "one/transfer"),
                "Three transfers of ten times the size": lambda: three_transfers(monitor),
            }
            waits = [(name, *waits_ms(monitor, load)) for name, load in loads.items()]
        files_s, files_MB, bare_files_s = from_files(run, folder, bare)

    def row(name, ours_s, bare_s, peak):
        return name, f"{ours_s:.2f}", f"{bare_s:.3f}", *verdict(ours_s / bare_s, most=10), f"{peak - idle_MB:.0f}"

    table(
        ("Transfer", "Time / s", "Bare NumPy / s", "Ratio", "Aim", "Memory above an idle monitor / MB"),
        [
            row("Stored, over HTTP", one_s, bare_stored_s, one_MB[0]),
            row("From files, the whole command", files_s, bare_files_s, files_MB),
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
