"""What a monitor and a bridge tell each other. Both messages use topics that the first release's ACL allows."""

import hashlib
from typing import Annotated, Literal

from msgspec import Meta, Struct

HEARTBEATS = "meltwatch-monitor/+/status"
REPORT_EVERY_S = 30.0
MOST_TROUBLES, LONGEST_TROUBLE = 10, 400


class Heartbeat(Struct):
    """With `stored` or `refused`, it is also a receipt for the messages that have those digests."""

    online: bool
    storing: bool = True
    confirms: bool = False  # the first release does not
    stored: list[str] = []
    refused: list[str] = []


class BridgeReport(Struct):
    """All that ails one channel's bridge now. It goes to the station's topic `measurement`."""

    action: Literal["report"]
    channel: Annotated[str, Meta(max_length=100)]
    troubles: Annotated[list[Annotated[str, Meta(max_length=LONGEST_TROUBLE)]], Meta(max_length=MOST_TROUBLES)]


def digest(topic: str, payload: bytes) -> str:
    return hashlib.blake2b(topic.encode() + b"\0" + payload, digest_size=8).hexdigest()
