"""What the heading of a signal's column says: its unit, and whether it is raw, net of dark, or a rate."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from meltwatch.errors import InputError
from meltwatch.ingest.logs import headers
from meltwatch.ingest.scan_checks import SignalUnit, in_W_m2_nm, signal_unit
from meltwatch.model.scans import COUNTS

DARK = r"\b(dark|background|bkg|bg)\b|dunkel"
_TAKEN_OFF = r"corr|subtr|\bsub\b|removed|compensat|\bfree\b|korr"
_NET = re.compile(rf"\bnet(to)?\b|({DARK}).*({_TAKEN_OFF})|({_TAKEN_OFF}|minus|less|without|w o).*({DARK})")
_MINUS_DARK = re.compile(r"(?i)\w ?[-−–] ?(dark|background|bkg|bg)\b")
_RAW = re.compile(r"\b(raw|gross|roh\w*|brutto|un(corr|subtr)\w*|(not|no|before) (\w+ )?(corr|subtr)\w*)\b")
_CALIBRATED = re.compile(r"radian|bestrahlung|eclairement")
_RATE = re.compile(r"\b(rate|flux|power)\b|zahlrate")
_PROCESSED = re.compile(r"\b(calibrated|normali[sz]ed|scaled)\b")
_RATIO = re.compile(r"transmi(tt|ss)|reflect|absorb|\bratio\b")
_NO_UNIT = re.compile(rf"{DARK}|{_TAKEN_OFF}|^(lamp|blackbody|bb|mean|average|avg|gross)$")
_BRACKETS = re.compile(r"\[([^\[\]]+)\]|\(((?:[^()]|\([^()]*\))+)\)")


class SignalHeading(NamedTuple):
    unit: SignalUnit
    is_raw: bool  # the dark is said to be in it
    is_net: bool  # the dark is said to be taken off
    is_corrected: bool  # for something that it does not name
    is_rate: bool
    is_calibrated: bool  # an irradiance or a radiance
    may_be_rate: bool


@lru_cache(maxsize=256)
def signal_heading(name: str, other_unit: str = "") -> SignalHeading:
    """Return what the name says. `other_unit` is one that the file states elsewhere. A ratio is refused.

    >>> signal_heading("Net counts").is_net, signal_heading("counts_per_s").unit.name
    (True, 'counts/s')
    """
    words = headers.plain(name)
    if _RATIO.search(words):
        raise InputError(f"{name[:60]!r} is a ratio to a reference. A transfer needs the signal itself.")
    unit = unit_in(name)
    if not unit.name:
        unit = signal_unit(other_unit)
    is_raw = bool(_RAW.search(words))
    is_net = says_net(name)
    is_calibrated = "W/m²" in unit.name or (bool(_CALIBRATED.search(words)) and not unit.name.startswith(COUNTS))
    sounds_like_rate = bool(_CALIBRATED.search(words) or _RATE.search(words))
    is_rate = unit.is_rate or is_calibrated or (sounds_like_rate and unit.name != COUNTS)
    return SignalHeading(
        unit=unit,
        is_raw=is_raw,
        is_net=is_net,
        is_corrected=bool(re.search(rf"{_TAKEN_OFF}|\bprocessed", words)) and not (is_raw or is_net),
        is_rate=is_rate,
        is_calibrated=is_calibrated,
        may_be_rate=not is_rate and (sounds_like_rate or bool(_PROCESSED.search(words))),
    )


@lru_cache(maxsize=256)
def says_net(name: str) -> bool:
    """Return whether the heading says that the dark has been taken off."""
    words = headers.plain(name)
    return bool(_NET.search(words) or _MINUS_DARK.search(name)) and not _RAW.search(words)


@lru_cache(maxsize=256)
def unit_in(name: str) -> SignalUnit:
    """Return the unit that a heading names, in brackets or as its last words."""
    name = unicodedata.normalize("NFKC", name)
    if unit := headers.heading(name).unit:
        return signal_unit(unit.symbol)
    if in_W_m2_nm(name) and (power := re.search(r"(?<![A-Za-z])[muμn]?W.*", name)):
        return signal_unit(power[0])
    for square, curved in reversed(_BRACKETS.findall(name)):
        if not _NO_UNIT.search(headers.plain(square or curved)) and (found := signal_unit(square or curved)).name:
            return found
    words = _BRACKETS.sub("", name).replace("_", " ").replace(" / ", "/").split()
    for first in range(len(words)):
        ending = " ".join(words[first:]).removeprefix("signal/")
        if re.search(r"(?i)^(counts?|cts|cps|adu|%)|^\S*/s$", ending):
            found = signal_unit(ending)
            if found.is_rate or found.name == COUNTS:
                return found
    return SignalUnit()
