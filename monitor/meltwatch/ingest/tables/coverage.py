"""The coverage factor that a heading or a remark states for an uncertainty."""

import re

# A level of confidence in percent, and the factor that laboratories mean by it for a normal distribution.
_FACTORS = {68.0: 1.0, 68.3: 1.0, 68.27: 1.0, 90.0: 1.645, 95.0: 2.0, 95.4: 2.0, 95.45: 2.0, 95.5: 2.0}
_FACTORS |= {99.0: 2.576, 99.7: 3.0, 99.73: 3.0}
_FACTOR = r"([1-9](?:[.,]\d+)?)(?!\d)"
_MULTIPLES = {"one": 1.0, "two": 2.0, "three": 3.0}
_IN_HEADING = re.compile(rf"(?<![a-z])k[ _=]*{_FACTOR}|\bK ?= ?{_FACTOR}")
_IN_REMARK = re.compile(rf"(?<![A-Za-z])k ?= ?{_FACTOR}|(?i:coverage factor)(?: k| \(k\)| of| is)*[\s:=,;]*{_FACTOR}")
_SIGMAS = re.compile(rf"(?i)(?<![^\W_])(?:{_FACTOR}|(one|two|three))[ _*×-]*(?:sigma|σ|sd\b|std|standard dev)")
_LEVEL = re.compile(r"(?<![\d.,])((?:68|90|95|99)(?:[.,]\d+)?)(?!\d)(?:[ _]*(?:%|percent|pct))?")
_CONFIDENCE = re.compile(r"(?i)confiden|coverage|uncertaint")


def factors_in_heading(heading: str) -> set[float]:
    """Return the coverage factors that a column's heading states.

    >>> [factors_in_heading(text) for text in ("U (k=2) / %", "u (3 sigma)", "U95", "u / %")]
    [{2.0}, {3.0}, {2.0}, set()]
    """
    return _factors(heading, _IN_HEADING) or _levels(heading)


def factors_in_remarks(remarks: tuple[str, ...]) -> set[float]:
    """Return the coverage factors that lines of prose state. A factor counts before a level of confidence."""
    factors = _factors("\n".join(remarks), _IN_REMARK)
    return factors or _levels("\n".join(line for line in remarks if _CONFIDENCE.search(line) and "%" in line))


def without_level(heading: str) -> str:
    """Return the heading without its level of confidence, whose percent sign is not the column's unit."""
    return _LEVEL.sub("", heading)


def _factors(text: str, pattern: re.Pattern[str]) -> set[float]:
    found = [first or second for first, second in (*pattern.findall(text), *_SIGMAS.findall(text))]
    return {_MULTIPLES.get(spelling.lower()) or float(spelling.replace(",", ".")) for spelling in found}


def _levels(text: str) -> set[float]:
    levels = (float(spelling.replace(",", ".")) for spelling in _LEVEL.findall(text))
    return {_FACTORS[level] for level in levels if level in _FACTORS}
