"""`analyze`, `replay` and `export` as a user runs them, and the page's upload."""

import csv
import io
import json
import subprocess
import sys

import numpy as np
import pytest

from meltwatch.errors import InputError
from meltwatch.report.upload import analyze_upload
from tests.ingest.logs.saving import T0
from tests.plateau.curves import lumped
from tests.support import Serve, publish, readings, run_cli, wait_for

# A melt whose inflection is 3020.6 K at 500 s by construction: a cubic between two steep rises.
TIME_S = np.arange(1100.0)
X = TIME_S - 500
KNEES_K = 15 * (np.tanh((X - 300) / 25) + np.tanh((X + 300) / 25))
MELT_K = np.round(3020.6 + 2e-4 * X + 1e-7 * X**3 + KNEES_K + np.random.default_rng(3).normal(0, 0.003, 1100), 4)
FURNACE_K = np.where(TIME_S < 100, 2988.0, 3054.0)


def log_text(header, *columns):
    return "\n".join([header, *(",".join(map(repr, row)) for row in np.column_stack(columns).tolist()), ""])


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "melt.csv"
    path.write_text(log_text("time_s,temperature_K,furnace_K", TIME_S, MELT_K, FURNACE_K))
    return path


def upload(content, **options):
    return analyze_upload(content, "melt.csv", options, 2**24)


@pytest.fixture(scope="module")
def melt(log):
    (found,) = upload(log.read_bytes())["plateaus"]
    assert (found["temperature_K"], found["time_s"]) == (pytest.approx(3020.6, abs=0.01), pytest.approx(500, abs=5))
    return found


def succeeds(*arguments, **options):
    done = run_cli(*arguments, **options)
    assert done.returncode == 0, done.stderr
    return done


def test_the_table_goes_to_the_output_and_the_choices_beside_it(log, melt, tmp_path):
    done = succeeds("analyze", log, "--required", 700, "--robustness", "--plot", tmp_path / "melt.png")
    for expected in (f"{melt['temperature_K']:.4f}", "TOO SHORT", "required 700 s", "Half-width", "outer range"):
        assert expected in done.stdout
    assert "furnace: column 3 (furnace_K) in K" in done.stderr
    assert (tmp_path / "melt.png").read_bytes().startswith(b"\x89PNG")


def test_json_with_given_limits_from_standard_input(log):
    done = succeeds("analyze", "-", "--json", "--limits", "300,300,700,700", "--threshold", 0.9, input=log.read_text())
    answer = json.loads(done.stdout)
    (found,) = answer["plateaus"]
    cubic = np.polyfit(X[300:701], MELT_K[300:701], 3)
    assert found["temperature_K"] == pytest.approx(np.polyval(cubic, -cubic[1] / 3 / cubic[0]), abs=1e-6)
    assert (answer["samples"], answer["skipped"], found["fits"]) == (1100, 0, {"accepted": 1, "tried": 1})


def test_live_prints_what_was_known_at_each_moment(cli, log, melt):
    states = [json.loads(line) for line in cli("analyze", log, "--live").out.splitlines()]
    assert np.diff([-1, *(state["time_s"] for state in states), 1100]).max() <= 2
    assert any(state["phase"] == "melting" and state["provisional"] for state in states)
    assert (states[-1]["poi_K"], states[-1]["provisional"]) == (pytest.approx(melt["temperature_K"], abs=1e-4), False)


def test_live_forecasts_a_melt_from_those_earlier_in_the_file(cli, tmp_path):
    day = lumped(steps_K=(16.0, 16.0)).read(1)
    (tmp_path / "day.csv").write_text(log_text("time_s,T_K", day.time_s, day.temperature_K))
    states = [json.loads(line) for line in cli("analyze", tmp_path / "day.csv", "--live").out.splitlines()]
    first, second = (next(one for one in states if one["time_s"] > melt.at(0.5)) for melt in day.melts)
    assert np.ptp(second["duration_range_s"]) < np.ptp(first["duration_range_s"]) / 3
    assert second["duration_s"] == pytest.approx(day.melts[1].duration_s, rel=0.02)


