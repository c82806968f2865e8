"""A reply belongs to its query, and what is no reading is not stored as one."""

import contextlib
import itertools
import mimetypes
import os
import struct
import subprocess
import sys
import time

import pytest

from tests.ingest.bridge.parts import SerialInstrument, SocketInstrument, stored
from tests.ingest.bridge.test_instruments import controller, needs_terminal, values
from tests.support import MELTWATCH, free_port, wait_for

pytestmark = needs_terminal


@contextlib.contextmanager
def asked(kind, tmp_path, reply):
    """An instrument, and the bridge's options for it."""
    form = ["--query", "READ?", "--terminator", "lf"]
    if kind == "serial":
        with SerialInstrument(tmp_path / "tty", reply, b"\n") as instrument:
            yield ["--serial", instrument.path, *form]
    else:
        with SocketInstrument(reply, b"\n") as instrument:
            yield ["--visa", f"TCPIP::127.0.0.1::{instrument.port}::SOCKET", *form]


def check_times(monitor, station, asked_s, count):
    """Each reading is 2000 K and its query's number, and so names the time that it must have."""
    values(monitor, station, count)
    rows = stored(monitor, station)
    nearest = [min(range(len(asked_s)), key=lambda n: abs(asked_s[n] - t)) for t, _, _ in rows]
    assert nearest == [round(value) - 2000 for _, value, _ in rows]
    return nearest


@pytest.mark.parametrize("form", ["READ?\n{}", "{}\nOK", "OK\n{}", "{}\n0"])
@pytest.mark.parametrize("kind", ["serial", "socket"])
def test_an_echo_or_a_second_line(monitor, station, bridge, tmp_path, kind, form):
    asked_s = []

    def reply(_):
        asked_s.append(time.time())
        return form.format(1999 + len(asked_s))

    with asked(kind, tmp_path, reply) as options, bridge(*options, "--unit", "K", "--interval", 0.2):
        assert check_times(monitor, station, asked_s, 5)[:5] == list(range(5))
        if form.endswith("0"):
            wait_for(lambda: "numbers that it was not asked for" in monitor.notices(station))
        else:
            assert monitor.notices(station) == ""


@pytest.mark.parametrize("kind", ["serial", "socket"])
def test_a_reply_after_the_timeout_is_discarded(monitor, station, bridge, tmp_path, kind):
    asked_s = []

    def reply(_):
        asked_s.append(time.time())
        time.sleep(2.4 if len(asked_s) == 3 else 0.05)  # until after the port has been opened again
        return str(1999 + len(asked_s))

    with asked(kind, tmp_path, reply) as options, bridge(*options, "--unit", "K", "--interval", 0.2, "--timeout", 1):
        assert 2 not in check_times(monitor, station, asked_s, 6)


def test_a_meter_that_loses_its_set_up_between_two_queries(monitor, station, bridge, tmp_path):
    queries, meter = itertools.count(), {"zero check": True}

    def reply(command):
        if command == "SYST:ZCH OFF":
            meter["zero check"] = False
            return None
        meter["zero check"] |= next(queries) == 6
        return "+1.000000E-13A" if meter["zero check"] else "+1.000000E-06A"

    with asked("socket", tmp_path, reply) as options, bridge(*options, "--setup", "SYST:ZCH OFF", "--interval", 0.05):
        assert set(values(monitor, station, 12, "photodiode")) == {1e-6}
        wait_for(lambda: "had lost its set-up" in monitor.notices(station))


def test_torn_lines_are_left_out_and_a_true_change_is_not(monitor, station, bridge, tmp_path):
    with SerialInstrument(tmp_path / "tty") as pyrometer, bridge("--serial", pyrometer.path, "--unit", "K"):
        wait_for(lambda: pyrometer.send(b"2747.700\r\n") or monitor.stored(station) >= 4)
        with pytest.raises(OSError, match="lock"):
            pytest.importorskip("serial").Serial(str(pyrometer.path), exclusive=True)
        lines = ["247.631", "2747.702", "77.709", "2747.63", "2747.704", "700.0", "700.1", "700.2"]
        pyrometer.send("".join(f"{line}\r\n" for line in lines).encode())
        wait_for(lambda: "torn lines" in monitor.notices(station) and 700.2 in values(monitor, station, 1))
    assert [one for one in values(monitor, station, 1) if one != 2747.7] == [2747.702, 2747.704, 700.0, 700.1, 700.2]


