"""The sender's clock, as it writes stamps."""

import math
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from meltwatch_simulator.faults import Stream


class Clock:
    def __init__(self, stream: Stream, start_s: float) -> None:
        self.stream = stream
        self.zone = ZoneInfo("Europe/Berlin") if stream.turn == "summer-time" else None
        self.start_s = _last_turn_s(stream.turn, start_s) - stream.turn_s if stream.turn else start_s

    def sample(self, row: int) -> float | str:
        return self._written(self.stream.wild_s.get(row, self.start_s + float(self.stream.stamp_s[row])))

    def moment(self, time_s: float) -> float | str:
        return self._written(self.start_s + time_s + sum(by_s for at_s, by_s in self.stream.jumps_s if at_s <= time_s))

    def _written(self, unix_s: float) -> float | str:
        unix_s = round(unix_s, 6)
        if self.stream.whole_seconds:
            unix_s = math.floor(unix_s)
        if not self.stream.turn:
            return unix_s
        local = datetime.fromtimestamp(unix_s, self.zone).replace(tzinfo=None)
        return local.isoformat(timespec="seconds" if self.stream.whole_seconds else "milliseconds")


def _last_turn_s(turn: str, now_s: float) -> float:
    today = datetime.fromtimestamp(now_s).date()
    if turn == "midnight":
        return datetime.combine(today, time()).timestamp()
    # Summer time ends on the last Sunday of October, at 01:00 UTC.
    octobers = (date(year, 10, 31) for year in (today.year, today.year - 1))
    ends_s = (datetime.combine(day - timedelta(day.isoweekday() % 7), time(1), UTC).timestamp() for day in octobers)
    return next(end_s for end_s in ends_s if end_s <= now_s)