def test_no_plateau_is_no_error(cli, tmp_path):
    (tmp_path / "ramp.csv").write_text(log_text("time_s,T_K", TIME_S, 2900 + 0.1 * TIME_S))
    assert "No plateau" in cli("analyze", tmp_path / "ramp.csv", "--plot", tmp_path / "ramp.svg").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["analyze", "missing.csv"], "Cannot read missing.csv"),
        (["analyze", "LOG", "--live", "--json"], "Give one"),
        (["analyze", "LOG", "--plot", "melt.txt"], ".png"),
        (["replay", "LOG", "--station", "a/b"], "--station"),
        (["export", "--data", "missing"], "missing"),
    ],
)
def test_bad_input_exits_2_with_a_message(cli, log, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    done = cli(*(log if word == "LOG" else word for word in arguments), code=2)
    assert done.out == ""
    assert message in done.err and "Traceback" not in done.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": "1,2,3"}, "four times"),
        ({"limits": "4,3,2,1"}, "not in order"),
        ({"limits": "2000,2100,2200,2300"}, "from 0 to 1099 s"),
        ({"threshold": "99.5"}, "--threshold"),
        ({"required": "long"}, "--required takes a number"),
        ({"cell": "Pb"}, "is not a cell"),
        ({"colum": "2"}, "Did you mean column"),
        ({"unit": "A", "column": "2"}, "Pass --wavelength-nm and --cell"),
        ({"unit": "A", "column": "2", "cell": "WC-C", "wavelength-nm": "0.65"}, "--wavelength-nm"),
    ],
)
def test_a_bad_option_is_named(log, options, message):
    with pytest.raises(InputError, match=message):
        upload(log.read_bytes(), **options)


@pytest.mark.parametrize("gain", [1, -1e6])
def test_a_photodiode_alone_is_read_by_the_ratio_to_its_poi(gain, melt):
    signal = gain * 3e-3 / np.expm1(0.014388 / (1.00027 * 650e-9 * MELT_K))
    answer = upload(log_text("time_s,photodiode_V", TIME_S, signal).encode(), cell="3020.6", wavelength_nm="650")
    (found,) = answer["plateaus"]
    assert (found["temperature_K"], found["time_s"]) == (3020.6, pytest.approx(melt["time_s"], abs=2))
    assert answer["curve"]["temperature_K"] == pytest.approx(MELT_K, abs=0.01)


def test_a_long_upload_s_curve_is_thinned_and_keeps_its_spike():
    time_s = np.arange(40_000.0)
    curve = upload(log_text("time_s,T_K", time_s, 1000 + 0.01 * time_s + 900 * (time_s == 777)).encode())["curve"]
    assert len(curve["time_s"]) <= 12_000 and max(curve["temperature_K"]) == 1907.77