def test_the_code_for_laser_on_is_no_temperature_in_fahrenheit(monitor, station, bridge, tmp_path):
    replies = itertools.cycle(["49770", "80000"])
    pyrometer = SerialInstrument(tmp_path / "tty", lambda _: next(replies))
    with pyrometer, bridge("--upp", pyrometer.path, "--unit", "F", "--interval", 0.05):
        values(monitor, station, 2)
    assert [(round(value, 2), flag) for _, value, flag in stored(monitor, station)[:2]] == [
        (3020.37, "0"),
        (80000, "1"),
    ]


def test_a_float_with_its_words_the_other_way_round(monitor, station, bridge, tmp_path):
    port, (high, low) = free_port(), struct.unpack(">2H", struct.pack(">f", 2767.0))
    keys = 'unit = "C"\nregister_format = "float32"\ninterval_s = 0.1'
    (tmp_path / "bench.toml").write_text(f'[[instrument]]\nmodbus = "127.0.0.1:{port}"\n{keys}')
    with controller(port, [0, low, high], []), bridge("--config", tmp_path / "bench.toml"):
        wait_for(lambda: "float32_swapped" in monitor.notices(station))
    assert monitor.stored(station, "furnace") == 0


def test_a_meter_of_any_quantity_is_a_sensor(monitor, station, bridge, tmp_path):
    with asked("socket", tmp_path, lambda _: "1.50") as options, bridge(*options, "--sensor", "água", "--unit", "m³/h"):
        assert values(monitor, station, 1, "sensor/água")[0] == 1.5
    assert monitor.get(f"/api/stations/{station}")["sensors"]["água"]["unit"] == "m³/h"


@contextlib.contextmanager
def on_paused_console(command, folder):
    """As after Ctrl-S: the terminal takes nothing."""
    import termios

    near, far = os.openpty()
    termios.tcflow(far, termios.TCOOFF)
    with subprocess.Popen(list(map(str, command)), stdout=far, stderr=far, cwd=folder) as process:
        try:
            yield process
            process.terminate()
            assert process.wait(20) == 0
        finally:
            process.kill()
            os.close(near)
            os.close(far)


def test_paused_consoles_hold_up_neither_bridge_nor_monitor(webhook, tmp_path):
    hook, mqtt_port = webhook(), free_port()
    config = (
        f'[[notify.target]]\nname = "hook"\nurl = "{hook.url}"\n[stations.furnace.alarms]\nmax_temperature_K = 2014'
    )
    (tmp_path / "meltwatch.toml").write_text(config)
    serve = [*MELTWATCH, "serve", "--config", "meltwatch.toml", "--port", free_port(), "--mqtt-port", mqtt_port]
    readings = itertools.count(2000)
    with asked("socket", tmp_path, lambda _: str(next(readings))) as options, on_paused_console(serve, tmp_path):
        bridge = [*MELTWATCH, "bridge", "--broker", f"127.0.0.1:{mqtt_port}", *options, "--unit", "K"]
        with on_paused_console([*bridge, "--interval", 0.05], tmp_path):
            wait_for(lambda: "[Meltwatch furnace] CRITICAL: over temperature" in hook.titles)


def test_a_pattern_reaches_the_bridge_unexpanded_on_windows(cli, tmp_path, monkeypatch):
    """Typer goes by `os.name`, which only its own module sees changed here."""
    import typer.core

    from meltwatch.cli import bridge

    (tmp_path / "a.txt").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(typer.core, "os", type(sys)("os"))
    vars(typer.core.os).update(vars(os), name="nt")
    monkeypatch.setattr(bridge, "run_bridge", lambda settings, _: print(settings.instrument[0].follow.name))
    assert cli("bridge", "--follow", "*.txt").out == "*.txt\n"


def test_scripts_keep_their_type_whatever_the_registry_says():
    from unittest.mock import Mock

    from fastapi import FastAPI
    from fastapi.testclient import TestClient

    from meltwatch_dashboard import mount

    mimetypes.add_type("text/plain", ".js")
    mount(app := FastAPI(), Mock())
    assert TestClient(app).get("/assets/push.js").headers["content-type"].startswith("text/javascript")
