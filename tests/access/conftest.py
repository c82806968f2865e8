import pytest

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
