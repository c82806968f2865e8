"""Scans at a running monitor, by MQTT, by HTTP and as files, and the transfers that it makes of them."""

import csv
import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from meltwatch.store.database import DATABASE
from meltwatch_simulator import SCENARIOS, ArraySpectrometer, Transfer, constants, messages, simulate
from tests.service import lamps
from tests.service.lamps import AT_NM, DAY_S, T0, blackbody_scan, lamp_scan, play_melt, post
from tests.support import Serve, publish, wait_for

STATIONS = [f"bench{number}" for number in range(30)]
RIGHT = 2e-4


class Bench:
    """One station of the shared monitor."""

    def __init__(self, monitor, name):
        self.monitor = monitor
        self.name = name
        self.route = f"/api/stations/{name}"

    def post(self, *scans):
        return post(self.monitor, self.name, *scans)

    def publish(self, *scans):
        publish(self.monitor.mqtt_port, [(f"meltwatch/{self.name}/spectrum", scan) for scan in scans])

    def upload(self, text, **query):
        return self.monitor.http.post(f"{self.route}/scans", params={"name": "scan.csv"} | query, content=text)

    def get(self, path, **query):
        return self.monitor.get(f"{self.route}/{path}", **query)

    def refusal(self, path, **query):
        answer = self.monitor.http.get(f"{self.route}/{path}", params=query)
        assert answer.status_code == 400
        return answer.json()

    def patch(self, path, **body):
        return self.monitor.http.patch(f"{self.route}/{path}", json=body)

    def brightness(self, **query):
        return brightness_of(self.get("transfer", **query))


def brightness_of(result):
    return lamps.brightness([point["irradiance_W_m2_nm"] for point in result["spectrum"]])


def as_table(scan):
    rows = (f"{scan['t']},{at_nm},{value}\n" for at_nm, value in zip(AT_NM, scan["value"], strict=True))
    return "time_s,wavelength_nm,signal\n" + "".join(rows)


@pytest.fixture(scope="module")
def monitor(tmp_path_factory):
    with Serve(tmp_path_factory.mktemp("monitor"), config=lamps.config(*STATIONS)) as running:
        yield running
    assert "Traceback" not in running.log(), running.log()


@pytest.fixture
def bench(monitor):
    taken = monitor.get("/api/stations")
    name = next(station for station in STATIONS if station not in taken)
    play_melt(monitor, name)
    return Bench(monitor, name)


def test_a_scan_is_the_same_by_mqtt_by_http_and_as_a_file_and_is_stored_once(bench):
    scan = lamp_scan(100, lamp="FEL 17")
    bench.publish(scan)
    (listed,) = wait_for(lambda: bench.get("scans"))
    wanted = {"t": T0 + 100, "source": "lamp", "lamp": "FEL 17", "readings": 15, "flags": [], "dismissed": False}
    assert listed | wanted == listed
    assert bench.post(scan) == [listed["id"]]
    assert bench.upload(as_table(scan), source="lamp", lamp="FEL 17").json()["new_readings"] == 0
    assert bench.get("scans") == [listed]
    whole = bench.get(f"scans/{listed['id']}")
    assert (whole["wavelength_nm"], whole["value"]) == (scan["wavelength_nm"], scan["value"])


def test_each_way_in_meets_the_same_checks(bench):
    in_percent = lamp_scan(100, unit="%")
    bench.publish(in_percent)
    by_http = bench.monitor.http.post(f"{bench.route}/scans", json=in_percent)
    as_file = bench.upload(as_table(in_percent).replace("signal", "signal [%]"), source="lamp")
    assert (by_http.status_code, as_file.status_code) == (400, 400)
    assert "ratio to a reference" in by_http.text and "ratio to a reference" in as_file.text
    wait_for(lambda: "ratio to a reference" in str(bench.monitor.get("/api/diagnostics")["refusals"]))
    assert bench.get("scans") == []


def test_a_monochromators_readings_gather_into_a_scan_for_each_sweep(bench):
    signal = lamp_scan(0)["value"]
    sweeps = [
        {"t": T0 + first_s + step, "source": "lamp", "wavelength_nm": AT_NM[step], "value": signal[step]}
        for first_s in (100, 200)
        for step in range(len(AT_NM))
    ]
    bench.publish(*sweeps, *sweeps[:20], blackbody_scan())
    wait_for(lambda: any(scan["source"] == "blackbody" for scan in bench.get("scans")))
    found = [(scan["t"] - T0, scan["last_t"] - T0, scan["readings"]) for scan in bench.get("scans")]
    assert found == [(100, 114, 15), (200, 214, 15), (900, 900, 15)]
    assert bench.brightness() == pytest.approx(1, abs=RIGHT)


