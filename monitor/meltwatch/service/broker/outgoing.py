"""Results on their way to the broker. No I/O.

A broker acknowledges what its ACL denies. So the monitor reads its own topics, and a result counts as published when
it has come back. One that has not is sent again, but only once something else of its station has: if nothing ever
does, the ACL may only keep the monitor from reading, and the others must not get the result again and again.
"""

import math
from collections import defaultdict, deque
from dataclasses import dataclass

from meltwatch.model import Plateau

ECHOES = "meltwatch/+/out/+"
PROBE = "meltwatch/-/out/echo"  # for a monitor that has no station yet. No station can have that name
_AGAIN_S = 5.0
_OVERDUE_S = 10.0
_BREAKS = 3  # a message that ends the connection so often is too large for the broker
_AFTER_BREAKS_S = 300.0
_MOST_LETTERS = 10_000


@dataclass
class Letter:
    topic: str
    payload: bytes
    plateau: Plateau | None = None
    first_s: float = math.inf
    sent_s: float = -math.inf
    breaks: int = 0  # attempts since the broker last took it


def _station(topic: str) -> str:
    return topic.split("/")[1]


class Outgoing:
    def __init__(self, expects_echo: bool) -> None:
        self.expects_echo = expects_echo
        self.published: list[Plateau] = []  # for the store to note
        self._letters: dict[tuple[str, bytes], Letter] = {}
        self._states: dict[str, deque[int]] = defaultdict(lambda: deque(maxlen=200))  # hashes of those sent
        self._unanswered_s: dict[str, float] = {}  # since when, by topic
        self._heard_s: dict[str, float] = defaultdict(lambda: -math.inf)

    def add(self, letter: Letter) -> None:
        if len(self._letters) >= _MOST_LETTERS:  # a plateau is still in the store
            del self._letters[next(iter(self._letters))]
        self._letters.setdefault((letter.topic, letter.payload), letter)

    def due(self, now_s: float) -> list[Letter]:
        return [letter for letter in self._letters.values() if self._is_due(letter, now_s)]

    def _is_due(self, letter: Letter, now_s: float) -> bool:
        if letter.breaks:
            return letter.breaks < _BREAKS or now_s - letter.sent_s > _AFTER_BREAKS_S
        return self._heard_s[_station(letter.topic)] >= letter.sent_s + _AGAIN_S

    def sending(self, letter: Letter, now_s: float) -> None:
        letter.first_s, letter.sent_s, letter.breaks = min(now_s, letter.first_s), now_s, letter.breaks + 1

    def taken(self, letter: Letter) -> None:
        letter.breaks = 0
        if not (self.expects_echo and letter.topic.startswith("meltwatch/")):
            self._done(letter.topic, letter.payload)

    def state_sent(self, topic: str, payload: bytes, now_s: float) -> None:
        if self.expects_echo:
            self._states[topic].append(hash(payload))
            self._unanswered_s.setdefault(topic, now_s)

    def heard(self, topic: str, payload: bytes, now_s: float) -> None:
        if hash(payload) in self._states.get(topic, ()):
            self._unanswered_s.pop(topic, None)
            self._heard_s[_station(topic)] = now_s
        self._done(topic, payload)

    def forget(self, topic: str | None = None) -> None:
        """What was asked on that topic, or on any, will not be answered."""
        self._unanswered_s = {key: at_s for key, at_s in self._unanswered_s.items() if topic not in (None, key)}

    def unanswered(self, now_s: float, for_s: float = _OVERDUE_S) -> list[str]:
        """Topics."""
        asked = [*self._unanswered_s.items(), *((one.topic, one.first_s) for one in self._letters.values())]
        return sorted({topic for topic, since_s in asked if now_s - since_s > for_s})

    def doubted_stations(self, now_s: float) -> set[str]:
        """Their states are sent again, to learn when the way is open."""
        return set(map(_station, self.unanswered(now_s, _AGAIN_S / 2)))

    def _done(self, topic: str, payload: bytes) -> None:
        letter = self._letters.pop((topic, payload), None)
        if letter is not None and letter.plateau is not None:
            self.published.append(letter.plateau)
