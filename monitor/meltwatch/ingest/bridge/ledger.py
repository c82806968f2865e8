"""Which readings go out next, and which of the messages sent still lack a receipt. No I/O.

A page goes out only when the one before has its receipts. So readings reach the store in order: any that overtook a
lost message would look like a fault of the clock. A topic that gets no receipt is stalled, so that it holds up no
other. Only its oldest reading goes out, again and again, until a receipt comes. Then the sending starts over.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

PAGE = 500  # readings
_LEAST_PAGE = 4
_BEFORE_GROWING = 20  # messages must be stored before a page that has shrunk is tried larger again
_WARIER = 8  # times as many, after each such try that fails: then the broker has a size limit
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
        self._stored, self._before_growing, self._has_grown = 0, _BEFORE_GROWING, False

    @property
    def is_waiting(self) -> bool:
        return bool(self._awaited)

    def start_over(self, from_id: int = 0) -> None:
        self.through_id = from_id
        self._give_up(list(self._awaited))

    def expect(self, digest: str, sent: Sent) -> None:
        (self._overdue if sent.topic in self.stalled else self._awaited)[digest] = sent

    def shrink(self, readings: int) -> None:
        """A message of so many has failed, and a broker does not say if that was for its size."""
        if readings > _LEAST_PAGE:
            self.page = max(min(readings // 4, self.page), _LEAST_PAGE)
            self._before_growing *= _WARIER if self._has_grown else 1
            self._stored, self._has_grown = 0, False

    def rest(self) -> None:
        """There is nothing to send."""
        if not (self._awaited or self.stalled):
            self.page, self._before_growing, self._has_grown = PAGE, _BEFORE_GROWING, False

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
        again = False
        for digest, is_stored in [*((one, False) for one in refused), *((one, True) for one in stored)]:
            if sent := self._awaited.pop(digest, None) or self._overdue.pop(digest, None):
                again |= self.stalled.pop(sent.topic, None) is not None
                if is_stored:
                    confirmed += sent.ids
                    self.refused.discard(sent.topic)
                    self._grow()
                else:  # perhaps for its size, or for one of its readings
                    again |= len(sent.ids) > _LEAST_PAGE
                    self.shrink(len(sent.ids))
                    self.refused.add(sent.topic)
        if again:
            self.start_over()
        return confirmed

    def _grow(self) -> None:
        """Or small pages would never catch up with a quick instrument, after an outage that was not about size."""
        self._stored += 1
        if self.page < PAGE and self._stored >= self._before_growing:
            self.page, self._stored, self._has_grown = min(4 * self.page, PAGE), 0, True

    def _give_up(self, digests: Iterable[str]) -> None:
        self._overdue |= {digest: self._awaited.pop(digest) for digest in digests}
        self._overdue = dict(list(self._overdue.items())[-_REMEMBERED:])
