"""A table against wavelengths: where its header is, and which of its columns are the wavelength and the value."""

import re
from dataclasses import replace
from itertools import zip_longest

from meltwatch.ingest.logs import LogOptions, Table, headers
from meltwatch.ingest.logs.column import Column, likeliest
from meltwatch.ingest.logs.formats import Text
from meltwatch.ingest.logs.layout import REMARK, Header, Layout, find_layout, header_cells, kind_of, split
from meltwatch.ingest.logs.table import table_of
from meltwatch.ingest.numbers import parse_number
from meltwatch.ingest.scan_checks import in_W_m2_nm
from meltwatch.ingest.tables.columns import UNCERTAINTY, WAVELENGTH, Columns, length_unit_nm

_HEAD_LINES = 200  # instruments write fewer above their rows
_HEAD_BYTES = 2**16
_LARGE_BYTES = 2**20  # to compare a larger file with others takes longer than to work out its layout
_FIRST_ROW = re.compile(rb'(?m)^[ "]*\d')
_DIGITS = re.compile(rb"\d+")
_ANY_NUMBER_HAS = b"0123456789+-eE\n"


class Layouts:
    """The layouts of the files read so far. Working one out takes ten times as long as reading a spectrum."""

    def __init__(self) -> None:
        self._known: dict[tuple[object, ...], Layout] = {}

    def of(self, text: Text, name: str, decimal: str | None) -> Layout:
        """Return the text's layout. That of an earlier file serves if the two differ only in their numbers."""
        first_row = _FIRST_ROW.search(text.lines, 0, _HEAD_BYTES)
        if first_row is None or len(text.lines) > _LARGE_BYTES:
            return _layout_of(text, name, decimal)
        offset = first_row.start()
        above = text.lines[:offset]
        row = text.lines[offset : text.lines.find(b"\n", offset)]
        marks_in_row = row.translate(None, _ANY_NUMBER_HAS + b". ")
        marks_in_all_rows = _different_bytes(text.lines[offset:].translate(None, _ANY_NUMBER_HAS))
        likeness = (_DIGITS.sub(b"1", above), marks_in_row, marks_in_all_rows, text.separator, decimal)
        heading = above.decode(errors="replace")
        known = self._known.get(likeness)
        if known is not None and _has_names(heading, known):
            return replace(known, offset=offset, heading_lines=frozenset(map(str.strip, heading.splitlines())))
        layout = _layout_of(text, name, decimal)
        if layout.offset == offset and not layout.spans:  # columns that spaces align move with their numbers
            self._known[likeness] = layout
        return layout


def _different_bytes(text: bytes) -> frozenset[bytes]:
    found = set()
    while text:
        found.add(text[:1])
        text = text.translate(None, text[:1])
    return frozenset(found)


def _has_names(heading: str, layout: Layout) -> bool:
    """Return whether the columns' names stand in the heading, with any digits in them unchanged."""
    return all(word.strip("[]") in heading for column in layout.columns for word in column.name.split())


def spectrum_table(text: Text, name: str, options: LogOptions, layouts: Layouts | None = None) -> Table:
    """Return the text as a table whose header is the line that names a wavelength, if there is one."""
    return table_of(text, name, options, (layouts or Layouts()).of(text, name, options.decimal_mark))


def _layout_of(text: Text, name: str, decimal: str | None) -> Layout:
    """Return the layout. The rules for logs look for a time in the header, so a spectrum's may escape them."""
    usual = find_layout(text.lines, name, text.separator, decimal)
    usual_names = [column.name for column in usual.columns]
    found = _headers(text, usual)
    header = next((header for header in found if header.first_line == usual.first_line), None)
    if header is None and found and _wavelength_place(usual_names) is None:
        header = found[0]
    if header is None or header == (usual_names, usual.first_line):
        return usual
    return find_layout(text.lines, name, usual.separator, decimal, header)


