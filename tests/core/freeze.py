"""Makes the frozen database of the present format, which is not yet released: `python -m tests.core.freeze`.

It is the one of the format before, upgraded, with one of each thing that this format adds.
"""

import json
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from meltwatch.store.database import DATABASE, USERS_FILE
from meltwatch.store.schema import STEPS
from tests.support import Serve, publish, wait_for

FORMATS = Path(__file__).parent / "formats"
STATION = "/api/stations/bench"
T0 = 1_790_000_000.0


def add_scans(monitor):
    """Return the routes that show them."""
    array = {"unit": "counts", "integration_time_ms": 20, "full_scale": 65535, "wavelength_nm": [400.1, 400.6, 401.1]}
    scans = [
        {"t": T0, "source": "dark", "value": [980, 975, 990]},
        {"t": T0 + 1, "source": "lamp", "lamp": "FEL 17", "value": [5210, 5302, 65535]},
        {"t": T0 + 2, "source": "lamp", "value": [5110, 5202, 5333], "dark": [980, None, 990], "std": 12},
        {"t": T0 + 3, "source": "blackbody", "value": [7000, 7100, 7200], "values_are": "net", "gain": 2},
    ]
    for scan in scans:
        added = monitor.http.post(f"{STATION}/scans", json=array | scan).raise_for_status().json()
    change = {"dismissed": True, "reason": "The shutter stuck."}
    monitor.http.patch(f"{STATION}/scans/{added['id']}", json=change).raise_for_status()
    change = {"lamp": "FEL 18", "reason": "Sent without its name."}
    monitor.http.patch(f"{STATION}/scans/{added['id'] - 1}", json=change).raise_for_status()
    monitor.http.patch(f"{STATION}/settings", json={"lamp": "FEL 19"}).raise_for_status()
    singles = [
        {"t": T0 + nm, "source": "lamp", "value": nm / 7, "unit": "nA", "wavelength_nm": nm} for nm in (250, 260)
    ]
    publish(monitor.mqtt_port, [("meltwatch/bench/spectrum", one) for one in singles])
    wait_for(lambda: monitor.stored("bench", "spectrum") == 14)
    whole = [f"{STATION}/scans/{scan['id']}" for scan in monitor.get(f"{STATION}/scans")]
    return ["/api/stations", f"{STATION}/scans", *whole, f"{STATION}/settings", f"{STATION}/samples?channel=spectrum"]


def freeze():
    before = FORMATS / str(len(STEPS) - 1)
    frozen = FORMATS / str(len(STEPS))
    answers = json.loads((before / "answers.json").read_bytes())
    with tempfile.TemporaryDirectory() as folder:
        monitor = Serve(Path(folder))
        shutil.copytree(before / "data", monitor.data)
        with monitor:
            for path in add_scans(monitor):
                answer = monitor.http.get(path).raise_for_status()
                answers[path] = answer.text if "samples" in path else answer.json()
        shutil.rmtree(frozen, ignore_errors=True)
        (frozen / "data").mkdir(parents=True)
        with closing(sqlite3.connect(monitor.data / DATABASE)) as database:
            database.execute("VACUUM INTO ?", [str(frozen / "data" / DATABASE)])
        shutil.copy(monitor.data / USERS_FILE, frozen / "data")
    (frozen / "answers.json").write_text(json.dumps(answers, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    freeze()
