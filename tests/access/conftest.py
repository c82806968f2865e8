from contextlib import closing

import pytest

from tests.access.deployed import Site
from tests.access.parts import DeployedMosquitto, MailServer, Webhook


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