def test_analyze_starts_without_the_heavy_libraries(log):
    script = (
        "import sys; from meltwatch.cli.main import main\ntry: main()\nfinally: print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run([sys.executable, "-c", script, "analyze", log], capture_output=True, text=True, check=True)
    assert not {"matplotlib", "scipy", "dash", "fastapi", "openpyxl", "aiomqtt"} & set(done.stderr.split())


@pytest.fixture(scope="module")
def monitor(tmp_path_factory, log):
    config = (
        "[stations.a]\ncell = 'WC-C'\nrequired_s = 700\nthreshold = 0.99\n[stations.a.pyrometer]\nwavelength_nm = 650"
    )
    with Serve(tmp_path_factory.mktemp("monitor"), config=config) as running:
        succeeds("replay", log, "--broker", running.broker_url, "--station", "a", "--speed", 0)
        wait_for(lambda: running.melts("a") and running.stored("a") == running.stored("a", "furnace") == 1100)
        yield running


def same_result(found, stored):
    exact = ("cell", "too_short", "fits", "flags", "settings")
    close = ("temperature_K", "u_K", "duration_s", "furnace_step_K")
    assert {key: json.loads(json.dumps(found[key])) for key in exact} == {key: stored[key] for key in exact}
    assert [found[key] for key in close] == pytest.approx([stored[key] for key in close], abs=1e-6)


def test_a_replayed_log_gives_the_file_s_result(monitor, log):
    (found,) = upload(log.read_bytes(), cell="WC-C", required="700", threshold="0.99")["plateaus"]
    same_result(found, monitor.melts("a")[0])


@pytest.mark.parametrize("name", ["a.csv", "a.json"])
def test_an_export_reads_back_to_the_same_result(cli, monitor, tmp_path, name):
    cli("export", "--data", monitor.data, "--station", "a", "--out", tmp_path / name)
    answer = upload((tmp_path / name).read_bytes())
    assert (answer["samples"], answer["skipped"], list(answer["warnings"])) == (1100, 0, [])
    same_result(*answer["plateaus"], monitor.melts("a")[0])


def test_the_api_s_csv_reads_back_over_http(monitor):
    samples = monitor.http.get("/api/stations/a/samples", params={"channel": "pyrometer"}).content
    answer = monitor.http.post(
        "/api/analyze?threshold=0.99", content=samples, headers={"X-Requested-With": "meltwatch"}
    )
    (found,) = answer.raise_for_status().json()["plateaus"]
    assert found["temperature_K"] == pytest.approx(monitor.melts("a")[0]["temperature_K"], abs=1e-4)


def test_exported_results_keep_a_note_as_text(cli, monitor):
    (stored,) = monitor.melts("a")
    route, headers = f"/api/stations/a/plateaus/{stored['id']}", {"X-Requested-With": "meltwatch"}
    monitor.http.patch(route, json={"note": "=1+1, “ok”"}, headers=headers).raise_for_status()
    (row,) = csv.DictReader(io.StringIO(cli("export", "--data", monitor.data, "--station", "a", "--results").out))
    assert (float(row["temperature_K"]), row["too_short"], row["note"]) == (
        stored["temperature_K"],
        "true",
        "'=1+1, “ok”",
    )


def test_an_export_keeps_apart_what_a_stepped_clock_put_at_the_same_times(cli, monitor, tmp_path):
    faulty_K = np.where(TIME_S == 50, 9.9e37, MELT_K + 0.5)
    publish(monitor.mqtt_port, readings("b", T0 + TIME_S, MELT_K) + readings("b", T0 + 100.5 + TIME_S, faulty_K))
    wait_for(lambda: len(monitor.melts("b")) == 2 and monitor.stored("b") == 2200)
    for form in ("csv", "json"):
        answer = upload(cli("export", "--data", monitor.data, "--station", "b", "--format", form).out.encode())
        assert (answer["samples"], answer["skipped"]) == (2199, 1)
        for found, stored in zip(answer["plateaus"], monitor.melts("b"), strict=True):
            same_result(found, stored)


def test_past_a_limit_a_message_is_refused_and_the_other_stations_go_on(serve):
    limited = serve(config="[limits]\nmax_stations = 2\nmax_batch = 100\nmax_payload_bytes = 20000")
    first = [message for station in "abc" for message in readings(station, [T0], [3000.0])]
    too_much = [*readings("b", T0 + TIME_S[:101], MELT_K[:101], batch=101), ("meltwatch/b/pyrometer", "1" * 20_001)]
    publish(limited.mqtt_port, first + too_much + readings("a", [T0 + 1], [3000.1]))
    wait_for(lambda: limited.stored("a") == 2)
    reasons = " ".join(refusal["reason"] for refusal in limited.get("/api/diagnostics")["refusals"])
    assert all(f"limits.{key}" in reasons for key in ("max_stations", "max_batch", "max_payload_bytes"))
    assert (limited.get("/api/stations"), limited.stored("b")) == (["a", "b"], 1)
