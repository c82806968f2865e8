"""From readings on the broker to a mail server and a webhook receiver, through the running monitor."""

import itertools
import sqlite3
from contextlib import closing

import pytest

from meltwatch.store.database import DATABASE
from tests.deploy.site import TARGETS, stored_rows
from tests.servers import MailServer, Webhook
from tests.support import Mosquitto, Serve, free_port, publish, readings, run_cli, wait_for

NAME = "Ofen (2)"
CONFIG = f"""
[notify]
retry_s = 0.05
max_retry_s = 0.2
repeat_s = {{repeat_s}}
{TARGETS}
[stations."{NAME}".alarms]
max_temperature_K = 3000
no_data_s = 3600
"""
RAISED, STILL, CLEARED = (
    f"[Meltwatch {NAME}] {state}: over temperature" for state in ("CRITICAL", "Still CRITICAL", "Cleared")
)
FAILED = "[Meltwatch] WARNING: notification failed (hook)"


class Lab(Serve):
    def __init__(self, folder, broker, mail, hook):
        super().__init__(folder, broker.url, CONFIG.format(repeat_s=0), env={"DUTY_MAIL": mail.url})
        (folder / "hook-url").write_text(hook.url)
        self.mail, self.hook, self._clock_s = mail, hook, itertools.count(1_790_000_000)

    def read(self, temperature_K):
        time_s = [next(self._clock_s) for _ in range(30)]
        publish(self.mqtt_port, readings(NAME, time_s, [temperature_K + t % 7 / 100 for t in time_s]))

    def settle(self):
        wait_for(lambda: not stored_rows(self, "SELECT * FROM outbox"), "the outbox to empty")

    def told(self, title):
        wait_for(lambda: title in self.mail.titles and title in self.hook.titles, title)
        self.settle()

    def crash(self):
        self.kill()
        self.start()


@pytest.fixture(scope="module")
def shared_lab(needs_mosquitto, tmp_path_factory):
    with (
        Mosquitto(tmp_path_factory.mktemp("broker")) as broker,
        closing(MailServer()) as mail,
        closing(Webhook()) as hook,
        Lab(tmp_path_factory.mktemp("lab"), broker, mail, hook) as lab,
    ):
        yield lab


@pytest.fixture
def lab(shared_lab):
    lab = shared_lab
    for received in (lab.mail.mails, lab.hook.taken, lab.hook.tried_s):
        received.clear()
    lab.hook.answer = lambda _: 200
    yield lab
    assert not any(word in lab.log() for word in ("Traceback", lab.mail.SECRET, lab.hook.SECRET)), lab.log()


def test_one_incident_is_told_once_over_a_failing_target_and_two_kills(lab):
    lab.hook.answer = lambda _: 503
    lab.read(3050)
    wait_for(lambda: len(lab.hook.tried_s) >= 3, "retries")
    wait_for(lambda: FAILED in lab.mail.titles, "the other target to be told")
    wait_for(lambda: stored_rows(lab, "SELECT served FROM outbox") == [('["mail"]',)], "the mail to be recorded")
    assert lab.get("/api/diagnostics")["notifications_failing"] == {"hook": "it answered with HTTP status 503"}
    lab.kill()
    lab.hook.answer = lambda _: 200
    lab.start()
    wait_for(lambda: len(lab.mail.titles) == 3, "the other target to be told that it works again")
    lab.told(RAISED)
    lab.read(3050)
    lab.kill()
    lab.read(2900)  # it ends while the monitor is away
    lab.start()
    lab.told(CLEARED)
    assert lab.hook.titles == [RAISED, CLEARED]
    assert lab.mail.titles == [RAISED, FAILED, FAILED.replace("WARNING", "Cleared"), CLEARED]
    assert len(lab.alarms("over_temperature", history=True)) == 1
    assert "What to do: Check the furnace at once." in lab.mail.mails[0].get_content()


