"""Through Mosquitto into `meltwatch serve`, and from its store into reports, calibrations and conversions."""

import json
import re
import tomllib

import numpy as np
import pytest
from msgspec.structs import replace

from meltwatch.plateau import repeatability
from meltwatch.radiometry.calibration import calibrate
from meltwatch.radiometry.points import Point
from meltwatch.radiometry.thermometer import Thermometer, total_K
from meltwatch.report.stored import stored_points
from meltwatch.settings.radiometry import ThermometerSettings
from meltwatch.store.reader import Reader
from tests.radiometry import bench
from tests.radiometry.bench import REFERENCE_K, SCAN_NM, diode_signal, lamp_error, melt_K, table_of
from tests.support import Mosquitto, Serve, publish, readings, wait_for

T0 = 1_790_000_000.0
TIME_S = np.arange(1800.0)
CELL = 'cell = "WC-C"\nreference_u_K = 0.2'
TRANSFER = f"transfer = {{geometry_sr = {bench.GEOMETRY_SR}, emissivity = {bench.EMISSIVITY}}}"
RATIO = "photodiode = {wavelength_nm = 650, air_index = 1}"
SCALE_V = 2e-13 * 1e6 * 0.5 * np.pi * 3.5e-3**2 * 3.74e-16 / 650e-9**5
CONFIG = f"""
[stations.lamp]
{CELL}
{TRANSFER}
[stations.array]
{CELL}
{TRANSFER}
[stations.both]
{CELL}
{RATIO}
[stations.ratio]
{CELL}
{RATIO}
{TRANSFER}
[stations.fitted]
{CELL}
photodiode = {{route = "sakuma-hattori", a_nm = 650, b_nm_K = 0, c = 3e-3, calibration = "spring"}}
[stations.g]
{CELL}
[stations.g.photodiode]
route = "responsivity"
wavelength_nm = 650
g = 2e-13
g_u_relative = 0.003
gain_ohm = 1e6
responsivity_A_per_W = 0.5
source_diameter_mm = 7
transmission = [[293.15, 0.80], [303.15, 0.78]]
calibration_ambient_K = 293.15
[stations.lacking]
photodiode = {{route = "responsivity", wavelength_nm = 650}}
[stations.dark]
photodiode = {{route = "sakuma-hattori", a_nm = 650, b_nm_K = 0, c = 3e-3, dark = 1e-9}}
"""