def _headers(text: Text, layout: Layout) -> list[Header]:
    """Return each line of names that has a wavelength among them, and a row of numbers below."""
    head = text.lines[:_HEAD_BYTES].decode(errors="replace").split("\n")[:_HEAD_LINES]
    lines = [(number, line) for number, line in enumerate(head) if re.search(r"\w", line)]
    first_cells = [column.cells[0] for column in layout.columns if column.cells]

    def cells_of(line: str) -> list[str]:
        return header_cells(line, layout.separator, layout.width, [first_cells], layout.spans)

    found = []
    for index, (_, line) in enumerate(lines):
        if _FIRST_ROW.match(line.encode()):
            continue
        names = cells_of(line)
        place = _wavelength_place(names)
        if place is None or len(names) < 2 or any(parse_number(cell) is not None for cell in names):
            continue
        below = lines[index + 1 :]
        units = cells_of(below[0][1]) if below else []
        if _is_length_unit(units[place : place + 1]):
            names = [_with_unit(name, unit) for name, unit in zip_longest(names, units, fillvalue="")]
            below = below[1:]
        if below and _is_row_below(names, place, below[0][1], layout.separator):
            found.append(Header(names, below[0][0]))
    return found


def _wavelength_place(names: list[str]) -> int | None:
    for place, name in enumerate(names):
        if re.search(WAVELENGTH, headers.plain(name)) and not in_W_m2_nm(name) and not name.endswith((":", "=")):
            return place
    return None


def _is_length_unit(cells: list[str]) -> bool:
    return any(re.fullmatch(r"[(\[]?[^\W\d]+[)\]]?", cell) and length_unit_nm(cell) for cell in cells)


def _with_unit(name: str, unit: str) -> str:
    if not unit:
        return name
    if unit[0] in "([" and unit[-1] in ")]":
        unit = unit[1:-1]
    return f"{name} [{unit}]".strip()


def _is_row_below(names: list[str], place: int, line: str, separator: str) -> bool:
    """Return whether the line has a number at the wavelength's place, and none beyond the names."""
    kinds = [kind_of(cell) for cell in split(line, separator)]
    return not REMARK.match(line) and kinds[place : place + 1] == ["number"] and "number" not in kinds[len(names) :]


def take_wavelength(columns: Columns, unless: str, header: str) -> Column:
    """Take the column of wavelengths. `unless` fits the value's heading, whose unit may hold a nanometre too."""
    named = columns.headed("wavelength", WAVELENGTH, unless=f"{UNCERTAINTY}|{unless}|w m|^lacks ")
    named = [column for column in named if not in_W_m2_nm(column.name)]
    numeric = columns.numeric()
    in_a_length = [column for column in numeric if column.suffix == "nm" or column.name.strip("()[]") == "Å"]
    found = named or in_a_length
    if not found and len(numeric) == 2 and not columns.table.has_header:
        found = numeric[:1]
    found = likeliest(found, lambda column: not re.search(r"(?i)(mol|photons?|counts?)\W.*nm", column.name))
    return columns.need("wavelength", columns.only("wavelength", found), header)


def wavelength_and(columns: Columns, role: str, pattern: str, header: str) -> tuple[Column, Column]:
    """Take the wavelengths, and the column that fits the pattern or else is the only one left."""
    wavelength = take_wavelength(columns, pattern, header)
    value = columns.take(role, pattern, unless=UNCERTAINTY) or columns.only(role, columns.numeric())
    return wavelength, columns.need(role, value, header)


def stated_unit(table: Table) -> str:
    """Return the values' unit from a line such as `Units: W/m2/nm` above the rows, or else an empty text."""
    for line in table.remarks:
        found = re.match(r'(?i)\W*(?:(?:y|signal|irradiance|data)\W?)?units?"?\s*[:=,;\t]\s*(.*)', line)
        if found and (unit := found[1].strip(',;\t" ')) and not _is_length_unit([unit]):
            return unit
    return ""
