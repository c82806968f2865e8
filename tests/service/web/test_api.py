"""The routes and the out/ topics, on one monitor with the embedded broker and no configuration."""

import csv
import io

import pytest

from tests.support import Listener, Serve, publish, readings, wait_for


@pytest.fixture(scope="module")
def monitor(tmp_path_factory):
    with Serve(tmp_path_factory.mktemp("monitor")) as monitor:
        yield monitor


def send(monitor, recording, station, first=0, end=None, **options):
    before = monitor.stored(station)
    publish(monitor.mqtt_port, recording.messages(first, end, station, **options))
    wait_for(lambda: monitor.stored(station) == before + len(recording.time_s[first:end]), "the samples")
    return f"/api/stations/{station}"


def test_a_melt_goes_from_provisional_to_final_over_http_and_mqtt(monitor, short_melt):
    with Listener(monitor.mqtt_port, "meltwatch/one/out/#") as listener:
        path = send(monitor, short_melt, "one", end=short_melt.row(0.7))
        state = monitor.get(path)
        assert (state["phase"], state["provisional"], monitor.melts("one")) == ("melting", True, [])
        assert state["poi_K"] == pytest.approx(short_melt.truth.reading_K, abs=3 * state["poi_u_K"])
        send(monitor, short_melt, "one", first=short_melt.row(0.7))
        (melt,), state = monitor.melts("one"), monitor.get(path)
        assert short_melt.is_result(melt) and melt["too_short"]
        assert (state["poi_K"], state["poi_u_K"], state["provisional"]) == (melt["temperature_K"], melt["u_K"], False)
        assert "too_short" in state["alarms"]
        assert wait_for(lambda: listener.on("/plateau")) == [melt]
        wait_for(
            lambda: [c for c in listener.on("/alarm") if (c["change"], c["alarm"]["name"]) == ("raised", "too_short")]
        )
    with Listener(monitor.mqtt_port, "meltwatch/one/out/state") as late:
        wait_for(lambda: [state for state in late.on("/state") if state["poi_K"] == melt["temperature_K"]])
    assert "one" in monitor.get("/api/stations")
    assert f'meltwatch_poi_kelvin{{station="one"}} {melt["temperature_K"]!r}' in monitor.http.get("/metrics").text

    (alarm,) = [alarm for alarm in monitor.alarms("too_short") if alarm["station"] == "one"]
    assert alarm["active"] and alarm["advice"]
    done = monitor.http.post(f"/api/alarms/{alarm['id']}/acknowledge", json={"comment": "seen"}).json()
    assert (done["comment"], done["active"]) == ("seen", True)
    shelved = monitor.http.post(f"/api/alarms/{alarm['id']}/shelve", json={"duration_s": 600}).json()
    assert shelved["shelved_until_s"] == pytest.approx(done["acknowledged_s"] + 600, abs=60)
    assert shelved in monitor.alarms("too_short", history=True)


def test_samples_come_back_at_full_precision_and_in_time_order(monitor):
    time_s, value_K = [1790000002.123456, 1790000000.1, 1790000001.0], [3020.123456789012, 1 / 3 + 3000, 9.9e37]
    publish(monitor.mqtt_port, readings("exact", time_s, value_K))
    wait_for(lambda: monitor.stored("exact") == 3)

    def rows(query):
        text = monitor.http.get(f"/api/stations/exact/samples?{query}").text
        return [(float(row["t"]), float(row["value"]), row["flag"]) for row in csv.DictReader(io.StringIO(text))]

    everything = sorted(zip(time_s, value_K, "001", strict=True))
    assert rows("channel=pyrometer&from=&to=") == everything
    assert rows("from=1790000001&to=2026-09-21T14:13:22Z") == everything[1:2]
    assert rows("channel=furnace") == []


def test_a_bad_message_is_counted_and_explained_and_the_next_is_read(monitor):
    publish(monitor.mqtt_port, [("meltwatch/bad/pyrometer", "{oops"), *readings("bad", [1790000000], [3000])])
    wait_for(lambda: monitor.stored("bad") == 1)
    assert monitor.get("/api/stations/bad")["refused"] == 1
    (refusal,) = [refusal for refusal in monitor.get("/api/diagnostics")["refusals"] if refusal["station"] == "bad"]
    assert "{oops" in refusal["preview"] and "JSON" in refusal["reason"]


