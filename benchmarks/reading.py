"""Reading a day's log beside `numpy.loadtxt`, and how the analysis grows with the rows.

Run as `python -m benchmarks.reading`. Times are CPU seconds, the best of several runs taken in turn.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from meltwatch.ingest.logs import read_log
from meltwatch.offline import AnalysisOptions, analyze_log, settings_for
from meltwatch_simulator import find_scenario, simulate

DAY_ROWS = 864_000
CYCLE_ROWS = DAY_ROWS // 20


def day():
    """Twenty cycles at 10 Hz: one simulated cycle without noise, again and again under fresh noise."""
    run = simulate(find_scenario("large").vary(steps_K=[20.0]).noise_free(), 0)
    at_s = np.arange(CYCLE_ROWS) / 10
    cavity_K, furnace_K = (np.tile(np.interp(at_s, run.time_s, one), 20) for one in (run.pyrometer_K, run.furnace_K))
    return np.arange(DAY_ROWS) / 10, cavity_K + np.random.default_rng(0).normal(0, 0.01, DAY_ROWS), furnace_K


def forms(time_s, cavity_K, furnace_K):
    """The same rows in several forms. The first is the only one that `loadtxt` reads as it is."""
    stamps = np.datetime_as_string(np.datetime64("2026-09-21T08:00") + (time_s * 1000).round().astype("m8[ms]"))
    rows = list(zip(time_s.tolist(), stamps.tolist(), cavity_K.tolist(), furnace_K.tolist(), strict=True))

    def text(template, header="time_s,temperature_K,furnace_K"):
        return "\n".join([header, *(template.format(*row) for row in rows), ""])

    plain = text("{0:.1f},{2:.4f},{3:.2f}")
    yield "Elapsed seconds, commas", plain.encode()
    yield "Semicolons, decimal commas", plain.replace(",", ";").replace(".", ",").encode()
    yield "UTF-16, tabs", plain.replace(",", "\t").replace("\n", "\r\n").encode("utf-16")
    yield "Aligned spaces", text("{0:9.1f}{2:12.4f}{3:10.2f}", "time_s  temperature_K  furnace_K").encode()
    yield "Every cell quoted", text('"{0:.1f}","{2:.4f}","{3:.2f}"').encode()
    yield "ISO 8601 stamps", text("{1}Z,{2:.4f},{3:.2f}", "time,temperature_K,furnace_K").encode()
    yield "Seventeen digits", text("{0!r},{2!r},{3!r}").encode()


def best_s(jobs, repeats):
    times_s = np.empty((repeats, len(jobs)))
    for repeat, index in np.ndindex(times_s.shape):
        began_s = time.process_time()
        jobs[index]()
        times_s[repeat, index] = time.process_time() - began_s
    return times_s.min(axis=0)


def reading(paths, cavity_K, repeats):
    plain = next(iter(paths.values()))
    jobs = [lambda path=path: read_log(path) for path in paths.values()]
    loadtxt_s, *ours_s = best_s([lambda: np.loadtxt(plain, delimiter=",", skiprows=1), *jobs], repeats)
    print(
        f"| {DAY_ROWS:,} rows of three columns | MB | CPU s | × loadtxt on the first | Peak MB |\n|---|---|---|---|---|"
    )
    print(f"| `numpy.loadtxt` | {plain.stat().st_size / 1e6:.0f} | {loadtxt_s:.2f} | 1 | |")
    for (name, path), took_s in zip(paths.items(), ours_s, strict=True):
        tracemalloc.start()
        samples = read_log(path).channels["pyrometer"]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert np.abs(samples.value - cavity_K).max() < 6e-5 and samples.time_s[-1] == 86_399.9, name
        figures = f"{path.stat().st_size / 1e6:.0f} | {took_s:.2f} | {took_s / loadtxt_s:.1f} | {peak / 1e6:.0f}"
        print(f"| {name} | {figures} |")


def growth(whole, repeats):
    tenth, melts = whole.with_name("tenth.csv"), {}
    tenth.write_bytes(b"".join(whole.read_bytes().splitlines(keepends=True)[: DAY_ROWS // 10 + 1]))

    def analyse(path):
        log = read_log(path)
        plateaus = analyze_log(log, settings_for(log, AnalysisOptions(cell="WC-C")))
        melts[path] = sum(plateau.kind == "melt" for plateau in plateaus)

    times_s = best_s([lambda: analyse(tenth), lambda: analyse(whole)], repeats)
    print("\n| Read and analysed | Melts found | CPU s | Ratio |\n|---|---|---|---|")
    for path, rows, took_s in zip((tenth, whole), (DAY_ROWS // 10, DAY_ROWS), times_s, strict=True):
        print(f"| {rows:,} rows | {melts[path]} of {rows // CYCLE_ROWS} | {took_s:.2f} | {took_s / times_s[0]:.1f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats, columns = parser.parse_args().repeats, day()
    with tempfile.TemporaryDirectory() as folder:
        paths = {}
        for number, (name, content) in enumerate(forms(*columns)):
            paths[name] = Path(folder, f"{number}.csv")
            paths[name].write_bytes(content)
        reading(paths, columns[1], repeats)
        growth(next(iter(paths.values())), repeats)


if __name__ == "__main__":
    main()
