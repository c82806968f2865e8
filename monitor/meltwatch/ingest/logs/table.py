"""A table that is not a log, such as a spectrum or a list of calibration points. Every row of it must be readable."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from meltwatch.errors import InputError
from meltwatch.ingest.logs import values
from meltwatch.ingest.logs.column import Column
from meltwatch.ingest.logs.formats import Text, load
from meltwatch.ingest.logs.grid import Block, Indices, blocks
from meltwatch.ingest.logs.layout import Layout, bare, find_layout, kind_of
from meltwatch.ingest.logs.log import Log, from_start
from meltwatch.ingest.logs.options import LogOptions
from meltwatch.ingest.logs.order import unwrapped
from meltwatch.ingest.logs.plain_numbers import plain_numbers
from meltwatch.ingest.logs.rows import check_decimal, cut_short, is_blank
from meltwatch.ingest.logs.time_column import find_time
from meltwatch.ingest.logs.times import Times, is_one_number, read_cells, to_times
from meltwatch.ingest.stamps import DAY_S
from meltwatch.model.samples import Floats

MAX_TABLE_BYTES = 16 * 2**20
_EARLY_S = 3600.0  # a time of day up to this much before a log's start is of the same day, and not of the next
_FEW_LINES = 20  # to read so many one by one is quicker than to read a column
_REMARK_SIGNS = (b"#", b"%", b"//", b"!", b"`")


@dataclass(frozen=True)
class Table:
    name: str
    lines: Indices  # the number of each row's line in the file
    warnings: tuple[str, ...]
    remarks: tuple[str, ...]  # the lines above the rows, and those among them that are none
    _layout: Layout
    _options: LogOptions
    _blocks: Callable[[], list[Block]]  # cuts the text into cells, once
    _plain: Floats | None  # all cells, if all are bare numbers. The blocks are then seldom needed

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def columns(self) -> tuple[Column, ...]:
        """Each has `name`, `label`, `words` (the name without its unit), `unit`, `other_unit` and `kind`."""
        return self._layout.columns

    @property
    def separator(self) -> str:
        return self._layout.separator

    @property
    def has_header(self) -> bool:
        return any(column.name for column in self.columns)

    def texts(self, column: Column) -> list[str]:
        cells = [cell for block in self._blocks() for cell in block.cells(column.index)]
        return [cells[row] for row in self.lines - self._layout.first_line - 1]

    def labels(self, column: Column, cleaned: Callable[[str], str] = bare) -> tuple[list[str], NDArray[np.int32]]:
        """Return the column's different texts, and for each row the place of its own among them."""
        places: dict[str, int] = {}
        parts = []
        for block in self._blocks():
            texts, counts = block.stretches(column.index)
            own = np.array([places.setdefault(cleaned(text), len(places)) for text in texts], np.int32)
            parts.append(own.repeat(counts))
        return list(places), np.concatenate(parts)[self._rows]

    def numbers(self, column: Column, missing_ok: bool = False) -> Floats:
        """As written, in `column.unit`. With `missing_ok`, NaN stands for an empty cell or `nan`."""
        check_decimal(column, self.name)
        if self._plain is not None:
            return self._plain[:, column.index].copy()
        found = np.concatenate([values.numbers(block, column) for block in self._blocks()])[self._rows]
        self._check(found, column, "a number", ("", "nan", "na", "n/a", "-") if missing_ok else ())
        return found

    def own_times(self, column: Column | None = None, now_s: float | None = None) -> Times:
        """Return the times on the file's own scale. `now_s` settles an open order of day and month."""
        time_format = self._options.time_format
        options = self._options if column is None else replace(self._options, time_column=str(column.index + 1))
        columns = find_time(self._layout, replace(options, interval_s=None), self.name, None, live=False)
        assert columns is not None
        if self._plain is not None and is_one_number(columns, time_format):
            cells = self.numbers(columns.main)[np.newaxis]
        else:
            cells = np.concatenate([read_cells(block, columns, time_format) for block in self._blocks()], axis=1)
        times = to_times(cells[:, self._rows], columns, time_format, self.name, now_s)
        self._check(times.seconds, columns.main, "a time", ())
        if times.scale == "clock":
            return times._replace(seconds=unwrapped(times.seconds, times.period_s or DAY_S))
        return times

    def times(self, log: Log, column: Column | None = None) -> Floats:
        """Seconds from that log's first sample. Elapsed times are taken to count from there already."""
        times = self.own_times(column)
        return from_start(times.seconds, start_of(log, times, self.name))

    @cached_property
    def _rows(self) -> Indices | slice:
        rows = self.lines - self._layout.first_line - 1
        if rows[-1] == len(rows) - 1:
            return slice(len(rows))
        return rows

    def _check(self, found: Floats, column: Column, kind: str, allowed: tuple[str, ...]) -> None:
        is_unread = np.isnan(found)
        if not is_unread.any():
            return
        texts, places = self.labels(column)
        is_wrong = np.array([text.lower() not in allowed for text in texts])
        for row in np.flatnonzero(is_unread & is_wrong[places])[:1]:
            raise InputError(
                f"{self.name}, line {self.lines[row]}: {texts[places[row]][:40]!r} in {column.label} is not {kind}. "
                "Correct it, or delete the line."
            )


