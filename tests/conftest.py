import gc
import os
import sys
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from meltwatch.cli.main import main
from tests.deploy.site import Site
from tests.servers import DeployedMosquitto, MailServer, Webhook
from tests.support import CHROMIUM_FLAGS, Mosquitto, Process, Serve, find_chromium, find_program

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("seeded")
Process.may_fork = os.name == "posix"


def pytest_collection_modifyitems(items):
    """Files that wait for servers take turns with files that compute, so that neither kind is left for the end."""
    files = list(dict.fromkeys(item.path for item in items))
    waiting = [path for path in files if {"service", "dashboard", "bridge", "deploy", "core"} & set(path.parts[-3:-1])]
    computing = [path for path in files if path not in waiting]
    place = {path: index / len(waiting) * 0.8 for index, path in enumerate(waiting)}
    place |= {path: index / len(computing) for index, path in enumerate(computing)}
    items.sort(key=lambda item: place[item.path])


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk through every imported module


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """In CI a skip fails, except for want of the measured logs where no folder of them is named."""
    report = yield
    excused = "data" in getattr(item, "fixturenames", ()) and not os.environ.get("MELTWATCH_TEST_DATA")
    if report.skipped and os.environ.get("CI") and not excused:
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data():
    """The folder of logs with known results."""
    folder = os.environ.get("MELTWATCH_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("MELTWATCH_TEST_DATA does not name the folder of measured logs")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def needs_mosquitto():
    if not find_program("mosquitto"):
        pytest.skip("Mosquitto is not installed")


@pytest.fixture
def mosquitto(needs_mosquitto, tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        yield broker


@pytest.fixture
def serve(tmp_path):
    """Starts monitors, with the arguments of `Serve`, and stops them afterwards."""
    started = []

    def start(*arguments, **options):
        started.append(Serve(tmp_path / f"monitor{len(started)}", *arguments, **options))
        return started[-1].start()

    yield start
    for monitor in started:
        monitor.stop()
    for monitor in started:
        assert "Traceback" not in monitor.log(), monitor.log()


# Not for the whole session: Playwright's loop would stand in the way of asyncio tests.
@pytest.fixture(scope="module")
def browser():
    if not find_chromium():
        pytest.skip("Chromium is not installed: put it on PATH, or name it in MELTWATCH_CHROMIUM")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=find_chromium(), args=CHROMIUM_FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser):
    context = browser.new_context(viewport={"width": 1440, "height": 900})
    context.set_default_timeout(60_000)
    yield context.new_page()
    context.close()


@pytest.fixture
def deployed(needs_mosquitto, tmp_path):
    with DeployedMosquitto(tmp_path / "mosquitto") as broker:
        yield broker


@pytest.fixture
def webhook():
    """Starts receivers."""
    started = []

    def start(*arguments):
        started.append(Webhook(*arguments))
        return started[-1]

    yield start
    for hook in started:
        hook.close()


@pytest.fixture
def mail():
    server = MailServer()
    yield server
    server.close()


@pytest.fixture(scope="session")
def site(needs_mosquitto, tmp_path_factory):
    with (
        DeployedMosquitto(tmp_path_factory.mktemp("mosquitto")) as broker,
        closing(MailServer()) as mail,
        closing(Webhook()) as hook,
        Site(tmp_path_factory.mktemp("site"), broker, mail, hook) as monitor,
    ):
        monitor.play()
        yield monitor
    assert "Traceback" not in monitor.log(), monitor.log()


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command in this process, which saves a second of imports each time, and checks its exit code."""

    def run(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["meltwatch", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        outcome = Outcome(stopped.value.code, *capsys.readouterr())
        assert outcome.code == code, outcome.err
        return outcome

    return run
