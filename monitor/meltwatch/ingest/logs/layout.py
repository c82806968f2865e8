"""How a table is laid out: its separator, header and first row, and what kind of thing each column holds."""

import csv
import difflib
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, zip_longest
from typing import NamedTuple

from meltwatch.errors import InputError
from meltwatch.ingest.logs.column import Column, Kind, listed
from meltwatch.ingest.logs.headers import heading, names_time, plain, temperature_or_signal, time_unit
from meltwatch.ingest.numbers import parse_number, split_quantity
from meltwatch.ingest.stamps import form_of
from meltwatch.model.units import Unit

MAX_COLUMNS = 1000
MAX_LINE_BYTES = 2**18
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_HEAD_LINES = 2000
_SAMPLED_LINES = 200
_ONES = str.maketrans("023456789", "111111111")
REMARK = re.compile(r"\s*(?!#N/[AV]|#[A-Z/0]+[!?]|#{4,}[\t;,])(?:#+|%|//|!|```)\s*")  # not a spreadsheet's errors
_BRACKETED_STAMP = re.compile(r"\[?\d[\d:.,/ TZ+-]{6,40}\]?")
_TOKEN = re.compile(r'(?:"[^"]*"|[^ \t])+')
_OTHER_UNIT = re.compile(
    r"[(\[].*|[hHmMsSdDyY:./ -]{4,}|(?!T$)[^\W\d_]{1,3}|[^\W\d_]{0,3}[-%#/^²³·.][^()_ ]{0,5}|mbar|1"
)
_UNIT_LINE = re.compile(r"(?im)^\W*(?:temp\w* )?(?:units?|einheit|unité|单位)\s*[:=,;\t]\W*?([°\w℃][°\w ]{0,12})\W*$")


@dataclass(frozen=True)
class Layout:
    separator: str
    first_line: int  # of the rows, from 0
    offset: int  # of that line, in bytes
    columns: tuple[Column, ...]
    width: int  # cells in a full row
    heading_lines: frozenset[str]
    spans: tuple[tuple[int, int], ...] = ()  # where spaces align the columns: the bytes that each takes in a line
    stated_unit: Unit | None = None  # in the preamble


class Header(NamedTuple):
    names: list[str]
    first_line: int  # of the rows below it, from 0


def bare(cell: str) -> str:
    cell = cell.strip().removeprefix("=").strip("\"'").strip()
    return cell.strip("[]") if ("[" in cell or "]" in cell) and _BRACKETED_STAMP.fullmatch(cell) else cell


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = _TOKEN.findall(line)
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [bare(cell) for cell in cells[:MAX_COLUMNS]]


def kind_of(cell: str) -> Kind:
    return "text" if len(cell) > 64 else _kind_of_shape(cell.translate(_ONES))


@lru_cache(maxsize=4096)
def _kind_of_shape(shape: str) -> Kind:
    if not shape:
        return "empty"
    number, suffix = split_quantity(shape) or ("", "")
    is_number = parse_number(number) is not None or parse_number(number, ",") is not None
    if is_number and not suffix:
        return "number"
    return "stamp" if form_of(shape) else "number" if is_number and len(suffix.split()) <= 2 else "text"