def test_a_locked_database_is_reported_while_it_is_locked(lab):
    failed, mended = "[Meltwatch] CRITICAL: storage failed", "[Meltwatch] Cleared: storage failed"
    with closing(sqlite3.connect(lab.data / DATABASE, timeout=30)) as other:
        other.execute("BEGIN IMMEDIATE")
        lab.read(2900)
        wait_for(lambda: lab.mail.titles and lab.hook.titles, "the alarm")
        assert lab.mail.titles == lab.hook.titles == [failed]
    lab.told(mended)
    assert lab.mail.titles == lab.hook.titles == [failed, mended]


def test_the_test_route_answers_for_each_target(lab):
    lab.hook.answer = lambda _: 404
    assert lab.http.post("/api/notifications/test").json() == [
        {"target": "mail", "sent": True, "error": None},
        {"target": "hook", "sent": False, "error": "it answered with HTTP status 404"},
    ]
    assert (lab.mail.titles, len(lab.hook.tried_s)) == (["[Meltwatch] Test"], 1)


def test_reminders_go_on_until_it_is_acknowledged_and_the_comment_stays_text(lab):
    lab.stop()
    (lab.log_path.parent / "meltwatch.toml").write_text(CONFIG.format(repeat_s=0.5))
    lab.start()
    lab.read(3050)
    wait_for(lambda: lab.mail.titles.count(STILL) >= 2 and lab.hook.titles.count(STILL) >= 2, "two reminders")
    comment = '<img src=x onerror="alert(1)"> ± 5 mK\r\nBcc: other@lab.test'
    alarm_id = lab.alarms("over_temperature")[0]["id"]
    lab.http.post(f"/api/alarms/{alarm_id}/acknowledge", json={"comment": comment}).raise_for_status()
    lab.settle()
    so_far = lab.mail.titles
    lab.read(2900)
    lab.told(CLEARED)  # 3 s later: time for several reminders
    assert so_far == [RAISED] + [STILL] * (len(so_far) - 1)
    assert lab.mail.titles == [*so_far, CLEARED]
    last = lab.mail.mails[-1]
    assert (last.get_content_type(), set(lab.mail.recipients)) == ("text/plain", {"duty@lab.test"})
    assert 'by local: <img src=x onerror="alert(1)"> ± 5 mK Bcc: other@lab.test' in last.get_content()


def test_a_target_that_cannot_be_used_stops_the_start(tmp_path):
    (tmp_path / "meltwatch.toml").write_text('[[notify.target]]\nname = "duty"\nurl = "nothing://s3cret@127.0.0.1"')
    ports = ["--port", free_port(), "--mqtt-port", free_port()]
    result = run_cli("serve", "--config", "meltwatch.toml", *ports, cwd=tmp_path)
    assert result.returncode == 2 and "duty: Apprise cannot use" in result.stderr
    assert "s3cret" not in result.stderr and "Traceback" not in result.stderr


@pytest.mark.parametrize("status", [301, 302])
def test_a_redirected_webhook_is_failing(serve, webhook, status):
    hook = webhook(lambda _: status)
    monitor = serve(config=f'[[notify.target]]\nname = "hook"\nurl = "{hook.url}"')
    (result,) = monitor.http.post("/api/notifications/test").json()
    assert not result["sent"] and "redirection" in result["error"]


@pytest.mark.parametrize("others", [",gone@lab.test", "&cc=gone@lab.test"])
def test_a_recipient_who_is_gone_costs_the_other_nothing(serve, mail, others):
    config = CONFIG.format(repeat_s=0).replace(TARGETS, f'[[notify.target]]\nname = "duty"\nurl = "{mail.url}{others}"')
    monitor = serve(config=config)
    publish(monitor.mqtt_port, readings(NAME, range(1_790_000_000, 1_790_000_005), [3050] * 5))
    (alarm,) = wait_for(lambda: monitor.alarms("notification_failed"))
    assert "duty, recipient 2: the mail server refused" in alarm["message"]
    publish(monitor.mqtt_port, readings(NAME, range(1_790_000_005, 1_790_000_010), [2990] * 5))
    wait_for(lambda: CLEARED in mail.titles)
    assert mail.titles == [RAISED, FAILED.replace("hook", "duty, recipient 2"), CLEARED]
