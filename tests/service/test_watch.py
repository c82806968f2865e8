"""The furnace overnight: other sensors, standby, archiving, wishes and marks."""

import csv
import io
import itertools
import json
import time
from contextlib import closing

import pytest

from tests.servers import MailServer, Webhook
from tests.support import Listener, Serve, publish, readings, run_cli, wait_for

T0 = 1_790_000_000
HOSTILE = '<img src=x onerror=alert(1)>,"=A1'
CONFIG = """
[limits]
max_sensors = 3

[notify]
target = [{{ name = "hook", url = "{hook}" }}, {{ name = "mail", url = "{mail}", stations = ["text"] }}]

[stations.gas]
alarms.no_data_s = 3600
sensors.argon = {{ min = 1.0, max = 5.0, unit = "l/min" }}
sensors.water = {{ min = 2.0 }}

[stations.text]
alarms.no_data_s = 3600
sensors.'{hostile}'.max = 1

[stations.quiet.alarms]
no_data_s = 1

[stations.mistyped.alarms]
no_data_s = 1

[stations.restarted.alarms]
no_data_s = 1.5

[[stations.wishes.when]]
name = "Nearly there"
above_K = 3005

[[stations.wishes.when]]
phase = "molten"
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with closing(Webhook()) as hook, closing(MailServer()) as mail:
        config = CONFIG.format(hook=hook.url, mail=mail.url, hostile=HOSTILE)
        with Serve(tmp_path_factory.mktemp("watch"), config=config) as monitor:
            monitor.hook, monitor.mail, monitor.clock = hook, mail, itertools.count(T0)
            yield monitor
    assert "Traceback" not in monitor.log(), monitor.log()


def send(lab, station, channel, value, unit="K"):
    before = lab.stored(station, channel)
    publish(lab.mqtt_port, [(f"meltwatch/{station}/{channel}", {"t": next(lab.clock), "value": value, "unit": unit})])
    wait_for(lambda: lab.stored(station, channel) > before)


def active(lab, station):
    return {
        (one["name"], one["subject"]) for one in lab.get("/api/alarms") if one["active"] and one["station"] == station
    }


def told(lab, station):
    return [title.partition("] ")[2] for title in lab.hook.titles if title.startswith(f"[Meltwatch {station}]")]


def test_each_sensor_has_its_limits_and_its_own_alarm(lab):
    send(lab, "gas", "sensor/argon", 1.5, "l/min")
    state = lab.get("/api/stations/gas")
    assert state["sensors"]["argon"]["value"] == 1.5 and state["sensors"]["argon"]["age_s"] < 30
    assert state["sensors"]["water"]["value"] is None
    assert "sensor_limit" in state["watching"] and not {"over_temperature", "rate_limit"} & set(state["watching"])
    assert 'meltwatch_sensor{sensor="argon",station="gas",unit="l/min"} 1.5' in lab.http.get("/metrics").text
    for value in (0.2, 1.01, 0.99):  # it hovers about its limit
        send(lab, "gas", "sensor/argon", value, "l/min")
    send(lab, "gas", "sensor/water", 0, "bar")
    assert active(lab, "gas") == {("sensor_limit", "sensor/argon"), ("sensor_limit", "sensor/water")}
    send(lab, "gas", "sensor/argon", 2, "l/h")
    wait_for(lambda: active(lab, "gas") == {("sensor_fault", "sensor/argon"), ("sensor_limit", "sensor/water")})
    wait_for(lambda: len(told(lab, "gas")) == 4)
    assert told(lab, "gas")[:2] == ["CRITICAL: sensor limit (argon)", "CRITICAL: sensor limit (water)"]
    assert "was in l/min. From here on it is in l/h" in lab.get("/api/stations/gas/marks")[0]["text"]


def test_sensors_are_limited_in_number_and_size(lab):
    names = ["a", "b", "c", "d", "x" * 65]
    messages = [(f"meltwatch/many/sensor/{name}", {"value": 1}) for name in names]
    publish(lab.mqtt_port, [*messages, ("meltwatch/many/sensor/a", {"value": 1, "unit": "x" * 33})])
    wait_for(lambda: (lab.get("/api/stations/many") or {}).get("refused") == 3)
    assert list(lab.get("/api/stations/many")["sensors"]) == ["a", "b", "c"]
    reasons = " ".join(one["reason"] for one in lab.get("/api/diagnostics")["refusals"])
    assert all(text in reasons for text in ("limits.max_sensors", "1 to 64", "up to 32"))


def test_names_units_and_marks_stay_text(lab, short_melt, tmp_path):
    publish(lab.mqtt_port, short_melt.messages(station="text"))
    at_s = short_melt.time_s[short_melt.row(0.5)]
    body = [{"t": at_s + n, "value": 2, "unit": "=1+1;<b>"} for n in range(3)]
    with Listener(lab.mqtt_port, "meltwatch/text/out/event") as listener:
        mark = ("meltwatch/text/mark", {"t": at_s, "text": f"{HOSTILE}\nBcc: x"})
        publish(
            lab.mqtt_port, [(f"meltwatch/text/sensor/{HOSTILE}", body), mark, mark, ("meltwatch/text/mark", "plain")]
        )
        wait_for(lambda: len(listener.heard) == 2)
    assert [one["text"] for one in lab.get("/api/stations/text/marks")] == [mark[1]["text"], "plain"]
    assert lab.http.post("/api/stations/text/marks", json={"text": "x" * 501}).status_code == 400
    report = lab.http.get(f"/api/stations/text/plateaus/{lab.melts('text')[0]['id']}/report").text
    assert "&lt;img src=x onerror" in report and "<img src=x" not in report
    mail = wait_for(lambda: [one for one in lab.mail.mails if "sensor limit" in one["subject"]])[0]
    assert mail.get_content_type() == "text/plain" and HOSTILE in mail.get_content()

    assert run_cli("export", "--station", "text", "--data", lab.data, "--out", tmp_path / "all.csv").returncode == 0
    lines = [line for line in (tmp_path / "all.csv").read_text().splitlines() if not line.startswith("#")]
    header, *rows = csv.reader(io.StringIO("\n".join(lines)))
    assert header == ["t", "pyrometer_K", f"sensor/{HOSTILE} (=1+1;<b>)", "flag"]
    assert [row[2] for row in rows if row[2]] == ["2.0"] * 3
    assert short_melt.is_result(json.loads(run_cli("analyze", tmp_path / "all.csv", "--json").stdout)["plateaus"][0])
    whole = json.loads(run_cli("export", "--station", "text", "--data", lab.data, "--format", "json").stdout)
    assert whole["samples"][f"sensor/{HOSTILE}"]["value"] == [2] * 3 and len(whole["marks"]) == 2


def test_standby_silences_only_the_lack_of_data_and_ends_by_itself(lab):
    send(lab, "quiet", "pyrometer", 1500)
    wait_for(lambda: told(lab, "quiet") == ["CRITICAL: no data"])
    assert lab.http.patch("/api/stations/quiet/settings", json={"standby": True}).json()["standby"]
    assert "no_data" not in lab.get("/api/stations/quiet")["watching"]
    send(lab, "quiet", "sensor/water", 9.9e37)
    time.sleep(2.5)
    assert active(lab, "quiet") == {("sensor_fault", "sensor/water")}
    assert told(lab, "quiet") == ["CRITICAL: no data", "WARNING: sensor fault (water)"]
    send(lab, "quiet", "pyrometer", 1500)
    assert not lab.get("/api/stations/quiet")["standby"]
    wait_for(lambda: ("no_data", "") in active(lab, "quiet"))
    assert [one["action"] for one in lab.get("/api/audit") if one["station"] == "quiet"] == ["standby", "end standby"]


def test_an_archived_station_leaves_the_lists_and_keeps_its_data(lab):
    send(lab, "mistyped", "pyrometer", 1500)
    wait_for(lambda: active(lab, "mistyped"))
    lab.http.delete("/api/stations/mistyped").raise_for_status()
    for _ in range(2):
        assert "mistyped" not in lab.get("/api/stations") and "mistyped" not in lab.http.get("/metrics").text
        assert [one for one in lab.get("/api/alarms") if one["station"] == "mistyped"] == []
        assert lab.get("/api/stations", archived=True) == ["mistyped"] and lab.stored("mistyped") == 1
        lab.stop()
        lab.start()
    send(lab, "mistyped", "pyrometer", 1501)
    assert "mistyped" in lab.get("/api/stations")


def test_a_silent_channel_keeps_its_alarm_over_a_restart(lab):
    def send_for(duration_s, until=lambda: True):
        end_s = time.monotonic() + duration_s
        wait_for(lambda: send(lab, "restarted", "pyrometer", 1500) or (time.monotonic() > end_s and until()))

    send(lab, "restarted", "furnace", 1500)
    send(lab, "restarted", "sensor/argon", 1)
    silent = {("no_data", "furnace"), ("no_data", "sensor/argon")}
    send_for(0, until=lambda: len(told(lab, "restarted")) == 2)
    lab.stop()
    lab.start()
    send_for(4)
    assert active(lab, "restarted") == silent
    assert sorted(told(lab, "restarted")) == ["CRITICAL: no data (argon)", "CRITICAL: no data (furnace)"]


def test_wishes_are_told_once_each_time(lab, long_melt):
    path = "/api/stations/wishes/when"
    publish(lab.mqtt_port, long_melt.messages(end=20, station="wishes"))
    wait_for(lambda: lab.stored("wishes") == 20)
    added = [
        lab.http.post(path, json=wish).raise_for_status().json()
        for wish in ({"phase": "melting"}, {"name": "Steady", "steady_within_K": 0.2}, {"below_K": 2000})
    ]
    for wrong in ({}, {"above_K": 1, "phase": "melting"}, {"phase": "boiling"}, {"above_K": 1, "name": "x" * 101}):
        assert lab.http.post(path, json=wrong).status_code == 400
    assert lab.http.delete(f"{path}/{lab.get(path)[0]['id']}").status_code == 400  # it is the configuration's
    lab.http.delete(f"{path}/{added[2]['id']}").raise_for_status()
    with Listener(lab.mqtt_port, "meltwatch/wishes/out/event") as listener:
        for first in range(20, len(long_melt.time_s), 60):
            publish(lab.mqtt_port, long_melt.messages(first, first + 60, station="wishes"))
            wait_for(lambda: lab.stored("wishes") >= min(first + 60, len(long_melt.time_s)))  # noqa: B023
        wait_for(lambda: len(listener.heard) == 3)
    assert (
        told(lab, "wishes") == ["Nearly there", "The melt has begun", "The melt has ended"][: len(told(lab, "wishes"))]
    )
    first_above_s = long_melt.time_s[(long_melt.value_K >= 3005).argmax()]
    assert listener.on("")[0]["t"] == pytest.approx(first_above_s, abs=2.5)
    lab.stop()
    lab.start()
    steady_s = long_melt.time_s[-1] + 1
    publish(
        lab.mqtt_port,
        readings("wishes", [steady_s + n for n in range(1500)], [3040 + n % 7 / 100 for n in range(1500)]),
    )
    wait_for(lambda: "Steady" in told(lab, "wishes"))
    assert [title for title in told(lab, "wishes") if "no data" not in title][3:] == ["Steady"]
    assert [wish["told_s"] for wish in lab.get(path) if wish["name"] == "Steady"] == [
        pytest.approx(steady_s + 602, abs=3)
    ]
    assert [one for one in lab.get("/api/alarms") if one["station"] == "wishes" and one["name"] != "no_data"] == []


def test_a_dead_furnace_sensor_grants_no_wish(lab):
    def send_both(first, end, furnace_K):
        for channel, value_K in (("furnace", furnace_K), ("pyrometer", 2000)):
            values = [value_K + n % 7 / 100 for n in range(first, end)]
            publish(lab.mqtt_port, readings("dead", range(T0 + first, T0 + end), values, channel))
        wait_for(lambda: lab.stored("dead") == end)

    send_both(0, 20, 2005)
    lab.http.post("/api/stations/dead/when", json={"channel": "furnace", "below_K": 320}).raise_for_status()
    for first in range(20, 100, 10):
        send_both(first, first + 10, 273.15)
    assert ("sensor_fault", "furnace") in active(lab, "dead") and lab.get("/api/stations/dead/when")[0][
        "told_s"
    ] is None


def test_standby_outlasts_a_restart_while_the_readings_go_on(lab):
    now_s = round(time.time())
    publish(lab.mqtt_port, readings("cooling", range(now_s - 10, now_s), [1500 - n / 10 for n in range(10)]))
    wait_for(lambda: lab.stored("cooling") == 10)
    lab.http.patch("/api/stations/cooling/settings", json={"standby": True}).raise_for_status()
    lab.stop()
    lab.start()
    publish(lab.mqtt_port, readings("cooling", [now_s, now_s + 1], [1499, 1498.9]))
    wait_for(lambda: lab.stored("cooling") == 12)
    assert lab.get("/api/stations/cooling")["standby"]
