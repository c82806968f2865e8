"""`meltwatch import`, and the monitor that then starts on its folder."""

import numpy as np
import pytest

from tests.plateau.curves import lumped
from tests.radiometry.bench import diode_signal, melt_K, write_csv
from tests.support import Serve, publish, readings, wait_for

T0 = 1_790_000_000.0


def test_a_measured_log_is_stored_once_raises_no_alarm_and_teaches_the_forecast(cli, data, tmp_path):
    monitor = Serve(tmp_path, config="[stations.a.alarms]\nno_data_s = 0.5\n")
    command = ["import", data / "lp5-wc-c.txt", "--station", "a", "--data", monitor.data, "--cell", "WC-C"]
    assert "--date" in cli(*command, code=2).err
    assert "melt of 2019-05-07" in cli(*command, "--date", "2019-05-07", "--zone", "UTC").out
    assert "0 new samples, 0 new plateaus" in cli(*command, "--date", "2019-05-08").out
    with monitor:
        (melt,) = monitor.melts("a")
        assert melt["temperature_K"] == pytest.approx(3020.367, abs=0.01) and melt["too_short"]
        assert "Stop it, import, and start it again" in cli(*command, "--date", "2019-05-07", code=2).err
        assert monitor.get("/api/alarms", history=True) == []
        assert monitor.http.get(f"/api/stations/a/plateaus/{melt['id']}/report").text.count("<img") == 1

        text = monitor.http.get("/api/stations/a/samples").text.splitlines()
        time_s, value_K, _ = np.loadtxt(text, delimiter=",", skiprows=1).T
        kept, stored = time_s < np.mean(melt["limits_s"][::3]), monitor.stored("a")
        publish(monitor.mqtt_port, readings("a", time_s[kept] - time_s[0] + T0, value_K[kept] + 0.05))
        wait_for(lambda: monitor.stored("a") > stored + 0.9 * kept.sum(), "the samples")
        state = wait_for(lambda: (now := monitor.get("/api/stations/a"))["duration_range_s"] and now, "the forecast")
        assert state["duration_s"] == pytest.approx(melt["duration_s"], rel=0.03)
        assert state["poi_K"] == pytest.approx(melt["temperature_K"] + 0.05, abs=0.01)
    assert "are whole" in cli("verify", "--data", monitor.data).out


def test_old_logs_join_a_live_station_in_the_order_of_their_dates(cli, tmp_path):
    monitor, day = Serve(tmp_path), lumped().read(1)

    def log(name, start_s, rows=slice(None), by_K=0.0):
        return write_csv(tmp_path / name, "unix_time,T_K", start_s + day.time_s[rows], day.temperature_K[rows] + by_K)

    with monitor:
        publish(monitor.mqtt_port, readings("a", T0 + day.time_s, day.temperature_K))
        live = wait_for(lambda: len(found := monitor.get("/api/stations/a/plateaus") or []) == 2 and found, "both")
    store = ["--station", "a", "--data", monitor.data]
    files = [
        log("part.csv", T0 - 1e6, slice(1500), 0.1),
        log("whole.csv", T0 - 1e6, by_K=0.1),
        log("older.csv", T0 - 2e6, by_K=0.2),
    ]
    done = cli(
        "import", *files, log("live.csv", T0), log("other.csv", T0, by_K=1), *store, "--operator", "Day shift", code=2
    )
    assert "taken these samples live" in done.out and "other readings" in done.err and "1 of 5" in done.err
    with monitor:
        found = monitor.get("/api/stations/a/plateaus")
        assert found[4:] == live and [one["kind"] for one in found] == ["melt", "freeze"] * 3
        assert [one["identity"]["operator"] for one in found[::2]] == ["Day shift", "Day shift", None]
        assert monitor.stored("a") == 3 * len(day.time_s)
        assert monitor.get("/api/stations/a")["poi_K"] == live[0]["temperature_K"]
    assert cli("export", *store, "--results").out.count(",final,") == 6
    assert "are whole" in cli("verify", "--data", monitor.data).out


def test_a_photodiodes_log_is_drawn_with_the_settings_that_it_was_imported_with(cli, tmp_path):
    time_s, store = np.arange(1800.0), ["--station", "a", "--data", tmp_path / "data"]
    log = write_csv(tmp_path / "log.csv", "time_s,signal_A", time_s, diode_signal(melt_K(time_s)))
    done = cli("import", log, *store, "--date", "2020-01-01T10:00+00:00", "--cell", "WC-C", "--wavelength-nm", 650)
    assert "melt of 2020-01-01 10:09 UTC" in done.out and "<img" in cli("report", *store).out
