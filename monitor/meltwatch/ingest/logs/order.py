"""Puts a file's rows on one time axis that runs forward, and says what that took."""

from typing import NamedTuple

import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.logs.grid import Indices
from meltwatch.ingest.logs.times import Times
from meltwatch.ingest.stamps import DAY_S, HOUR_S
from meltwatch.model.samples import Floats

SWAP_S = 10.0  # a smaller step back is only rows out of order
_MOST_STEPS = 50
_KNOWN_STEPS = {
    HOUR_S: "an hour at line {}, as after summer time",
    DAY_S / 2: "12 hours at line {}, as with no AM or PM",
    DAY_S: "a day at line {}, as if the date were not changed at midnight",
}


class Ordered(NamedTuple):
    rows: Indices  # those that are kept, in time order
    seconds: Floats
    warnings: list[str]


def unwrapped(clock_s: Floats, period_s: float) -> Floats:
    """A clock that starts again, as one that runs on. A step back by an hour or so is not the next day."""
    steps_s = np.diff(clock_s, prepend=clock_s[:1])
    turns = (steps_s < -min(period_s / 2, 2 * HOUR_S)).astype(float) - (steps_s > period_s - 60)
    return clock_s + period_s * np.cumsum(turns) if turns.any() else clock_s


def in_order(
    times: Times, rows: Indices, reading: Floats, segment: Floats | None, first_line: int, name: str
) -> Ordered:
    """Of the `rows` that have a time. `reading` tells a repeated row from another under the same stamp."""
    time_s, warnings = times.seconds[rows], list[str]()
    steps_s = np.diff(time_s)
    if (steps_s < 0).sum() > 4 * (steps_s > 0).sum() + 1:  # the newest first
        rows, time_s = rows[::-1], time_s[::-1]
    if (
        segment is None
        and len(rows) > 8
        and max(steps_s.max(), -steps_s.min()) > HOUR_S / 2
        and (wild := _wild(time_s, times.period_s)).any()
    ):
        warnings.append(f"Left out for a time far from its neighbours': {_lines(rows[wild] + first_line)}.")
        rows, time_s = rows[~wild], time_s[~wild]
    if times.period_s:
        time_s = unwrapped(time_s, times.period_s)
    if segment is not None:  # an export, which is in order within each setting of the sender's clock
        for at in np.flatnonzero(np.diff(np.nan_to_num(segment[rows])))[:_MOST_STEPS] + 1:
            time_s[at:] += time_s[:at].max() + HOUR_S - time_s[at]
            warnings.append(f"The clock was set back at line {rows[at] + first_line}. Later times go on after a gap.")
    elif len(rows) > 2:
        _mend_steps(time_s, times, reading, rows, first_line, name, warnings)
    if (time_s[1:] < time_s[:-1]).any():
        order = np.argsort(time_s, kind="stable")
        rows, time_s = rows[order], time_s[order]
    if times.whole_minutes and not np.diff(time_s).all():
        warnings.append("The times have no seconds, so each minute's rows are spread evenly over it.")
        time_s = _spread(time_s)
    return Ordered(rows, time_s, warnings)


def _lines(numbers: Indices) -> str:
    return f"line {numbers[0]}" + (f" and {len(numbers) - 1} more" if len(numbers) > 1 else "")


def _wild(time_s: Floats, period_s: float) -> np.typing.NDArray[np.bool_]:
    """Stamps far from the middle of their five, where the other rows agree."""
    wild = np.zeros(len(time_s), bool)
    jumps = np.flatnonzero(np.abs(np.diff(time_s)) > HOUR_S / 2)
    if len(jumps) > min(len(time_s) / 10 + 2, 10_000):
        return wild
    for row in np.unique([jumps, jumps + 1]):
        start = min(max(row - 2, 0), len(time_s) - 5)
        off_s = np.abs(time_s[start : start + 5] - time_s[row])
        if period_s:
            off_s = np.minimum(off_s, np.abs(period_s - off_s))
        far_s = HOUR_S / 2 if 0 < row < len(time_s) - 1 else DAY_S
        wild[row] = (off_s > far_s).sum() >= 4
    return wild


