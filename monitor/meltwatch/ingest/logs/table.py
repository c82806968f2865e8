"""A table that is not a log, such as a spectrum or a list of calibration points. Every row of it must be readable."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.logs import values
from meltwatch.ingest.logs.column import Column
from meltwatch.ingest.logs.formats import Text, load
from meltwatch.ingest.logs.grid import Block, Indices, blocks
from meltwatch.ingest.logs.layout import Layout, find_layout
from meltwatch.ingest.logs.log import Log, from_start
from meltwatch.ingest.logs.options import LogOptions
from meltwatch.ingest.logs.order import unwrapped
from meltwatch.ingest.logs.rows import check_decimal, cut_short, is_blank
from meltwatch.ingest.logs.time_column import find_time
from meltwatch.ingest.logs.times import read_cells, to_times
from meltwatch.ingest.stamps import DAY_S
from meltwatch.model.samples import Floats

MAX_TABLE_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Table:
    name: str
    lines: Indices  # the number of each row's line in the file
    warnings: tuple[str, ...]
    _layout: Layout
    _blocks: list[Block]
    _options: LogOptions

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def columns(self) -> tuple[Column, ...]:
        """Each has `name`, `label`, `words` (the name without its unit), `unit`, `other_unit` and `kind`."""
        return self._layout.columns

    @property
    def has_header(self) -> bool:
        return any(column.name for column in self.columns)

    def texts(self, column: Column) -> list[str]:
        cells = [cell for block in self._blocks for cell in block.cells(column.index)]
        return [cells[row] for row in self._rows]

    def numbers(self, column: Column, missing_ok: bool = False) -> Floats:
        """As written, in `column.unit`. With `missing_ok`, NaN stands for an empty cell or `nan`."""
        check_decimal(column, self.name)
        found = np.concatenate([values.numbers(block, column) for block in self._blocks])[self._rows]
        self._check(found, column, "a number", ("", "nan", "na", "n/a", "-") if missing_ok else ())
        return found

    def times(self, log: Log, column: Column | None = None) -> Floats:
        """Seconds from that log's first sample. Elapsed times are taken to count from there already."""
        options = self._options if column is None else replace(self._options, time_column=str(column.index + 1))
        columns = find_time(self._layout, replace(options, interval_s=None), self.name, None, live=False)
        assert columns is not None
        cells = np.concatenate([read_cells(block, columns, options.time_format) for block in self._blocks], axis=1)
        times = to_times(cells[:, self._rows], columns, options.time_format, self.name, None)
        self._check(times.seconds, columns.main, "a time", ())
        if times.scale == "elapsed":
            return times.seconds
        if times.scale == "unix" and log.origin_s is not None:
            return from_start(times.seconds, log.origin_s)
        if times.scale == log.scale == "wall":
            return from_start(times.seconds, log.start_s)
        if {times.scale, log.scale} <= {"wall", "clock"}:
            time_s = unwrapped(times.seconds, times.period_s or DAY_S) - log.start_s
            return from_start(time_s, DAY_S * ((time_s[0] + 3600) // DAY_S))
        raise InputError(
            f"The times of {self.name} ({times.description}) cannot be set beside those of {log.name} "
            f"({log.chosen.time_format}). Give them in the same form, or as seconds from the log's first sample."
        )

    @property
    def _rows(self) -> Indices:
        return self.lines - self._layout.first_line - 1

    def _check(self, found: Floats, column: Column, kind: str, allowed: tuple[str, ...]) -> None:
        unread = np.flatnonzero(np.isnan(found))
        cells = self.texts(column) if len(unread) else []
        for row in unread:
            if cells[row].lower() not in allowed:
                raise InputError(
                    f"{self.name}, line {self.lines[row]}: {cells[row][:40]!r} in {column.label} is not {kind}. "
                    "Correct it, or delete the line."
                )


def read_table(source: Path | bytes, options: LogOptions | None = None) -> Table:
    """Of the options, only those about times, the decimal mark and the sheet apply."""
    options = options or LogOptions()
    name = source.name if isinstance(source, Path) else "the file"
    return table_of(load(source, name, MAX_TABLE_BYTES, options.sheet), name, options)


def table_of(text: Text, name: str, options: LogOptions) -> Table:
    layout = find_layout(text.lines, name, text.separator, options.decimal_mark)
    found = list(blocks(text.lines, layout.offset, layout, name))
    blank = [is_blank(block.line(row), layout) for block in found for row in range(len(block))]
    lines = np.flatnonzero(np.logical_not(blank)) + layout.first_line + 1
    if not len(lines):
        raise InputError(f"{name} has no rows of numbers.")
    warnings = text.warnings
    if not text.separator and not text.form.startswith("UTF"):
        warnings += (f"{name} is read as {text.form}. If its names look wrong, save it as UTF-8.",)
    if cut_short(text.lines, layout) is not None:
        warnings += (f"The last line of {name} may be cut short. Check it.",)
    return Table(name, lines, warnings, layout, found, options)