@pytest.mark.parametrize("second_s", [300, 1500], ids=["both before the blackbody", "one on either side"])
def test_two_lamps_draw_a_question_and_each_has_its_result(bench, second_s):
    bench.post(lamp_scan(100, lamp="A"), lamp_scan(second_s, 0.76, lamp="B"), blackbody_scan())
    for span in ({}, {"from": T0 + 660, "to": T0 + 1140}):
        for route in ("transfer", "transfer.csv", "transfer/report"):
            assert bench.refusal(route, **span)["lamps"] == ["A", "B"]
        assert bench.brightness(lamp="A", **span) == pytest.approx(1, abs=RIGHT)
        assert bench.brightness(lamp="B", **span) == pytest.approx(0.76, abs=RIGHT)
    table = csv.DictReader(bench.monitor.http.get(f"{bench.route}/transfer.csv?lamp=B").text.splitlines())
    assert lamps.brightness([row["irradiance_W_m2_nm"] for row in table]) == pytest.approx(0.76, abs=RIGHT)
    assert "Spectral irradiance of B" in bench.monitor.http.get(f"{bench.route}/transfer/report?lamp=B").text
    assert [scan["lamp"] for scan in bench.get("scans", lamp="B")] == ["B"]
    assert bench.get("transfer", lamp="C") is None


def test_unnamed_lamps_draw_a_warning_until_an_operator_names_them(bench):
    first, last, other, _ = bench.post(lamp_scan(100), lamp_scan(110), lamp_scan(400, 1.006), blackbody_scan())
    assert "The lamp's scans differ by 0.60%" in str(bench.get("transfer")["warnings"])
    assert "reason" in bench.patch(f"scans/{first}", lamp="A").json()["error"]
    bench.patch(f"scans/{first}?through={last}", lamp="A", reason="From the notebook").raise_for_status()
    assert bench.refusal("transfer")["lamps"] == ["A", None]
    result = bench.get("transfer", lamp="A")
    assert (result["warnings"], brightness_of(result)) == ([], pytest.approx(1, abs=RIGHT))
    assert bench.brightness(lamp="-") == pytest.approx(1.006, abs=RIGHT)

    bench.patch(f"scans/{other}", dismissed=True, reason="Not yet warm").raise_for_status()
    assert bench.get("transfer")["lamp"] == "A"
    entries = [entry for entry in bench.monitor.get("/api/audit") if entry["station"] == bench.name]
    assert {entry["target"]: entry["after"] for entry in entries} == {
        f"scan {first}": {"lamp": "A", "reason": "From the notebook"},
        f"scan {last}": {"lamp": "A", "reason": "From the notebook"},
        f"scan {other}": {"dismissed": True, "reason": "Not yet warm"},
    }


def test_a_measurements_span_takes_all_five_scans_of_the_lamp(bench):
    gains = (1.0, 1.0004, 0.9997, 1.0005, 1.0003)
    ids = bench.post(*(lamp_scan(100 * turn, gain, lamp="A") for turn, gain in enumerate(gains)), blackbody_scan())
    result = bench.get("transfer", **{"from": T0 + 660, "to": T0 + 1140})
    assert result["scans"] == ids
    assert brightness_of(result) == pytest.approx(np.mean(gains), abs=3e-5)


def test_the_latest_day_is_taken_and_a_span_pairs_each_day_by_itself(bench):
    play_melt(bench.monitor, bench.name, T0 + DAY_S)
    bench.post(lamp_scan(100, lamp="A"), blackbody_scan())
    second_day = bench.post(lamp_scan(DAY_S + 100, 1.01, lamp="A"), blackbody_scan(DAY_S + 900, 1.01))
    assert bench.get("transfer")["scans"] == second_day
    both = bench.get("transfer", **{"from": T0})
    assert (both["runs"], both["warnings"]) == (2, [])
    assert brightness_of(both) == pytest.approx(1, abs=RIGHT)


def test_the_sources_in_two_units_are_refused(bench):
    bench.post(lamp_scan(100, unit="V"), blackbody_scan(unit="nA"))
    assert "different units" in bench.refusal("transfer")["error"]


@pytest.mark.parametrize("key", ["exposure_ms", "it_ms"])
def test_a_misspelt_key_draws_a_warning_on_the_result(bench, key):
    bench.post(lamp_scan(100, 2, **{key: 20}), blackbody_scan(**{key: 10}))
    assert f"{key!r} is not used" in str(bench.get("transfer")["warnings"])


def test_a_scan_with_a_wrong_exposure_can_be_sent_again_once_it_is_dismissed(bench):
    wrong, _ = bench.post(lamp_scan(100, 2, integration_time_ms=10), blackbody_scan(integration_time_ms=10))
    right = lamp_scan(100, 2, integration_time_ms=20)
    (reason,) = bench.monitor.http.post(f"{bench.route}/scans", json=right).json()["refused"]
    assert f"stored as scan {wrong}, with another description" in reason
    bench.patch(f"scans/{wrong}", dismissed=True, reason="Wrong exposure").raise_for_status()
    bench.post(right)
    assert bench.brightness() == pytest.approx(1, abs=RIGHT)