def _mend_steps(
    time_s: Floats, times: Times, reading: Floats, rows: Indices, first_line: int, name: str, warnings: list[str]
) -> None:
    """Takes the steps of the logger's clock out of `time_s`."""
    steps_s = np.diff(time_s)
    forward_s = steps_s[:2000][steps_s[:2000] > 0]
    usual_s = float(np.median(forward_s)) if len(forward_s) else 1.0
    slack_s = max(3 * usual_s, 2.0)
    back = np.flatnonzero(steps_s < -max(SWAP_S, slack_s)) + 1
    if len(back) > _MOST_STEPS or len(back) > max(3, len(time_s) / 100):
        if len(np.unique(time_s)) < len(time_s) / 3:
            raise InputError(
                f"In {name}, the time runs backwards at line {rows[back[0]] + first_line} and {len(back) - 1} more. "
                "Check --time-column and --time-format."
            )
        warnings.append("The rows are not in time order, and are sorted.")
        return
    ahead = np.flatnonzero((steps_s >= HOUR_S) & (steps_s <= HOUR_S + slack_s)) + 1
    for at in ahead[:_MOST_STEPS] if times.scale in ("wall", "clock") and usual_s <= 60 else ():
        if time_s[at] % HOUR_S <= slack_s and time_s[at] % DAY_S < 5 * HOUR_S:
            time_s[at:] -= HOUR_S
            warnings.append(
                f"The clock goes forward an hour at line {rows[at] + first_line} for summer time. That is taken out."
            )
    for at, end in zip(back, [*back[1:], len(time_s)], strict=False):
        step_s, earlier_s, line = time_s[at] - time_s[at - 1], time_s[:at], rows[at] + first_line
        common, here, there = np.intersect1d(time_s[at:end], earlier_s, return_indices=True)
        repeated = len(common) > 0 and np.array_equal(reading[rows[at + here]], reading[rows[there]], equal_nan=True)
        known_s = next((by_s for by_s in _KNOWN_STEPS if 0 <= step_s + by_s <= slack_s), None)
        if not repeated and known_s is not None and (times.scale != "elapsed" or known_s == DAY_S):
            time_s[at:] += known_s
            warnings.append(f"The clock goes back {_KNOWN_STEPS[known_s].format(line)}. That is taken out.")
        elif not repeated and ((earlier_s > time_s[at]) & (earlier_s < time_s[end - 1])).sum() > 4:
            if end - at > 8:  # fewer are late rows
                time_s[at:] += earlier_s.max() + HOUR_S - time_s[at]
                warnings.append(
                    f"The time goes back {-step_s:.6g} s at line {line}. What follows is read as another "
                    "recording, and put an hour after the first."
                )
        elif not repeated:
            warnings.append(f"The rows from line {line} are earlier than those above, and are sorted in.")


def _spread(minute_s: Floats) -> Floats:
    starts_s, first, counts = np.unique(minute_s, return_index=True, return_counts=True)
    places = counts.astype(float)
    if len(counts) > 2:  # the first and last minutes are not whole
        places[[0, -1]] = np.maximum(places[[0, -1]], np.median(counts[1:-1]))
    place = np.arange(len(minute_s)) - np.repeat(first, counts)
    spread_s: Floats = np.repeat(starts_s, counts) + 60 * place / np.repeat(places, counts)
    spread_s[: counts[0]] += 60 * (1 - counts[0] / places[0])
    return spread_s


def repeats(time_s: Floats, value: Floats) -> np.typing.NDArray[np.bool_]:
    """Rows that say again what another did. Under coarse stamps equal readings are ordinary, and none is a repeat."""
    tied = np.append(False, time_s[1:] == time_s[:-1])[: len(time_s)]
    if not tied.any():
        return tied
    same = tied & (value == np.roll(value, 1))
    return same if 50 * (tied.sum() - same.sum()) <= same.sum() else np.zeros(len(time_s), bool)