@pytest.fixture(scope="module")
def monitor(needs_mosquitto, tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    with Mosquitto(folder / "broker") as broker, Serve(folder, broker.url, CONFIG) as served:
        yield served


def send(monitor, station, time_s, **channels):
    """Each channel is values and their unit. They go side by side, as instruments would send them."""
    each = [readings(station, T0 + time_s, value, name, unit) for name, (value, unit) in channels.items()]
    publish(monitor.mqtt_port, [message for together in zip(*each, strict=True) for message in together])
    return wait_for(
        lambda: (state := status(monitor, station)).get("time_s") == T0 + time_s[-1] and state, "the samples"
    )


def status(monitor, station):
    return monitor.get(f"/api/stations/{station}") or {}


def scan(monitor, station, source, time_s, wavelength_nm):
    signal = bench.responsivity(wavelength_nm) * bench.lamp_irradiance(wavelength_nm)
    if source == "blackbody":
        signal = bench.blackbody_signal(wavelength_nm, melt_K(time_s % 10_000))
    before = monitor.stored(station, "spectrum")
    rows = zip((T0 + time_s).tolist(), signal.tolist(), wavelength_nm.tolist(), strict=True)
    payloads = [{"t": t, "value": value, "wavelength_nm": nm, "source": source} for t, value, nm in rows]
    publish(monitor.mqtt_port, [(f"meltwatch/{station}/spectrum", payload) for payload in payloads])
    wait_for(lambda: monitor.stored(station, "spectrum") == before + len(payloads), "the scan")


@pytest.fixture(scope="module")
def transferred(monitor):
    """The scan is spread over two melts, between which the pyrometer drifts."""
    scan(monitor, "lamp", "lamp", np.linspace(0, 400, len(SCAN_NM)), SCAN_NM)
    for start_s, offset_K, part in ((0, 1.0, SCAN_NM[::2]), (10_000, -1.0, SCAN_NM[1::2])):
        scan(monitor, "lamp", "blackbody", start_s + np.linspace(660, 1140, len(part)), part)
        send(monitor, "lamp", start_s + TIME_S, pyrometer=(bench.read_as(melt_K(TIME_S), offset_K), "K"))
    orders = [{"action": "start", "t": T0 + 655}, {"action": "stop", "t": T0 + 1145}]
    publish(monitor.mqtt_port, [("meltwatch/lamp/measurement", order) for order in orders])
    wait_for(lambda: [one["stop_s"] for one in monitor.get("/api/stations/lamp/measurements")] == [T0 + 1145])
    return wait_for(lambda: len(melts := monitor.melts("lamp")) == 2 and melts, "both melts")


def test_closed_loop_through_mqtt_into_the_report_within_0_02_percent(monitor, transferred):
    page = monitor.http.get("/api/stations/lamp/transfer/report").raise_for_status().text
    rows = re.findall(r"<tr><td>(\d+)</td><td>(\S+?)</td>", page.partition('id="spectrum"')[2].replace("−", "-"))
    nm, irradiance = np.array(rows, float).T
    assert nm.tolist() == SCAN_NM.tolist()
    assert lamp_error({"wavelength_nm": nm, "irradiance_W_m2_nm": irradiance}).max() < 2e-4
    assert "in 2\n    melts" in page and "Measurement from 2026-09-21 14:24:15 UTC" in page


def test_the_routes_and_the_commands_give_one_result(cli, monitor, transferred):
    served = monitor.http.get("/api/stations/lamp/transfer.csv").raise_for_status().text
    store = ["--data", monitor.data, "--station", "lamp"]
    assert cli("transfer", *store).out == served
    assert json.loads(cli("transfer", *store, "--json").out) == monitor.get("/api/stations/lamp/transfer")
    assert 'id="spectrum"' in cli("report", *store, "--transfer").out
    pages = (
        cli("report", *store).out,
        monitor.http.get(f"/api/stations/lamp/plateaus/{transferred[1]['id']}/report").text,
    )
    assert len({re.search("samples: <code>(.{64})<", page)[1] for page in pages}) == 1


def test_one_measurement_takes_the_nearest_scan_of_the_lamp(monitor, transferred):
    span = {"from": T0 + 655, "to": T0 + 1145}
    table = table_of(monitor.http.get("/api/stations/lamp/transfer.csv", params=span).raise_for_status().text)
    assert table["wavelength_nm"].tolist() == SCAN_NM[::2].tolist() and lamp_error(table).max() < 2e-4


def test_stored_results_on_a_revised_reference_value(cli, monitor, transferred):
    store = ["--data", monitor.data, "--station", "lamp"]
    melts = table_of(cli("convert", "plateaus", *store, "--to-K", 3020.6).out)
    pois = np.array(melts["quantity"]) == "poi"
    assert melts["reading_K"][pois] == pytest.approx([3021.85, 3019.85], abs=0.01)
    assert melts["after_K"] - melts["before_K"] == pytest.approx(-0.25, abs=1e-3)
    revised = table_of(cli("transfer", *store, "--reference-K", 3020.6).out)
    change = bench.planck(SCAN_NM, 3020.6) / bench.planck(SCAN_NM, REFERENCE_K)
    assert revised["irradiance_W_m2_nm"] == pytest.approx(change * bench.lamp_irradiance(SCAN_NM), rel=5e-5)


def test_a_melt_pins_both_thermometers_and_a_drifting_one_raises_channels_disagree(cli, monitor, serve):
    def channels(time_s, gain=1.0):
        true_K = melt_K(time_s)
        return {"photodiode": (gain * diode_signal(true_K), "A"), "pyrometer": (bench.read_as(true_K, 3.0), "K")}

    before = send(monitor, "both", TIME_S[:500], **channels(TIME_S[:500]))
    assert before["calibrated_K"] is None and before["photodiode_K"] is None
    after, true_K = send(monitor, "both", TIME_S[500:1500], **channels(TIME_S[500:1500])), melt_K(1499)
    assert after["temperature_K"] == pytest.approx(true_K + 3, abs=0.1)
    assert (after["calibrated_K"], after["photodiode_K"]) == pytest.approx((true_K, true_K), abs=0.01)
    assert 0.2 < after["calibrated_u_K"] < 0.22 and "channels_disagree" not in after["alarms"]
    send(monitor, "both", TIME_S[1500:], **channels(TIME_S[1500:], gain=0.99))
    (alarm,) = wait_for(lambda: monitor.alarms("channels_disagree"), "the alarm")
    assert alarm["station"] == "both" and "-4.1" in alarm["message"]

    fitted = cli("calibrate", "--data", monitor.data, "--station", "both", "--bandwidth-nm", 0, "--date", "2026-09-22")
    assert tomllib.loads(fitted.out)["stations"]["both"]["photodiode"]["c"] == pytest.approx(3e-3, rel=2e-5)
    second = serve(config=fitted.out)
    send(second, "both", TIME_S, photodiode=(diode_signal(melt_K(TIME_S) + 0.3), "A"))
    (melt,) = wait_for(lambda: second.melts("both"), "the melt")
    assert melt["temperature_K"] == pytest.approx(REFERENCE_K + 0.3, abs=0.01)
    assert melt["calibration"] == "stored melts (2026-09-22)"
    assert melt["calibration"] in second.http.get(f"/api/stations/both/plateaus/{melt['id']}/report").text


@pytest.mark.parametrize("station", ["ratio", "fitted", "g"])
def test_a_station_with_only_a_photodiode_by_each_route(monitor, station):
    channels = {"photodiode": (diode_signal(melt_K(TIME_S)), "A")}
    if station == "g":
        signal = diode_signal(melt_K(TIME_S), scale=SCALE_V * 0.79 / 0.80)
        channels = {"ambient": (np.full(1800, 25.0), "C"), "photodiode": (signal, "V")}
    state = send(monitor, station, TIME_S, **channels)
    (melt,) = wait_for(lambda: monitor.melts(station), "the melt")
    assert melt["temperature_K"] == pytest.approx(REFERENCE_K, abs=0.005)
    assert melt["duration_s"] == pytest.approx(720, rel=0.02) and melt["channel"] == "photodiode"
    assert state["temperature_K"] == pytest.approx(melt_K(1799), abs=0.01)
    page = monitor.http.get(f"/api/stations/{station}/plateaus/{melt['id']}/report").raise_for_status().text
    assert {"ratio": "self_referenced", "fitted": "calibration spring", "g": "System responsivity G"}[station] in page
    if station == "ratio":
        scan(monitor, station, "lamp", np.linspace(0, 400, 20), SCAN_NM[:20])
        scan(monitor, station, "blackbody", np.linspace(660, 1140, 20), SCAN_NM[:20])
        assert lamp_error(table_of(monitor.http.get("/api/stations/ratio/transfer.csv").text)).max() < 2e-4


@pytest.mark.parametrize(("station", "cause"), [("lacking", "lacks gain_ohm"), ("dark", "at or below dark")])
def test_a_signal_that_gives_no_temperature_is_kept_and_explained(monitor, station, cause):
    publish(monitor.mqtt_port, readings(station, T0 + TIME_S[:50], np.full(50, 1e-9), "photodiode", "A"))
    wait_for(lambda: cause in " ".join(status(monitor, station).get("notices", ())), "the notice")
    assert monitor.stored(station, "photodiode") == 50 and status(monitor, station)["temperature_K"] is None


def test_a_transfer_that_cannot_be_worked_out_says_why_and_keeps_its_readings(monitor):
    scan(monitor, "bare", "blackbody", np.array([700.0, 710.0]), SCAN_NM[:2])
    answer = monitor.http.get("/api/stations/bare/transfer")
    assert answer.status_code == 400 and "geometry_sr" in answer.json()["error"]
    assert len(monitor.http.get("/api/stations/bare/samples?channel=spectrum").text.splitlines()) == 3
    assert monitor.http.get("/api/stations/nobody/transfer").status_code == 404
    assert monitor.http.get("/api/stations/bare/plateaus/999/report").status_code == 404


@pytest.mark.parametrize(("flag", "counts"), [("step", False), ("gap", False), ("inner_limits_moved", True)])
def test_a_melt_that_repeatability_passes_over_calibrates_nothing(monitor, transferred, flag, counts):
    said = []
    with Reader(monitor.data) as reader:
        melt = next(one for one in reader.plateaus("both") if one.kind == "melt")
        flagged = replace(melt, flags=(flag,))
        reader.plateaus = lambda _: [melt, flagged]
        points = stored_points(reader, "both", reader.settings("both"), None, None, said.append)
    assert len(points) == repeatability([melt, flagged])[0].melts == 1 + counts
    assert said == ([] if counts else [f"Melt {melt.id} is left out: it is flagged {flag}."])


def test_a_transfer_s_span_may_be_given_as_dates(monitor, transferred):
    path = "/api/stations/both/transfer"
    dated, unix = (monitor.http.get(path, params={"from": start}) for start in ("2001-09-09T01:46:40Z", 1e9))
    assert (dated.status_code, dated.json()) == (unix.status_code, unix.json())
    assert "is not a time" in monitor.http.get(path, params={"to": "noon"}).json()["error"]


def test_live_spectra_take_a_dark_and_an_exposure_and_the_stations_choice_of_point(cli, monitor, tmp_path):
    nm = np.arange(400, 1000, 10.0)
    sources = {
        "blackbody": bench.blackbody_signal(nm, REFERENCE_K),
        "lamp": bench.responsivity(nm) * bench.lamp_irradiance(nm),
    }
    for (source, signal), exposure_ms in zip(sources.items(), (10, 40), strict=True):
        dark = 1000 + exposure_ms * np.cos(nm)
        counts = np.minimum(dark + 45 * exposure_ms * signal, 65_535)
        payload = {"t": T0 + 900, "source": source, "wavelength_nm": nm.tolist(), "counts": counts.tolist()}
        payload |= {"dark": dark.tolist(), "integration_time_ms": exposure_ms}
        wrong = payload | {"integration_time_ms": 0}
        publish(monitor.mqtt_port, [("meltwatch/array/spectrum", one) for one in (wrong, payload)])
    send(monitor, "array", TIME_S, pyrometer=(melt_K(TIME_S), "K"))
    wait_for(lambda: monitor.melts("array"), "the melt")
    table, clipped = table_of(monitor.http.get("/api/stations/array/transfer.csv").text), counts == 65_535
    assert 3 < clipped.sum() < 50 and table["flags"] == ["clipped" * int(one) for one in clipped]
    assert lamp_error(table)[~clipped].max() < 2e-5 and status(monitor, "array")["refused"] == 2

    store = ["--data", monitor.data, "--station", "array"]
    (melt,) = json.loads(cli("transfer", *store, "--poi", "least_slope", "--json").out)["melts"]
    assert (melt["poi"], "accepted" in melt["flags"], monitor.melts("array")[0]["poi"]) == (
        "least_slope",
        False,
        "multifit",
    )
    (tmp_path / "scans.csv").write_text(cli("export", *store, "--channel", "spectrum").out)
    (tmp_path / "melt.csv").write_text(cli("export", *store, "--channel", "pyrometer").out)
    files = ["--melt", tmp_path / "melt.csv", "--blackbody", tmp_path / "scans.csv", "--lamp", tmp_path / "scans.csv"]
    bench_flags = [
        "--cell",
        "WC-C",
        "--reference-u-K",
        0.2,
        "--geometry-sr",
        bench.GEOMETRY_SR,
        "--emissivity",
        bench.EMISSIVITY,
    ]
    assert lamp_error(table_of(cli("transfer", *files, *bench_flags).out))[~clipped].max() < 2e-5


def test_stored_melts_are_at_the_gain_in_use():
    in_use = ThermometerSettings(wavelength_nm=650, gain_ratio=0.1, gain_ratio_u_relative=0.01, size_of_source=1.002)
    thermometer = Thermometer(calibrate([Point("WC-C", REFERENCE_K, 0.2, 2e-7, in_use=True)], in_use).settings)
    assert thermometer.temperature_K(2e-7) == pytest.approx(REFERENCE_K)
    assert total_K(thermometer.budget(2e-7)) == pytest.approx(0.2, rel=1e-4)
