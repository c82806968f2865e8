"""What has been released stays: the names that programs use, and the data that users have stored.

The files in `formats` are never edited. `released.json` only grows: `python -m tests.core.test_promises` adds to it.
"""

import inspect
import json
import shutil
import sqlite3
import typing
from contextlib import closing
from pathlib import Path
from unittest.mock import Mock

import msgspec
import pydantic
import pytest
import typer

import meltwatch
from meltwatch import model
from meltwatch.cli.main import build_app
from meltwatch.model import transfer, view
from meltwatch.model.scans import ScanSummary
from meltwatch.service.web import api, scans, transfers
from meltwatch.settings.bridge import BridgeSettings
from meltwatch.settings.config import Config
from meltwatch.store.database import DATABASE
from meltwatch.store.schema import STEPS
from tests.plateau.curves import near_cubic
from tests.support import Serve, publish, readings, run_cli, wait_for

HERE = Path(__file__).parent
RELEASED = HERE / "released.json"


def options(command, name):
    yield name
    yield from (f"{name} {flag}" for one in command.params for flag in one.opts if flag.startswith("-"))
    for word, inner in getattr(command, "commands", {}).items():
        yield from options(inner, f"{name} {word}")


def keys(kind, path):
    if isinstance(kind, type) and issubclass(kind, pydantic.BaseModel):
        for name, field in kind.model_fields.items():
            yield f"{path}.{field.alias or name}"
            yield from keys(field.annotation, f"{path}.{field.alias or name}")
    for inner in typing.get_args(kind):
        yield from keys(inner, path)


def public_names():
    structs = [
        kind for module in (model, transfer) for kind in vars(module).values() if hasattr(kind, "__struct_fields__")
    ]
    routers = [make(Mock()) for make in (api.monitor_routes, api.station_routes, scans.router, transfers.router)]
    return {
        *(f"meltwatch.{name}" for name in meltwatch.__all__),
        *(f"meltwatch.analyze({name})" for name in inspect.signature(meltwatch.analyze).parameters),
        *options(typer.main.get_command(build_app([])), "meltwatch"),
        *keys(Config, "config"),
        *keys(BridgeSettings, "bridge"),
        *(
            f"{kind.__name__}.{name}"
            for kind in (*structs, view.ChannelHealth, ScanSummary)
            for name in kind.__struct_fields__
        ),
        *(f"{method} {route.path}" for router in routers for route in router.routes for method in route.methods),
    }


def test_every_released_name_is_still_there():
    assert set(json.loads(RELEASED.read_text(encoding="utf-8"))) - public_names() == set()


def holds(found, wanted):
    """Everything that was there; fields may have been added."""
    if isinstance(wanted, dict):
        return all(key in found and holds(found[key], value) for key, value in wanted.items())
    if isinstance(wanted, list):
        return len(found) == len(wanted) and all(map(holds, found, wanted))
    return found == wanted


@pytest.mark.parametrize("version", range(1, len(STEPS) + 1))
def test_a_frozen_database_of_each_format_opens_whole(version, tmp_path):
    frozen, monitor = HERE / "formats" / str(version), Serve(tmp_path)
    shutil.copytree(frozen / "data", monitor.data)
    with monitor:
        for path, wanted in msgspec.json.decode((frozen / "answers.json").read_bytes()).items():
            answer = monitor.http.get(path).raise_for_status()
            found = answer.text if isinstance(wanted, str) else answer.json()
            # Newer alarms, such as no_data, stand before the stored ones.
            assert holds(found[-len(wanted) :] if "alarms" in path else found, wanted), path
        assert monitor.http.get("/api/stations/a/plateaus/1/report").status_code == 200
    assert "are whole" in run_cli("verify", "--data", monitor.data).stdout
    assert "tester" in run_cli("user", "list", "--data", monitor.data).stdout


def test_a_new_analysis_leaves_the_result_of_a_stream_that_had_fallen_silent(tmp_path):
    """Its samples are analysed again at each start, for they may yet go on."""
    cell, monitor = near_cubic(), Serve(tmp_path)
    melt = cell.read(1).cut(0, cell.melts[0].limits_s[3] + 50)
    with monitor:
        publish(monitor.mqtt_port, readings("a", 1.79e9 + melt.time_s, melt.temperature_K, batch=100))
        wait_for(lambda: monitor.melts("a"), "the result")
    with closing(sqlite3.connect(monitor.data / DATABASE)) as database, database:
        as_another_release = "UPDATE plateaus SET body = json_set(body, '$.temperature_K', 3020.5) WHERE tentative"
        assert database.execute(as_another_release).rowcount == 1
    with monitor:
        assert [melt["temperature_K"] for melt in monitor.melts("a")] == [3020.5]


if __name__ == "__main__":
    before = json.loads(RELEASED.read_text(encoding="utf-8")) if RELEASED.exists() else []
    RELEASED.write_text(json.dumps(sorted({*before, *public_names()}), indent=0) + "\n", encoding="utf-8")
