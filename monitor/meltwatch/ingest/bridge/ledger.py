"""Which readings go out next, and which of the messages sent still lack a receipt. No I/O.

A topic whose oldest message gets no receipt is stalled: only its oldest reading goes out, again and again, until one
comes. Then the sending starts over. So readings reach the store in order, and one denied topic holds up no other.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

PAGE = 500  # readings
_LEAST_PAGE = 4
_MOST_UNCONFIRMED = 10_000  # readings: a backlog must not outrun the monitor, for a broker's queue has an end
_OVERDUE_S = 5.0  # a monitor confirms within half a second
_REMEMBERED = 2000  # overdue messages, whose receipts may still come


class Sent(NamedTuple):
    topic: str
    ids: Sequence[int]
    at_s: float


class Ledger:
    def __init__(self) -> None:
        self.through_id = 0  # the spool has been gone through up to here
        self.page = PAGE
        self.stalled: dict[str, float] = {}  # since when, by topic
        self.refused: set[str] = set()  # topics whose latest message the monitor refused
        self._awaited: dict[str, Sent] = {}  # by digest, oldest first
        self._overdue: dict[str, Sent] = {}

    @property
    def has_room(self) -> bool:
        return sum(len(sent.ids) for sent in self._awaited.values()) < _MOST_UNCONFIRMED

    def start_over(self, from_id: int = 0) -> None:
        self.through_id = from_id
        self._give_up(list(self._awaited))

    def expect(self, digest: str, sent: Sent) -> None:
        (self._overdue if sent.topic in self.stalled else self._awaited)[digest] = sent

    def shrink(self, readings: int) -> None:
        """A message of so many has failed, and a broker does not say if that was for its size."""
        if readings > _LEAST_PAGE:
            self.page = max(min(readings // 4, self.page), _LEAST_PAGE)

    def rest(self) -> None:
        """There is nothing to send."""
        if not (self._awaited or self.stalled):
            self.page = PAGE

    def notice_overdue(self, now_s: float) -> None:
        late = [sent for sent in self._awaited.values() if now_s - sent.at_s > _OVERDUE_S]
        for sent in late:
            self.stalled.setdefault(sent.topic, sent.at_s)
            self.shrink(len(sent.ids))
        if late:
            self._give_up([key for key, sent in self._awaited.items() if sent.topic in self.stalled])

    def take_receipt(self, stored: Iterable[str], refused: Iterable[str]) -> list[int]:
        """Returns the ids of the readings that are stored. Refused ones stay in the spool, and the sending goes on."""
        confirmed: list[int] = []
        newest_s: dict[str, float] = {}
        again = False
        for digest, is_stored in [*((one, False) for one in refused), *((one, True) for one in stored)]:
            if sent := self._awaited.pop(digest, None) or self._overdue.pop(digest, None):
                newest_s[sent.topic] = max(sent.at_s, newest_s.get(sent.topic, sent.at_s))
                again |= self.stalled.pop(sent.topic, None) is not None
                if is_stored:
                    confirmed += sent.ids
                    self.refused.discard(sent.topic)
                else:  # perhaps for its size, or for one of its readings
                    again |= len(sent.ids) > _LEAST_PAGE
                    self.shrink(len(sent.ids))
                    self.refused.add(sent.topic)
        # MQTT keeps the order, so a message that a later one has overtaken is lost.
        overtaken = [sent for sent in self._awaited.values() if sent.at_s < newest_s.get(sent.topic, sent.at_s)]
        for sent in overtaken:
            self.shrink(len(sent.ids))
        if again or overtaken:
            self.start_over()
        return confirmed

    def _give_up(self, digests: Iterable[str]) -> None:
        self._overdue |= {digest: self._awaited.pop(digest) for digest in digests}
        self._overdue = dict(list(self._overdue.items())[-_REMEMBERED:])