def test_an_operator_corrects_a_melt_and_the_automatic_result_is_kept(monitor, long_melt):
    path = send(monitor, long_melt, "edit")
    (found,) = monitor.melts("edit")
    one = f"{path}/plateaus/{found['id']}"
    limits_s = [limit_s + 10 for limit_s in found["limits_s"]]
    edited = monitor.http.patch(one, json={"limits_s": limits_s, "note": "by eye"}).json()
    assert (edited["limits_s"], edited["note"], "limits_given" in edited["flags"]) == (limits_s, "by eye", True)
    assert edited["automatic"] == found | {"id": None}
    assert monitor.melts("edit") == [edited]
    assert monitor.get(path)["poi_K"] == edited["temperature_K"] != found["temperature_K"]
    assert "miss this melt" in monitor.http.patch(one, json={"limits_s": [0, 1, 2, 3]}).json()["error"]
    restored = monitor.http.patch(one, json={"limits_s": None}).json()
    stamp = {key: restored[key] for key in ("revised_s", "revised_by", "reason")}
    assert restored == found | {"note": "by eye", "revision": found["revision"] + 2} | stamp
    monitor.http.patch(one, json={"dismissed": True})
    assert (monitor.melts("edit"), monitor.get(path)["poi_K"]) == ([], None)
    assert [plateau["id"] for plateau in monitor.get(f"{path}/plateaus", dismissed=True)] == [found["id"]]


def test_settings_from_the_page_decide_the_next_result(monitor, long_melt):
    path = send(monitor, long_melt, "set", end=long_melt.row(0.5))
    wanted = {"cell": "WC-C", "reference_K": 3020.9, "reference_u_K": 0.2, "required_s": 900}
    assert monitor.http.patch(f"{path}/settings", json=wanted).json() == wanted | {
        "standby": False,
        "overridden": sorted(wanted),
    }
    for wrong, said in [({"reference_K": 2747.8}, "kelvin"), ({"cell": "Cheese"}, "Cheese"), ({"size": 1}, "size")]:
        answer = monitor.http.patch(f"{path}/settings", json=wrong)
        assert answer.status_code == 400 and said in answer.json()["error"]
    send(monitor, long_melt, "set", first=long_melt.row(0.5))
    (melt,), state = monitor.melts("set"), monitor.get(path)
    assert long_melt.is_result(melt) and melt["too_short"] and melt["absolute"]["reference_K"] == 3020.9
    assert state["calibrated_K"] - state["temperature_K"] == pytest.approx(3020.9 - melt["temperature_K"], abs=0.02)
    assert monitor.http.patch(f"{path}/settings", json={"required_s": None}).json()["required_s"] == 480


def test_a_measurement_that_will_outlast_the_plateau_is_warned_of(monitor, long_melt):
    path = send(monitor, long_melt, "scan", end=long_melt.row(0.8))
    started = monitor.http.post(f"{path}/measurements", json={"action": "start", "planned_s": 1500}).json()
    assert started["start_s"] == pytest.approx(long_melt.time_s[long_melt.row(0.8)], abs=15)
    assert "measurement_overrun" in monitor.get(path)["alarms"]
    assert "already" in monitor.http.post(f"{path}/measurements", json={"action": "start"}).json()["error"]
    stop = ("meltwatch/scan/measurement", {"action": "stop", "t": started["start_s"] + 20})
    publish(monitor.mqtt_port, [stop, stop, ("meltwatch/scan/measurement", "go")])
    send(monitor, long_melt, "scan", first=long_melt.row(0.8), end=long_melt.row(0.9))
    assert monitor.get(f"{path}/measurements") == [started | {"stop_s": started["start_s"] + 20}]
    state = monitor.get(path)
    assert ("measurement_overrun" in state["alarms"], state["refused"]) == (False, 1)


def test_a_log_that_stops_just_after_the_melt_gets_its_result(monitor, short_melt):
    send(monitor, short_melt, "brief", end=short_melt.row(1.0) + 25)
    (melt,) = wait_for(lambda: monitor.melts("brief"), "the melt")
    assert melt["temperature_K"] == pytest.approx(short_melt.truth.reading_K, abs=3 * melt["u_K"])
    send(monitor, short_melt, "brief", first=short_melt.row(1.0) + 25)
    (revised,) = monitor.melts("brief")
    assert revised["id"] == melt["id"] and short_melt.is_result(revised)


@pytest.mark.parametrize("later_s", [5 * 3600, -3600, 7.3, 100.1])
def test_a_second_recording_at_any_date_leaves_the_first_alone(monitor, short_melt, later_s):
    station = f"twice{later_s}"
    send(monitor, short_melt, station, end=short_melt.row(1.0) + 25)
    send(monitor, short_melt, station, later_s=later_s)
    first, second = monitor.melts(station)
    assert first["temperature_K"] == pytest.approx(short_melt.truth.reading_K, abs=3 * first["u_K"])
    assert short_melt.is_result(second)


def test_samples_that_come_later_and_lie_on_the_curve_belong_to_the_same_melt(monitor, short_melt):
    send(monitor, short_melt, "between")
    send(monitor, short_melt, "between", later_s=0.25)
    (melt,) = monitor.melts("between")
    assert melt["temperature_K"] == pytest.approx(short_melt.truth.reading_K, abs=3 * melt["u_K"])


@pytest.mark.parametrize("path", ["/api", "/api/nothing", "/api/stations/nobody", "/api/stations/nobody/plateaus/x"])
def test_anything_unknown_under_api_is_a_json_404(monitor, path):
    answer = monitor.http.get(path)
    assert answer.status_code == 404 and answer.json()["error"]