def test_a_file_without_a_date_is_stored_once_and_its_lack_is_told(bench):
    bench.post(blackbody_scan())
    undated = as_table(lamp_scan(0)).replace(str(T0), "0")
    first, second = (bench.upload(undated, source="lamp").json() for _ in range(2))
    assert (first["new_readings"], second["new_readings"]) == (15, 0)
    assert "dated by its upload" in first["warnings"][0]
    assert "has some from other times" in bench.refusal("transfer")["error"]


def test_the_single_readings_are_listed_unless_they_are_declined(bench):
    bench.post(lamp_scan(100), blackbody_scan(), blackbody_scan(20))
    whole = bench.get("transfer")
    assert [reading["used"] for reading in whole["readings"]] == [False] * 15 + [True] * 15
    assert (whole["readings_used"], whole["readings_not_used"]) == (15, 15)
    assert bench.get("transfer", readings=False) == whole | {"readings": []}


def test_a_download_of_the_spectra_can_be_added_to_another_station(bench):
    formula = '=A1, "new"'
    other = lamp_scan(300, 0.5, lamp="B", unit="V", full_scale=10, tint=5)
    bench.post(lamp_scan(100, lamp=formula, unit="counts"), other, blackbody_scan(dark=0, values_are="raw"))
    table = bench.monitor.http.get(f"{bench.route}/samples?channel=spectrum").text
    assert {row["lamp"] for row in csv.DictReader(table.splitlines())} == {f"'{formula}", "B", ""}
    copy = Bench(bench.monitor, "copy")
    copy.upload(table).raise_for_status()
    for original, copied in zip(bench.get("scans"), copy.get("scans"), strict=True):
        both = [bench.get(f"scans/{original['id']}"), copy.get(f"scans/{copied['id']}")]
        keys = ("t", "source", "lamp", "value", "dark", "unit", "full_scale", "warnings")
        first, second = ([scan[key] for key in keys] for scan in both)
        assert first == second


def test_a_scan_takes_the_stations_lamp_as_it_was_then_and_keeps_it_over_a_restart(serve):
    monitor = serve(config=lamps.config("a").replace("transfer = {", 'transfer = {lamp = "A", '))
    bench = Bench(monitor, "a")
    play_melt(monitor, "a")
    bench.post(lamp_scan(100), blackbody_scan())
    bench.patch("settings", lamp="B").raise_for_status()
    monitor.kill()
    monitor.start()
    bench.post(lamp_scan(1500, 0.9))
    assert [scan["lamp"] for scan in bench.get("scans")] == ["A", None, "B"]
    assert bench.brightness(lamp="A") == pytest.approx(1, abs=RIGHT)
    assert bench.brightness(lamp="B") == pytest.approx(0.9, abs=RIGHT)


def test_too_many_readings_are_refused_unread_and_an_unexpected_error_is_logged(tmp_path):
    def spoil(monitor, change):
        with closing(sqlite3.connect(monitor.data / DATABASE)) as db, db:
            db.execute(f"UPDATE scans SET {change} WHERE source = 'blackbody'")

    with Serve(tmp_path, config=lamps.config("a")) as monitor:
        bench = Bench(monitor, "a")
        bench.post(lamp_scan(100), blackbody_scan())
        spoil(monitor, "readings = 20000000")  # so the arrays could not even be read
        assert "takes up to 20,000 scans and 20,000,000 readings" in bench.refusal("transfer")["error"]
        spoil(monitor, "flags = x'00', readings = 'many'")
        failed = monitor.http.get(f"{bench.route}/transfer")
        assert (failed.status_code, list(failed.json())) == (500, ["error"])
    assert "'/api/stations/a/transfer' failed" in monitor.log() and "Traceback" in monitor.log()


def test_two_lamps_of_the_simulators_array_are_recovered_over_mosquitto(mosquitto, serve):
    array = ArraySpectrometer(pixels=256, lamp_scans=10, blackbody_scans=48)
    run = simulate(SCENARIOS["large"].vary(transfer=Transfer(lamps=2), array=array).noise_free(), seed=1)
    given = constants(run)
    bench = json.dumps({key: given[key] for key in ("geometry_sr", "emissivity")}).replace(":", " =")
    monitor = serve(mosquitto.url, f'[stations.a]\ncell = "WC-C"\nreference_u_K = 0.2\ntransfer = {bench}')
    publish(mosquitto.port, [(one.topic, one.payload) for one in messages(run, "a", T0, batch_s=60)])
    wait_for(lambda: monitor.melts("a"))
    for lamp, truth in run.spectra.truth_by_lamp_W_m2_nm.items():
        result = monitor.get("/api/stations/a/transfer", lamp=lamp, readings=False)
        assert [point["irradiance_W_m2_nm"] for point in result["spectrum"]] == pytest.approx(truth, rel=RIGHT)
        assert result["warnings"] == []
