"""Servers and accounts for the tests of access and delivery, all on loopback."""

import email
import email.policy
import functools
import json
import os
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import paho.mqtt.client as paho
import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from cryptography.hazmat.primitives import serialization

from meltwatch.service.web.access import users
from tests.support import ROOT, Process, find_program, free_port, listening, wait_for

DEPLOY = ROOT / "deploy"
PASSWORD = "eutectic plateau 3020"
BROKER_PASSWORD = "br0ker-Secret-77"


@functools.cache
def _password_hash():
    return users.hash_password(PASSWORD)


def add_accounts(data):
    """A user and a token for each role, all named after it. Returns the tokens' headers by role."""
    headers = {}
    with users.editing(data) as accounts:
        for role in ("viewer", "operator"):
            accounts.users[role] = users.User(role, _password_hash(), 0.0)
            headers[role] = {"Authorization": f"Bearer {accounts.add_token(role, role)}"}
    return headers


def replaced(text, changes):
    for old, new in changes.items():
        assert old in text, f"{old} is no longer in the deployed file"
        text = text.replace(old, str(new))
    return text


class DeployedMosquitto(Process):
    """deploy/mosquitto.conf and its ACL, with only the folders and the listeners' addresses changed."""

    def __init__(self, folder):
        self.certs = folder / "certs"
        self.certs.mkdir(parents=True)
        self.authority = trustme.CA()
        self.ca_file = self.certs / "ca.crt"
        self.authority.cert_pem.write_to_path(self.ca_file)
        self.issue("broker", "127.0.0.1")
        self.port, self.tls_port, self.certificate_port = free_port(), free_port(), free_port()
        (folder / "passwords").write_text("".join(f"{n}:{BROKER_PASSWORD}\n" for n in ("monitor", "observer", "f1")))
        subprocess.run([find_program("mosquitto_passwd"), "-U", folder / "passwords"], check=True)
        (folder / "mosquitto.acl").write_bytes((DEPLOY / "mosquitto.acl").read_bytes())
        changes = {
            "listener 1883 127.0.0.1\n": f"listener {self.port} 127.0.0.1\n",
            "listener 8883\n": f"listener {self.tls_port} 127.0.0.1\n",
            "listener 8884\n": f"listener {self.certificate_port} 127.0.0.1\n",
            "/etc/mosquitto": folder,
            "/var/lib/mosquitto": folder,
        }
        config = replaced((DEPLOY / "mosquitto.conf").read_text(), changes)
        assert all(line.endswith(" 127.0.0.1") for line in config.splitlines() if line.startswith("listener"))
        as_root = hasattr(os, "geteuid") and os.geteuid() == 0
        (folder / "mosquitto.conf").write_text(("user root\n" if as_root else "") + config)
        self.saved = folder / "mosquitto.db"
        super().__init__([find_program("mosquitto"), "-c", folder / "mosquitto.conf"], folder / "mosquitto.log")

    def ready(self):
        return listening(self.certificate_port)

    def issue(self, name, host="client.invalid", authority=None, key_password=None):
        """The paths of a new certificate with that common name, and of its key."""
        leaf = (authority or self.authority).issue_cert(host, common_name=name)
        cert_file, key_file = self.certs / f"{name}.crt", self.certs / f"{name}.key"
        leaf.cert_chain_pems[0].write_to_path(cert_file)
        key = leaf.private_key_pem.bytes()
        if key_password:
            key = serialization.load_pem_private_key(key, None).private_bytes(
                serialization.Encoding.PEM,
                serialization.PrivateFormat.PKCS8,
                serialization.BestAvailableEncryption(key_password.encode()),
            )
        key_file.write_bytes(key)
        return cert_file, key_file


class Peer:
    """An MQTT 3.1.1 client. With an id its session persists."""

    def __init__(self, port, user=None, topic=None, client_id="", acknowledge=True):
        self.messages, self.acknowledge = [], acknowledge
        self.client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, client_id, not client_id, reconnect_on_failure=False, manual_ack=True
        )
        if user:
            self.client.username_pw_set(user, BROKER_PASSWORD)
        subscribed = threading.Event()
        self.client.on_message = self._take
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        wait_for(self.client.is_connected, "the broker to accept the client")
        if topic:
            self.client.subscribe(topic, 1)
            wait_for(subscribed.is_set, "the subscription")

    def _take(self, client, _, message):
        self.messages.append(message)
        if self.acknowledge:
            client.ack(message.mid, message.qos)

    def send(self, topic, payloads, qos=1):
        sent = [self.client.publish(topic, p if isinstance(p, str | bytes) else json.dumps(p), qos) for p in payloads]
        wait_for(lambda: all(message.is_published() for message in sent), "the broker to take the messages")

    def until(self, payload):
        """Every payload so far, once that one has come."""
        wait_for(lambda: any(m.payload.decode() == payload for m in list(self.messages)), f"the message {payload:.20}")
        return [message.payload.decode() for message in self.messages]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()


class Webhook:
    """Takes Apprise's JSON. `answer(notice)` gives the status, and may block."""

    SECRET = "hook-Secret-4711"

    def __init__(self, answer=lambda notice: 200):
        self.taken, self.tried_s, self.answer = [], [], answer
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                notice = json.loads(self.rfile.read(int(self.headers["content-length"])))
                hook.tried_s.append(time.monotonic())
                status = hook.answer(notice)
                if status == 200:
                    hook.taken.append(notice)
                self.send_response(status)
                self.send_header("Location", "/moved")
                self.end_headers()
                self.wfile.write(self.path.encode())  # many a server quotes the request in its error

            def do_GET(self):
                self.send_response(200)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"json://127.0.0.1:{self._server.server_port}/{self.SECRET}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    @property
    def titles(self):
        return [notice["title"] for notice in self.taken]

    def close(self):
        self._server.shutdown()
        self._server.server_close()


class MailServer:
    SECRET = "mail-Secret-0815"

    def __init__(self):
        self.mails, self.recipients, port = [], [], free_port()
        self.url = f"mailto://lab:{self.SECRET}@127.0.0.1:{port}?from=monitor@lab.test&to=duty@lab.test"
        self._controller = Controller(
            self,
            "127.0.0.1",
            port,
            server_hostname="localhost",
            ready_timeout=60,
            auth_require_tls=False,
            authenticator=lambda *given: AuthResult(success=given[-1].password == self.SECRET.encode(), handled=False),
        )
        self._controller.start()

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("gone@"):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.recipients += envelope.rcpt_tos
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    @property
    def titles(self):
        return [mail["subject"] for mail in self.mails]

    def close(self):
        self._controller.stop()
