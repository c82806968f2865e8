"""Dates and times as text or numbers, for payloads and files alike."""

import re
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple

HOUR_S = 3600.0
DAY_S = 86_400
LABVIEW_EPOCH_S = -2_082_844_800  # 1904, in Unix time
EXCEL_EPOCH_DAYS = -25_569
TICKS_PER_S = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

_MONTHS = (
    "jan|jän|ene|gen", "feb|f[eé]v", "mar|mär|mrz", "apr|avr|abr", "ma[iyg]", "jun|juin|giu",
    "jul|juil|lug", "aug|ao[uû]|ago", "sep|set", "o[ckt]t", "nov", "d[eé][cz]|dic",
)  # fmt: skip
# Hours east of UTC, by the abbreviations that mean one offset the world over.
SURE_ZONES_H = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3,
    "jst": 9, "kst": 9,
}  # fmt: skip
# These are read as in Britain and North America. Used elsewhere, they move a log's date and none of its durations.
_ZONES_H = SURE_ZONES_H | {"bst": 1, "edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_AFTER_CLOCK = (
    r"(?: ?(?P<half>[ap])\.? ?m\b\.?)?"
    rf"(?: ?(?P<zone>{'|'.join(_ZONES_H)})\b)?(?: ?(?P<sign>[-+])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?$)?"
)
_FRACTION = r"(?:[.,:](?P<fraction>\d+))?"
_CLOCKS = (
    re.compile(
        r"(?:(?<=\d)[t_])?(?P<chinese_half>[上下]午)? ?"
        r"(?<!\d)(?P<hour>\d{1,4}):(?P<minute>\d\d?)(?::(?P<second>\d\d?))?" + _FRACTION + _AFTER_CLOCK
    ),
    # Without colons, a time is known only by following a date.
    re.compile(
        r"(?<=\d)[t_ ](?P<hour>\d\d?)(?P<mark>[-.]?)(?P<minute>\d\d)(?P=mark)(?P<second>\d\d)(?!\d)"
        + _FRACTION
        + _AFTER_CLOCK
    ),
)
_WEEKDAY = r"(?:[^\W\d]+\.?,? +)?"
_NAME = r"(?P<name>[^\W\d]{3,10})\.?"
_DATES = tuple(
    re.compile(rf" *{form}[ ,_-]*(?:at +)?")
    for form in (
        rf"{_WEEKDAY}(?P<year>\d{{4}})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[日.]?",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_WEEKDAY}(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<middle>\d\d?)(?P=mark) ?(?P<year>\d{{4}}|\d\d)",
        rf"{_WEEKDAY}(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*{_NAME}[-/, ]*(?P<year>\d{{4}}|\d\d)",
        rf"{_WEEKDAY}{_NAME}[-/ ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{{4}})",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ](?P<day>\d\d?)",
    )
)
_ZERO_DIGITS = str.maketrans("123456789\xa0\u202f", "000000000  ")


class Form(NamedTuple):
    """Where the numbers of a stamp stand, and what its letters say. Stamps that differ only in digits share one.

    The spans are among year, month, day, hour, minute, second, fraction, zone_hour and zone_minute. Where the order
    of day and month is open, they are `first` and `middle`.
    """

    spans: dict[str, tuple[int, int]]
    month: int | None
    half: str | None  # "a" or "p"
    zone_s: int | None  # None without a zone; zone_hour and zone_minute add to it, by `zone_sign`
    zone_sign: int
    dotted: bool  # 21.09.2026, which has the day first wherever it is written


def form_of(text: str) -> Form | None:
    """The form of a date, a time or both, or None if `text` is neither."""
    return _form(text.translate(_ZERO_DIGITS).lower()) if len(text) <= 64 else None


@lru_cache(maxsize=1024)
def _form(text: str) -> Form | None:
    clock = _CLOCKS[0].search(text) or _CLOCKS[1].search(text)
    rest = text[: clock.start()] + " " * len(clock[0]) + text[clock.end() :] if clock else text
    date = next(filter(None, (form.fullmatch(rest) for form in _DATES)), None)
    if not date and (rest.strip() or not clock or clock.re is _CLOCKS[1]):
        return None
    parts = [part for part in (clock, date) if part]
    words = {name: word for part in parts for name, word in part.groupdict().items() if word}
    spans = {name: part.span(name) for part in parts for name, word in part.groupdict().items() if word and "0" in word}
    month = next((n for n, start in enumerate(_MONTHS, 1) if re.match(start, words.get("name", ""))), None)
    if "name" in words and month is None:
        return None
    half = words.get("half") or {"上午": "a", "下午": "p"}.get(words.get("chinese_half", ""))
    zone_s = 3600 * _ZONES_H[words["zone"]] if "zone" in words else 0 if "sign" in words else None
    return Form(spans, month, half, zone_s, -1 if words.get("sign") == "-" else 1, words.get("mark") == ".")


def ticks_per_s(stamp: float) -> int:
    """Whether a Unix time is in s, ms, µs or ns, by its size."""
    return next((ticks for ticks in TICKS_PER_S.values() if abs(stamp) < 1e11 * ticks), TICKS_PER_S["ns"])


def wall_to_unix(wall_s: float, zone: tzinfo | None, near_s: float) -> float:
    """The Unix time of a wall clock's reading, counted from 1970 as if in UTC. With no zone, this machine's is used.

    The hour that repeats at the end of summer time is settled by `near_s`.
    """
    whole_s = wall_s // 1
    wall = (datetime(1970, 1, 1) + timedelta(seconds=whole_s)).replace(tzinfo=zone)
    candidates = (wall.replace(fold=fold).timestamp() + (wall_s - whole_s) for fold in (0, 1))
    return min(candidates, key=lambda time_s: abs(time_s - near_s))
