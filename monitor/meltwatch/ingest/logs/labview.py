"""A LabVIEW measurement file (.lvm) as one table, with times, and units in its header."""

import re
from datetime import UTC, datetime
from itertools import chain, repeat

from meltwatch.errors import InputError
from meltwatch.ingest.numbers import parse_number

_END = "***End_of_Header***"
_SPECIAL = re.compile(r"\*{3}Start_Special.*?(?:End_Special[^\n]*\n|\Z)", re.DOTALL)


def lvm_lines(raw: bytes, name: str) -> tuple[bytes, str]:
    """The lines and their separator."""
    text = _SPECIAL.sub("", raw.decode(errors="replace"))
    found = re.search(r"(?m)^Separator(.)", text)
    separator = found[1] if found and found[1] in "\t,;" else "\t"
    header: dict[str, list[str]] = {}
    lines: list[str] = []
    first_s: float | None = None
    start_s = step_s = 0.0
    last_s, row, in_header = -1.0, 0, True
    for line in text.partition(_END)[2].split("\n")[1:]:
        key, _, rest = line.partition(separator)
        in_header |= key == "Channels"
        if key == "X_Value":
            if not lines:
                units = chain(["s"], header.get("Y_Unit_Label", []), repeat(""))
                lines.append(separator.join(map(_with_unit, line.split(separator), units)))
            began_s = _began_s(header)
            first_s = began_s if first_s is None else first_s
            start_s, step_s, row, in_header = _number(header, "X0"), _number(header, "Delta_X"), 0, False
            if start_s <= last_s:  # each segment counts from its own start
                start_s += began_s - first_s
        elif in_header:
            header[key] = rest.split(separator)
        elif key or not rest.strip(separator):
            lines.append(line)
        elif step_s > 0:
            last_s, row = start_s + row * step_s, row + 1
            lines.append(f"{last_s:.15e}{line}")
        else:
            raise InputError(f"{name} has neither times nor a Delta_X. Save it from LabVIEW with an X column.")
    return "\n".join(lines).encode(), separator


def _with_unit(column: str, unit: str) -> str:
    unit = "s" if column == "X_Value" else unit
    return f"{column} [{unit}]" if unit and column != "Comment" else column


def _number(header: dict[str, list[str]], key: str) -> float:
    return parse_number(header.get(key, [""])[0].replace(",", ".")) or 0.0


def _began_s(header: dict[str, list[str]]) -> float:
    whole, _, fraction = header.get("Time", [""])[0].replace(",", ".").partition(".")
    try:
        began = datetime.strptime(f"{header.get('Date', [''])[0]} {whole}", "%Y/%m/%d %H:%M:%S")
        return began.replace(tzinfo=UTC).timestamp() + float(f"0.{fraction}")
    except ValueError:
        return 0.0
