"""What a notification says, and handing it to Apprise with no secret coming back out."""

import asyncio
import copy
import logging
import re
import threading
from concurrent.futures import Future
from datetime import UTC, datetime
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import quote

from meltwatch.errors import ConfigError
from meltwatch.model import AlarmChange, Event
from meltwatch.model.samples import sensor_name
from meltwatch.settings.notify import TargetSettings

News: TypeAlias = AlarmChange | Event

# Apprise waits 4 s. A receiver that is merely slow would get the message again with every retry.
_ANSWER_TIMEOUT_S = 30.0
# Apprise's own words may quote the URL, so they only choose among these.
_CAUSES = (
    (r"CERTIFICATE_VERIFY_FAILED", "its certificate is not trusted"),
    (r"\(53[045],|AUTH extension", "it refused the login"),
    (r"\[SSL|STARTTLS", "TLS could not be set up; check the scheme and the port"),
    (r"Connection refused|actively refused", "it refused the connection"),
    (r"Name or service not known|name resolution|getaddrinfo|nodename nor", "its host name is not known"),
    (r"timed out", "it did not answer in time"),
    (r"Sending email to .* failed", "the mail server refused the message or a recipient"),
    (r"[Cc]onnection error", "the connection failed"),
)


class Notice(NamedTuple):
    title: str
    body: str
    kind: str  # Apprise's: info, success, warning or failure


def _line(text: str) -> str:
    """Text from a user or a sender cannot start a line of its own, in the body or among a mail's headers."""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())


def _moment(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).astimezone().isoformat(" ", "seconds")


def _address(link: str | None, station: str | None) -> list[str]:
    return [f"{link}/" if station is None else f"{link}/?station={quote(station, safe='')}"] if link else []


def notice_of(change: News, link: str | None) -> Notice:
    if isinstance(change, Event):
        lines = [change.text, f"Time: {_moment(change.t)}", *_address(link, change.station)]
        title = f"[Meltwatch {change.station}] {change.name or change.text.removesuffix('.')}"
        return Notice(_line(title), "\n".join(map(_line, lines)), "info")
    alarm = change.alarm
    urgent = change.change in ("raised", "reminder", "unshelved")
    state = {"raised": alarm.severity.upper(), "reminder": f"Still {alarm.severity.upper()}"}
    where = "Meltwatch" if alarm.station is None else f"Meltwatch {alarm.station}"
    what = " ".join("POI" if word == "poi" else word for word in alarm.name.split("_"))
    what += f" ({sensor_name(alarm.subject) or alarm.subject})" if alarm.subject else ""
    title = f"[{where}] {state.get(change.change, change.change.capitalize())}: {what}"
    lines = [f"This has cleared: {alarm.message}" if change.change == "cleared" else alarm.message]
    if urgent and alarm.advice:
        lines.append(f"What to do: {alarm.advice}")
    lines.append(f"Raised: {_moment(alarm.raised_s)}")
    if alarm.cleared_s is not None:
        lines.append(f"Cleared: {_moment(alarm.cleared_s)}")
    if alarm.acknowledged_s is not None:
        comment = f": {alarm.comment}" if alarm.comment else ""
        lines.append(f"Acknowledged: {_moment(alarm.acknowledged_s)} by {alarm.acknowledged_by}{comment}")
    elif change.change == "reminder":
        lines.append("No one has acknowledged it.")
    lines += _address(link, alarm.station)
    if urgent:
        kind = "failure" if alarm.severity == "critical" else "warning"
    else:
        kind = "success" if change.change == "cleared" else "info"
    return Notice(_line(title), "\n".join(map(_line, lines)), kind)


def trial_notice(link: str | None) -> Notice:
    body = "This is a test. Alarms will reach you this way."
    return Notice("[Meltwatch] Test", f"{body}\n{link}/" if link else body, "info")


def senders(target: TargetSettings) -> list["Sender"]:
    """One for each of its recipients, so that a retry for one does not reach the others again."""
    import apprise

    # Its log quotes URLs and payloads. So does urllib3's, with the path, which is many a webhook's secret.
    for name in ("apprise", "urllib3"):
        logging.getLogger(name).propagate = False
    logging.getLogger("apprise").setLevel(logging.DEBUG)  # only at this level does it say why a connection failed
    # With no image addresses, a message makes no chat client fetch from the internet.
    asset = apprise.AppriseAsset(
        app_id="Meltwatch", app_desc="Meltwatch", app_url="", image_url_mask="", image_url_logo=""
    )
    url = target.read_url()
    service: Any = None if "\n" in url else apprise.Apprise.instantiate(url, asset=asset)
    if service is None:
        raise ConfigError(
            f"[[notify.target]] {target.name}: Apprise cannot use its URL. Give one URL, such as "
            "mailtos://USER:PASSWORD@HOST?from=ADDRESS&to=ADDRESS, with any / @ ? # in a password percent-encoded."
        )
    for key, name in (("rto", "socket_read_timeout"), ("cto", "socket_connect_timeout")):  # mail goes by the second
        if not re.search(rf"[?&]{key}=", url):
            setattr(service, name, _ANSWER_TIMEOUT_S)
    if not re.search(r"[?&]redirect=", url):
        service.redirects = False  # following one turns the POST into an empty GET, which counts as sent
    return [Sender(apprise.Apprise(one, asset=asset)) for one in _for_each_recipient(service)]


def _for_each_recipient(service: Any) -> list[Any]:
    recipients = getattr(service, "targets", None)
    if not isinstance(recipients, list):
        return [service]
    if service.service_name == "E-Mail":  # a copy would go out once for each recipient, and fail in silence
        recipients = [*recipients, *((False, address) for address in sorted(service.cc | service.bcc))]
        service.cc, service.bcc = set(), set()
    copies = [copy.copy(service) for _ in recipients]
    for one, recipient in zip(copies, recipients, strict=True):
        one.targets = [recipient]
    return copies if len(copies) > 1 else [service]


class Sender:
    def __init__(self, apprise: Any) -> None:
        self._apprise = apprise
        self._one_at_a_time = asyncio.Lock()

    async def send(self, notice: Notice) -> str | None:
        """None if the target took it, or else why not."""
        outcome: Future[str | None] = Future()
        outcome.set_running_or_notify_cancel()
        async with self._one_at_a_time:
            # Not the loop's pool: a target that hangs must hold up neither the store's threads nor the exit.
            threading.Thread(target=lambda: outcome.set_result(self._send(notice)), daemon=True).start()
            return await asyncio.wrap_future(outcome)

    def _send(self, notice: Notice) -> str | None:
        try:
            # Declared as text, it is escaped for the targets that take HTML or Markdown.
            with self._apprise.notify(
                notice.body, notice.title, notice.kind, body_format="text", log_level=logging.DEBUG
            ) as result:
                if result:
                    return None
                said = "timed out" if result.timeout_count else "\n".join(entry.message for entry in result.logs())
        except Exception as error:  # any of a hundred plugins
            return f"Apprise failed with {type(error).__name__}"
        if re.search(r"error=30\d\b", said):
            return "it answered with a redirection; give the address that it leads to"
        if status := re.search(r"error=([1-5]\d\d)\b", said):
            return f"it answered with HTTP status {status[1]}"
        return next((cause for sign, cause in _CAUSES if re.search(sign, said)), "it did not take the message")