def find_layout(
    text: bytes, name: str, separator: str | None = None, decimal: str | None = None, header: Header | None = None
) -> Layout:
    """Return the layout. A caller that knows its kind of table may say where the `header` is."""
    raw_head = text[: 4 * MAX_LINE_BYTES].split(b"\n", _HEAD_LINES)
    if any(len(line) > MAX_LINE_BYTES for line in raw_head[:_HEAD_LINES]):
        raise too_long(name)
    head = _without_broken_cells([line.decode(errors="replace") for line in raw_head[:_HEAD_LINES]])
    sampled = _sample(text)
    if separator is None and (stated := re.fullmatch(r'"?sep=([\t;|,])"?\W*', head[0])):
        separator = stated[1]
    separator = separator or _find_separator(sampled, decimal)
    kinds = _usual_kinds([split(line, separator) for line in sampled], separator)
    first = _first_row(head, separator, kinds) if header is None else header.first_line
    if first is None:
        raise InputError(f"{name} has no rows of numbers. Check that it is the right file, and was saved whole.")
    lines = [line for line in head[first : first + 40] + sampled if _is_row(split(line, separator), kinds)]
    spans = _aligned_spans(lines, len(kinds)) if separator == " " else ()
    rows = [row for line in lines if len(row := _cells(line, separator, spans, len(kinds))) > 0]
    names, heading_lines = _header(head[:first], separator, kinds, rows, spans)
    if header is not None:
        names = header.names
    full_width, width = len(kinds), max(len(kinds), len(names))
    cells = [tuple(row[index] for row in rows if index < len(row) and row[index]) for index in range(width)]
    kinds += ["empty"] * (width - len(kinds))
    if separator == "," and names and any(kind == "number" for kind in kinds[len(names) :]):
        _check_commas(name, rows, len(names), first)
    stated_unit = _UNIT_LINE.search("\n".join(line[:200] for line in head[:first]))
    return Layout(
        separator,
        first,
        sum(len(line) + 1 for line in raw_head[:first]),
        _columns(names + [""] * (width - len(names)), kinds, cells, decimal),
        full_width,
        heading_lines,
        spans,
        temperature_or_signal(stated_unit[1]) if stated_unit else None,
    )


def too_long(name: str) -> InputError:
    return InputError(f"{name} has a line of more than {MAX_LINE_BYTES // 1024} KiB. A log has one sample a line.")


def _without_broken_cells(lines: list[str]) -> list[str]:
    """A quoted header may have a line break in it. The lines keep their numbers."""
    for index in range(min(len(lines) - 1, 100)):
        opens, closes = lines[index], lines[index + 1]
        if (
            opens.count('"') % 2
            and re.search(r'(?:^|[\t;,])"[^"]*$', opens)
            and re.match(r'[^"]*"(?:[\t;,]|$)', closes)
        ):
            lines[index : index + 2] = f"{opens} {closes}", ""
    return lines


