"""Broker addresses, secrets, and TLS against the deployed Mosquitto configuration."""

import asyncio

import paho.mqtt.client as paho
import pytest
import trustme
from pydantic import ValidationError

from meltwatch.errors import BrokerError, ConfigError
from meltwatch.ingest.connection import broker_from_url, client_options, connect
from meltwatch.settings.broker import BrokerSettings
from meltwatch.settings.secrets import read_secret
from tests.servers import BROKER_PASSWORD, Peer
from tests.support import free_port

TOPIC = "meltwatch/f1/pyrometer"


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("mqtt://lab.test", "mqtt://lab.test:1883"),
        ("mqtts://lab.test/", "mqtts://lab.test:8883"),
        ("lab.test:1999", "mqtt://lab.test:1999"),
        ("mqtt://[::1]:1999", "mqtt://[::1]:1999"),
    ],
)
def test_addresses(url, address):
    assert broker_from_url(url).address == address


def test_a_password_in_the_url_is_used_and_not_shown():
    settings = BrokerSettings(username="old", password_env="UNSET").with_url("mqtt://lab:s3cret%2F%40@lab.test")
    options = client_options(settings)
    assert (options["username"], options["password"]) == ("lab", "s3cret/@")
    assert "s3cret" not in f"{settings!r} {settings.url} {settings.address} {settings.model_dump_json()}"


@pytest.mark.parametrize(
    "url",
    [
        "",
        "http://u:s3cret@lab.test",
        "mqtt://u:s3cret@lab.test:port",
        "mqtt://u:s3cret",
        "mqtt://u:12/s3cret@lab.test",
        "mqtt://u:12?s3cret@lab.test",
        "mqtt://lab.test?password=s3cret",
        "mqtt://lab..test",
        "mqtt://lab.test?ca_file=ca.crt",
    ],
)
def test_a_bad_url_is_refused_without_being_quoted(url):
    with pytest.raises(ConfigError) as refusal:
        broker_from_url(url)
    with pytest.raises(ValidationError) as invalid:
        BrokerSettings(url=url)
    assert "s3cret" not in f"{refusal.value} {invalid.value}"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_secret_file_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "secret").write_bytes(" pä ss\r\n  \r\n".encode(encoding))
    assert read_secret("password", None, tmp_path / "secret") == " pä ss"


def test_a_secret_typed_where_its_name_belongs_is_not_quoted(tmp_path):
    for env, file in [("s3cret", None), (None, tmp_path / "s3cret")]:
        with pytest.raises(ConfigError, match="password_") as refusal:
            read_secret("password", env, file)
        assert "s3cret" not in str(refusal.value)


async def arrives(deployed, settings):
    with Peer(deployed.port, "monitor", TOPIC) as monitor:
        async with connect(settings) as client:
            await client.publish(TOPIC, "3020.4", qos=1)
        return monitor.until("3020.4") == ["3020.4"]


async def refusal(settings, **options):
    with pytest.raises(BrokerError) as raised:
        async with connect(settings, **options):
            pass
    return str(raised.value)


async def test_tls_with_a_password(deployed, monkeypatch):
    monkeypatch.setenv("MELTWATCH_BROKER_PASSWORD", BROKER_PASSWORD)
    where, trust = f"127.0.0.1:{deployed.tls_port}", f"?ca_file={deployed.ca_file}"
    assert await arrives(deployed, broker_from_url(f"mqtts://f1@{where}{trust}"))

    assert "needs a login" in await refusal(broker_from_url(f"mqtts://{where}{trust}"))
    wrong = await refusal(broker_from_url(f"mqtts://f1:s3cret@{where}{trust}"))
    assert "refused the login of f1" in wrong
    assert "s3cret" not in wrong
    assert "not trusted" in await refusal(broker_from_url(f"mqtts://f1@{where}"))
    assert "mismatch" in await refusal(broker_from_url(f"mqtts://f1@localhost:{deployed.tls_port}{trust}"))
    assert "mqtts://" in await refusal(broker_from_url(f"mqtt://f1@{where}"), timeout=1)


async def test_tls_with_a_client_certificate(deployed, tmp_path):
    common = {"url": f"mqtts://127.0.0.1:{deployed.certificate_port}", "ca_file": deployed.ca_file}
    cert_file, key_file = deployed.issue("f1", key_password="key-secret")
    (tmp_path / "key-password").write_text("key-secret\n")
    own = {"cert_file": cert_file, "key_file": key_file}
    assert await arrives(deployed, BrokerSettings(**common, **own, key_password_file=tmp_path / "key-password"))

    with pytest.raises(ConfigError, match="key_password_file"):
        client_options(BrokerSettings(**common, **own))
    assert "client certificate" in await refusal(BrokerSettings(**common), timeout=1)
    deployed.issue("f1", authority=trustme.CA())
    assert "client certificate" in await refusal(BrokerSettings(**common, **own), timeout=1)


async def test_no_broker_there():
    assert "cannot be reached" in await refusal(broker_from_url(f"mqtt://127.0.0.1:{free_port()}"))


async def test_a_socket_that_closes_while_connecting(mosquitto, monkeypatch):
    """paho looks at its socket, fetches the hook, and then passes whatever the socket has become."""
    hook = paho.Client.on_socket_register_write

    def closes_first(client):
        client._sock_close()
        return hook.fget(client)

    monkeypatch.setattr(paho.Client, "on_socket_register_write", property(closes_first, hook.fset))
    assert "did not accept" in await refusal(broker_from_url(mosquitto.url), timeout=0.5)


async def test_a_socket_that_closes_with_a_message_waiting(mosquitto):
    raised = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: raised.append(context))
    async with connect(broker_from_url(mosquitto.url)) as client:
        client._client.publish(TOPIC, "3020")
        client._client._loop_rc_handle(paho.MQTT_ERR_CONN_LOST)  # what paho does when a read fails
        await asyncio.sleep(0.05)
    assert not raised
