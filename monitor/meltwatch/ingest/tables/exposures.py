"""The exposure that a file states in words, above its rows."""

import re
from collections.abc import Iterable

from meltwatch.errors import InputError
from meltwatch.ingest.numbers import parse_number

_MILLISECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1e3),
    **dict.fromkeys(("ms", "msec", "millisec", "millisecond", "milliseconds"), 1.0),
    **dict.fromkeys(("us", "usec", "μs", "μsec", "microsec", "microsecond", "microseconds"), 1e-3),
}
_EXPOSURE = re.compile(r"(?i)integra[tcz]|intégration|exposure|belichtung|\bint[._ ]* ?time|\btime: ?\d+ ?ms")
_SHORT_TIME = re.compile(r"\d ?[muµμ]s(ec)?\b|[_(\[/ ][muµμ]s(ec)?[)\]]?[ :=\t]+\d")
_NO_VALUE = re.compile(r"Data from|.*[:\t] *(true|false)")  # a file's name, and a switch
_NUMBER = re.compile(r"(?<![\w.])\d+(?:[.,]\d+)*(?:[eE][-+]?\d+)?")
_MAY_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")


def milliseconds(text: str) -> float | None:
    """Return, in ms, the one unit of time that the text names."""
    named = {_MILLISECONDS[word] for word in re.findall(r"[^\W\d_]+", text.casefold()) if word in _MILLISECONDS}
    return named.pop() if len(named) == 1 else None


def stated_exposure_ms(lines: Iterable[str], name: str, decimal: str | None, by_maker: bool = False) -> float | None:
    """Return the exposure that the lines state. A line that speaks of one and cannot be read is refused.

    `decimal` is the mark of the file's rows, if they have one. A maker's program never sets thousands apart.
    """
    found = set()
    for line in lines:
        if not _EXPOSURE.search(line) or not re.search(r"\d", line) or _NO_VALUE.match(line):
            continue
        unit_ms = milliseconds(re.sub(r"\(\w*\d\w*\)", "", line))  # without a serial number
        spellings = _NUMBER.findall(re.sub(r"\([^)]*\)", "", line))
        numbers = [_number(spelling, decimal, by_maker) for spelling in spellings]
        if unit_ms is None or not numbers or not all(numbers):
            raise InputError(
                f"{name} states an exposure that we cannot read for sure: {line.strip()[:60]!r}. "
                "Write it as in `Integration time: 1200 ms`, or give it in a column integration_time_ms."
            )
        found |= {number * unit_ms for number in numbers if number}
    if len(found) > 1:
        raise InputError(f"{name} states several exposures. Save one spectrum of one spectrometer in each file.")
    return found.pop() if found else None


def possible_exposures(lines: Iterable[str]) -> list[str]:
    """Return the lines that give a short time under a name that we do not know.

    >>> possible_exposures(["IT = 20 ms", "tint_ms=20", "Operator: Ms 2", "Slit 25 um"])
    ['IT = 20 ms', 'tint_ms=20']
    """
    return [line.strip() for line in lines if _SHORT_TIME.search(line)]


def _number(spelling: str, decimal: str | None, by_maker: bool) -> float | None:
    """Return the number, or None if the rows do not settle what its mark means."""
    open_mark = _MAY_BE_THOUSANDS.fullmatch(spelling)
    if open_mark is None:
        return parse_number(spelling) or parse_number(spelling, ",")
    if open_mark[1] == (decimal or "."):
        return parse_number(spelling, open_mark[1])
    if decimal == "." and not by_maker:
        return parse_number(spelling)
    return None