def _sample(text: bytes) -> list[str]:
    """Lines with digits in them, evenly spread."""
    if len(text) < 2**15:
        lines = text.split(b"\n")
    else:
        starts = {text.find(b"\n", len(text) * n // _SAMPLED_LINES) + 1 for n in range(_SAMPLED_LINES)} - {0}
        lines = [text[start : start + 2**14].partition(b"\n")[0] for start in sorted(starts)]
    found = [line.decode(errors="replace") for line in lines if re.search(rb"\d", line)]
    found = [line for line in found if not REMARK.match(line)]
    return found[:: max(1, len(found) // _SAMPLED_LINES)]


def _find_separator(lines: list[str], decimal: str | None) -> str:
    lines = lines[-max(len(lines) // 2, min(len(lines), 2)) :][:60]  # past any preamble

    def merit(separator: str) -> float:
        """The share of the digits that end up in numbers and stamps."""
        rows = [row for line in lines if len(row := split(line, separator)) > 1]
        good = [cell for row in rows for cell in row if kind_of(cell) in ("number", "stamp")]
        if separator == ",":  # 0,5 231,9 is two numbers and not three
            good = [cell for cell in good if kind_of(cell) == "stamp" or not re.search(r"\d \d", cell)]
        if separator == " ":  # and 0, 231.9 is not for spaces to split
            good = [cell for cell in good if cell[-1].isalnum() or cell[-1] == "."]
        return sum(map(str.isdigit, "".join(good))) / max(1, sum(map(str.isdigit, "".join(lines))))

    merits = {separator: merit(separator) for separator in SEPARATORS}
    if decimal == "," and not any('"' in line for line in lines):
        merits[","] = 0.0
    best = max(merits.values())
    # A tab, semicolon or bar is seldom in a row for any other reason, so it wins unless it does much worse.
    return next(mark for mark, value in merits.items() if value >= (best if mark in ", " else 0.6 * best))


def _usual_kinds(rows: list[list[str]], separator: str) -> list[Kind]:
    valued = [row for row in rows if any(kind_of(cell) in ("number", "stamp") for cell in row)]
    if len(valued) > 20:
        valued = [row for row in valued if sum(kind_of(cell) in ("number", "stamp") for cell in row) > 1] or valued
    if separator == " " and valued:
        # The widest rows that have a reading in their last place, for a missing cell moves the others left.
        widths = Counter(len(row) for row in valued if kind_of(row[-1]) != "text")
        usual = Counter(map(len, valued)).most_common(1)[0][0]
        width = max([usual, *(width for width, count in widths.items() if count >= max(3, len(valued) / 20))])
        valued = [row for row in valued if len(row) == width]
    kinds: list[Kind] = []
    for index in range(max(map(len, valued), default=0)):
        found = Counter(kind_of(row[index]) for row in reversed(valued) if index < len(row) and row[index])
        values = [kind for kind, count in found.most_common() if kind != "text" and 3 * count > found["text"]]
        kinds.append(values[0] if values else "text" if found else "empty")
    return kinds


def _is_row(cells: list[str], kinds: list[Kind]) -> bool:
    """Whether the line belongs to the table, though a reading may be missing from it."""
    if not cells or REMARK.match(cells[0]):
        return False
    pairs = [(kind_of(cell), kind) for cell, kind in zip(cells, kinds, strict=False) if kind in ("number", "stamp")]
    if len(pairs) < min(2, kinds.count("number") + kinds.count("stamp")) or not pairs:
        return False
    matches = [found == kind for found, kind in pairs]
    if any(found != kind and {found, kind} == {"number", "stamp"} for found, kind in pairs):
        return False
    words = [cell for cell, kind in zip(cells, kinds, strict=False) if kind != "text" and kind_of(cell) == "text"]
    return any(matches) and (not words or (matches[0] and all(len(word) < 12 for word in words)))


def _first_row(head: list[str], separator: str, kinds: list[Kind]) -> int | None:
    first, count = None, 0
    for index, line in enumerate(head):
        cells = split(line, separator)
        if _is_row(cells, kinds):
            first, count = index if first is None else first, count + 1
            if count >= 30:
                break
        elif first is not None and len(cells) > 1 and _is_header(cells) and line not in head[:first]:
            below = sum(_is_row(split(later, separator), kinds) for later in head[index : index + 60])
            # What came before a second, different header was a preamble with numbers in it.
            if below > count:
                first, count = None, 0
    return None if first is None else _with_bad_rows(head, first, separator, kinds)


def _with_bad_rows(head: list[str], first: int, separator: str, kinds: list[Kind]) -> int:
    """Rows with a fault in them, between a header and the first good row, are rows all the same."""
    for index in reversed(range(max(0, first - 50), first)):
        found = [kind_of(cell) for cell in split(head[index], separator)]
        if len(found) != len(kinds) or REMARK.match(head[index]):
            break
        if set(found) - {"empty"} == {"text"} and found.count("text") > len(found) / 2:
            return index + 1
        if not any(one == kind for one, kind in zip(found, kinds, strict=True) if kind in ("number", "stamp")):
            break
    return first


def _is_header(cells: list[str]) -> bool:
    return any(map(names_time, cells)) and all(kind_of(cell) in ("text", "empty") for cell in cells)


def _token_spans(line: str) -> list[tuple[int, int]]:
    return [found.span() for found in _TOKEN.finditer(line.encode().decode("latin-1"))]


def _aligned_spans(lines: list[str], width: int) -> tuple[tuple[int, int], ...]:
    full = [spans for line in lines if len(spans := _token_spans(line)) == width]
    spans = [(min(start for start, _ in one), max(end for _, end in one)) for one in zip(*full, strict=True)]
    padded = any("  " in line for line in lines)
    return tuple(spans) if padded and all(left[1] < right[0] for left, right in pairwise(spans)) else ()


def _cells(line: str, separator: str, spans: tuple[tuple[int, int], ...], width: int) -> list[str]:
    cells = split(line, separator)
    if separator != " " or len(cells) >= width:
        return cells
    placed = list(zip(cells, _token_spans(line), strict=False))
    return [next((cell for cell, (start, end) in placed if start < high and low < end), "") for low, high in spans]


def _header(
    above: list[str], separator: str, kinds: list[Kind], rows: list[list[str]], spans: tuple[tuple[int, int], ...]
) -> tuple[list[str], frozenset[str]]:
    """The names, with their units from any row below them, and the lines that they came from."""
    lines = [line for line in above if re.search(r"\w|℃", line)][-4:]
    needed = max((index for index, kind in enumerate(kinds) if kind in ("number", "stamp")), default=0) + 1
    tables = [header_cells(line, separator, len(kinds), rows, spans) for line in lines]
    units = [n for n, cells in enumerate(tables) if is_unit_row(cells)]
    chosen = _row_of_names(tables, units, needed)
    names = [] if chosen is None else tables[chosen]
    first_of_units = len(tables) - 1 if chosen is None else chosen + 1
    for n in units:
        if n >= first_of_units:
            names = [_with_unit(name, unit) for name, unit in zip_longest(names, tables[n], fillvalue="")]
    return names, frozenset(line.strip() for line in above)


def _row_of_names(tables: list[list[str]], units: list[int], needed: int) -> int | None:
    """The lowest line that names a time; or else the last line, unless that is a key and its value."""
    last = len(tables) - 1 - (len(tables) - 1 in units)
    worded = {n: cells for n, cells in enumerate(tables) if n not in units}
    fitting = [n for n, cells in worded.items() if _names_a_time(cells, needed) and (len(cells) >= needed or n == last)]
    if not fitting and _may_be_names(worded.get(last, []), needed):
        fitting = [last]
    return fitting[-1] if fitting and not tables[fitting[-1]][0].endswith((":", "=")) else None


def _names_a_time(cells: list[str], needed: int) -> bool:
    wide = sum(map(bool, cells)) >= min(2, needed)
    return wide and any(map(names_time, cells)) and "stamp" not in map(kind_of, cells)


def _may_be_names(cells: list[str], needed: int) -> bool:
    return len(cells) >= needed and not (len(cells) == 2 and kind_of(cells[1]) == "number")


def _with_unit(name: str, unit: str) -> str:
    return f"{name} [{unit.strip('()[]')}]".strip() if unit else name


def is_unit_row(cells: list[str]) -> bool:
    said = [cell for cell in cells if cell]
    others = [cell for cell in said if not (temperature_or_signal(cell) or time_unit(cell))]
    if said and all(cell[0] in "([" for cell in said):
        return True
    return len(others) < len(said) and all(_OTHER_UNIT.fullmatch(cell) for cell in others)


def header_cells(
    line: str, separator: str, width: int, rows: list[list[str]], spans: tuple[tuple[int, int], ...]
) -> list[str]:
    if (remark := REMARK.match(line)) and not (separator != " " and line.lstrip("# ").startswith(separator)):
        line = " " * remark.end() + line[remark.end() :]
    if separator != " ":
        return split(line, separator)
    glued = re.sub(r"(?<=\S) (?=[(\[/°]|in )|(?<=/) |(?<= in) ", "\xa0", line)
    for cells in (re.split(r"\s{2,}|\t", line.strip()), split(glued, " "), split(line, " ")):
        cells = [bare(cell).replace("\xa0", " ") for cell in cells]
        # One name may stand over a date, a time and an AM or PM.
        extra = width - len(cells)
        at = next((n for n, cell in enumerate(rows[0] if rows else []) if kind_of(cell) == "stamp"), None)
        if extra == 0:
            return cells
        if extra > 0 and at is not None and _are_stamp_parts(rows[0][at + 1 : at + 1 + extra], extra):
            return cells[: at + 1] + [""] * extra + cells[at + 1 :]
    words = list(zip(split(glued, " "), _token_spans(glued.replace("\xa0", "_")), strict=False))
    over = [" ".join(word for word, (start, end) in words if start < high and low < end) for low, high in spans]
    return [name.replace("\xa0", " ") for name in over] if "  " in line.strip() else []


def _are_stamp_parts(cells: list[str], count: int) -> bool:
    return len(cells) == count and all(kind_of(cell) == "stamp" or cell.lower() in ("am", "pm") for cell in cells)


def _check_commas(name: str, rows: list[list[str]], named: int, first_line: int) -> None:
    longer = [row for row in rows if any(kind_of(cell) == "number" for cell in row[named:])]
    split_up = [row for row in longer if any(a.lstrip("-").isdigit() and b[:1].isdigit() for a, b in pairwise(row[1:]))]
    if 10 * len(split_up) > len(rows):
        raise InputError(
            f"{name} has {named} names in its header, but rows such as {','.join(split_up[0])[:80]!r} from line "
            f"{first_line + 1} on. Commas seem to stand within numbers too. Save it with semicolons or tabs."
        )


def _votes(cells: tuple[str, ...]) -> Counter[str]:
    """For each decimal mark, the cells that can be read with it alone."""
    votes: Counter[str] = Counter()
    for cell in cells[:: len(cells) // 60 + 1]:
        number = (split_quantity(cell) or ("", ""))[0]
        marks = [mark for mark in ".," if parse_number(number, mark) is not None]
        if len(marks) == 1:
            votes[marks[0]] += 1
    return votes


def _columns(
    names: list[str], kinds: list[Kind], cells: list[tuple[str, ...]], given: str | None
) -> tuple[Column, ...]:
    votes = [_votes(one) if kind == "number" else Counter() for kind, one in zip(kinds, cells, strict=True)]
    overall = sum(votes, Counter[str]())
    columns = []
    for index, (name, kind, sample) in enumerate(zip(names, kinds, cells, strict=True)):
        words, unit, seconds, other = heading(name)
        if unit and re.search(r"[ _][ACFKV]$", name) and any(name[:-1] + letter in names for letter in "BDE"):
            words, unit = heading(name[:-2]).words, None  # Temp A, Temp B, Temp C
        suffixes = Counter((split_quantity(cell) or ("", ""))[1].strip() for cell in sample if kind == "number")
        suffix = suffixes.most_common(1)[0][0] if suffixes else ""
        marked = [mark for mark in ",." if any(mark in cell for cell in sample)]
        decimal = given or next((mark for mark, _ in (votes[index] or overall).most_common(1)), None)
        # 999 and then 1,000 is thousands as likely as not.
        is_open = decimal is None and marked == [","] and any(cell.isdigit() and len(cell) == 3 for cell in sample)
        unit, seconds = temperature_or_signal(suffix) or unit, time_unit(suffix) or seconds
        decimal = decimal or ("," if marked == [","] else ".")
        columns.append(Column(index, name, kind, sample, words, unit, seconds, other, suffix, decimal, is_open))
    return tuple(columns)


def find_column(layout: Layout, wanted: str, name: str, option: str) -> Column:
    """By its name, in any letter case and with or without its unit; by its number; or by the channel in its name."""
    columns, said = layout.columns, plain(wanted)
    channel = said if said == wanted.strip() and said.isdigit() and said.strip("0") else None
    for found in (
        [column for column in columns if column.name == wanted.strip() != ""],
        [column for column in columns if str(column.index + 1) == wanted.strip()],
        [column for column in columns if said and plain(column.name) == said],
        [column for column in columns if said and column.words == said],
        [column for column in columns if said and f" {said} " in f" {column.words} " and not said.isdigit()],
        # A scanner's channel, such as 201, stands first in its own header, and later in those about it.
        [column for column in columns if channel and re.match(rf"0*{channel}(?!\d)", column.words)],
        [column for column in columns if channel and re.search(rf"(?<!\d)0*{channel}(?!\d)", column.words)],
    ):
        if len(found) > 1:
            raise InputError(f"{option} {wanted[:40]} fits {listed(found)} of {name}. Give its number.")
        if found:
            return found[0]
    names = [column.name for column in columns if column.name]
    close = "".join(f" Did you mean {one}?" for one in difflib.get_close_matches(wanted[:80], names, 1))
    has = f"It has {listed(list(columns))}." if names else f"It has no header: give a number from 1 to {len(columns)}."
    raise InputError(f"{option}: {name} has no column {wanted[:40]!r}.{close} {has}")
