"""Numbers as text, in any country's spelling."""

import math
import re

_SIGNS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_EXPONENT = r"(?:[eE][-+]?\d{1,4})?"
_FORMS = {
    point: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{group}' ])\d{{3}}(?:\1\d{{3}})*)(?:[{point}]\d*)?|[{point}]\d+){_EXPONENT}",
        re.ASCII,
    )
    for point, group in (".,", ",.")
}
_QUANTITY = re.compile(rf"([-+]?[.,]?\d(?:[\d.,' ]*\d)?\.?{_EXPONENT}) *([^\d\s.,:;/+-][^\d,;]{{0,19}})?", re.ASCII)


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The finite number that `text` spells with that decimal mark. Thousands may be set apart."""
    text = text.translate(_SIGNS).strip()
    if len(text) > 60 or not _FORMS[decimal].fullmatch(text):
        return None
    digits = re.sub("[,' ]", "", text) if decimal == "." else re.sub("[.' ]", "", text).replace(",", ".")
    return number if math.isfinite(number := float(digits)) else None


def split_quantity(text: str) -> tuple[str, str] | None:
    """The number and the unit, if any, of such as `2747,2 °C` or `+1.04E-06A`."""
    found = _QUANTITY.fullmatch(text.translate(_SIGNS).strip()) if len(text) < 80 else None
    return (found[1], found[2] or "") if found else None