def start_of(log: Log, times: Times, name: str) -> float:
    """Return the moment of the log's first sample on the scale of these times, which are of the file `name`."""
    if times.scale == "elapsed":
        return 0.0
    if times.scale == "unix" and log.origin_s is not None:
        return log.origin_s
    if times.scale == log.scale == "wall":
        return log.start_s
    if {times.scale, log.scale} <= {"wall", "clock"}:
        days = (times.seconds[0] - log.start_s + _EARLY_S) // DAY_S
        return log.start_s + DAY_S * float(days)
    raise InputError(
        f"The times of {name} ({times.description}) cannot be set beside those of {log.name} "
        f"({log.chosen.time_format}). Give them in the same form, or as seconds from the log's first sample."
    )


def read_table(source: Path | bytes, options: LogOptions | None = None) -> Table:
    """Of the options, only those about times, the decimal mark and the sheet apply."""
    options = options or LogOptions()
    name = source.name if isinstance(source, Path) else "the file"
    return table_of(load(source, name, MAX_TABLE_BYTES, options.sheet), name, options)


def table_of(text: Text, name: str, options: LogOptions, layout: Layout | None = None) -> Table:
    """Return the text as a table. Its `layout` is worked out, unless it is known."""
    layout = layout or find_layout(text.lines, name, text.separator, options.decimal_mark)
    remarks = text.lines[: layout.offset].decode(errors="replace").split("\n")
    warnings = text.warnings
    if not text.separator and not text.form.startswith("UTF"):
        warnings += (f"{name} is read as {text.form}. If its names look wrong, save it as UTF-8.",)
    if cut_short(text.lines, layout) is not None:
        warnings += (f"The last line of {name} may be cut short. Check it.",)
    read_blocks = cache(partial(_blocks_of, text.lines, layout, name))
    plain = plain_numbers(text.lines, layout)
    if plain is None:
        is_row = []
        for block in read_blocks():
            asides = _asides(block, layout)
            remarks += asides.values()
            is_row.append(np.ones(len(block), bool))
            is_row[-1][list(asides)] = False
        if not any(rows.any() for rows in is_row):
            raise InputError(f"{name} has no rows of numbers.")
        rows = np.flatnonzero(np.concatenate(is_row))
        columns = tuple(_with_rare_cells(column, read_blocks(), is_row) for column in layout.columns)
        layout = replace(layout, columns=columns)
    else:
        rows = np.arange(len(plain))
    lines = rows + layout.first_line + 1
    different_remarks = tuple(filter(None, dict.fromkeys(remarks)))
    return Table(name, lines, warnings, different_remarks, layout, options, read_blocks, plain)


def _blocks_of(text: bytes, layout: Layout, name: str) -> list[Block]:
    return [block.shrunk() for block in blocks(text, layout.offset, layout, name)]


def _asides(block: Block, layout: Layout) -> dict[int, str]:
    """Return the empty lines, remarks and repeated headers by their rows. Only doubtful lines are looked at."""
    is_doubtful = ~block.starts_with_digit()
    if any(line[:1].isdigit() for line in layout.heading_lines):
        is_doubtful[:] = True
    numeric = [column for column in layout.columns if column.kind == "number"]
    if numeric and is_doubtful.sum() > _FEW_LINES and not any(map(block.holds, _REMARK_SIGNS)):
        is_doubtful &= np.isnan(values.numbers(block, numeric[0]))
    lines = {row: block.line(row) for row in np.flatnonzero(is_doubtful).tolist()}
    return {row: line for row, line in lines.items() if is_blank(line, layout)}


def _with_rare_cells(column: Column, found: list[Block], is_row: list[NDArray[np.bool_]]) -> Column:
    """Return the column with its true kind. The layout's sample misses one that is filled in only a few rows."""
    if column.kind != "empty" or not column.name:
        return column
    for block, rows in zip(found, is_row, strict=True):
        if not block.bounds(column.index)[1][rows].any():
            continue
        for cell in filter(None, compress(block.cells(column.index), rows)):
            return replace(column, kind=kind_of(cell), cells=(cell,))
    return column
