"""A spectroradiometer's scan: what was read, of which source, and what its numbers mean."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal, Self, TypeAlias, TypeVar, get_args

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from meltwatch.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Source: TypeAlias = Literal["blackbody", "lamp", "dark"]
# Raw values still hold their dark, and net ones do not. Both grow with the exposure, and a rate does not.
Values: TypeAlias = Literal["raw", "net", "rate"]
_Column = TypeVar("_Column", bound=NDArray[Any])

SOURCES: tuple[Source, ...] = get_args(Source)
KINDS_OF_VALUES: tuple[Values, ...] = get_args(Values)
COUNTS = "counts"
FEWEST_COUNTS = 100.0  # no usable scan peaks lower, and few irradiances in µW/cm²/nm peak higher
WAVELENGTHS_NM = (100.0, 100_000.0)  # outside these bounds, a wavelength is in another unit
LONGEST_LAMP_NAME = 200
UNNAMED = "-"  # in a request: the scans of a lamp that has no name

OPTIONAL_COLUMNS = ("dark", "integration_time_ms", "std")
COLUMNS = ("time_s", "wavelength_nm", "value", "flag", "seq", *OPTIONAL_COLUMNS)


class Description(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What holds for all readings of a scan. Its JSON is part of the storage format."""

    source: Source
    lamp: str | None = None
    unit: str = ""  # empty if the sender names none
    values_are: Values | None = None  # None if the sender does not say
    may_be_rate: bool = False  # its file looks the same whether it holds counts or an irradiance
    full_scale: float | None = None  # a raw reading this high is clipped
    smoothed: int = 0  # the pixels on either side that the instrument has mixed into each
    file: str = ""
    is_dated_by_upload: bool = False
    warnings: tuple[str, ...] = ()  # these stay with every result that uses the scan


@dataclass(frozen=True, kw_only=True)
class Scan:
    """Arrays with an element for each reading. An optional one is NaN where a reading lacks it."""

    about: Description
    time_s: Floats
    wavelength_nm: Floats
    value: Floats
    flag: Integers  # as for samples
    seq: Integers  # tells equal readings under one stamp apart
    dark: Floats | None = None  # in the value's unit, at the same exposure
    integration_time_ms: Floats | None = None
    std: Floats | None = None  # the standard uncertainty of a reading, in the value's unit
    id: int | None = None  # once it is stored

    @classmethod
    def of(cls, about: Description, wavelength_nm: Any, value: Any, time_s: Any = 0.0, **more: Any) -> Self:
        """Return a scan from numbers or sequences. A single number holds for every reading."""
        value = np.asarray(value, float)
        given = {"time_s": time_s, "wavelength_nm": wavelength_nm, "flag": 0, "seq": np.arange(len(value))} | more
        columns: dict[str, Any] = {}
        for name, cells in given.items():
            if cells is None:
                continue
            column = np.asarray(cells, np.int64 if name in ("flag", "seq") else float)
            if name not in OPTIONAL_COLUMNS or not np.isnan(column).all():
                columns[name] = for_each(column, len(value))
        return cls(about=about, value=value, **columns)

    @classmethod
    def join(cls, parts: Sequence["Scan"]) -> "Scan":
        """Return the readings of all parts as one scan, with the description of the first."""
        if len(parts) == 1:
            return parts[0]
        columns: dict[str, Any] = {}
        for name in COLUMNS:
            if any(getattr(part, name) is not None for part in parts):
                columns[name] = np.concatenate([part.column(name) for part in parts])
        return dataclasses.replace(parts[0], **columns)

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Scan":
        columns = {name: column[rows] for name in COLUMNS if (column := getattr(self, name)) is not None}
        return dataclasses.replace(self, **columns)

    def column(self, name: str) -> NDArray[Any]:
        """Return the column of that name, or NaN for each reading if the scan lacks it."""
        column: NDArray[Any] | None = getattr(self, name)
        return np.full(len(self), np.nan) if column is None else column

    def described(self, **changes: Any) -> "Scan":
        """Return the same readings with these fields of the description changed."""
        return dataclasses.replace(self, about=replace(self.about, **changes))

    def warned(self, *warnings: str) -> "Scan":
        """Return the scan with these warnings added."""
        return self.described(warnings=tuple(dict.fromkeys((*self.about.warnings, *warnings))))

    def contradicts(self, other: "Scan") -> bool:
        """Return whether this scan says something else of the same readings. To say less is no contradiction."""
        for field in ("unit", "values_are", "full_scale"):
            said = getattr(self.about, field)
            if said and said != getattr(other.about, field):
                return True
        if len(self) != len(other):
            return False
        for name in OPTIONAL_COLUMNS:
            column = getattr(self, name)
            if column is not None and not np.allclose(column, other.column(name), rtol=1e-9, atol=0, equal_nan=True):
                return True
        return False

    def within(self, from_s: float, to_s: float) -> "Scan":
        """Return the readings that were taken in that span, ends included."""
        first_s, last_s = self.span_s
        if from_s <= first_s and last_s <= to_s:
            return self
        return self[(self.time_s >= from_s) & (self.time_s <= to_s)]

    @property
    def source(self) -> Source:
        return self.about.source

    @cached_property
    def span_s(self) -> tuple[float, float]:
        """The times of the earliest and of the latest reading."""
        time_s = compact(self.time_s)
        return float(time_s.min()), float(time_s.max())


class ScanSummary(Struct, frozen=True, kw_only=True):
    """A stored scan without its arrays. Its JSON form is public: fields are added, never renamed."""

    id: int
    t: float
    last_t: float
    source: Source
    lamp: str | None
    readings: int
    flags: tuple[str, ...]
    dismissed: bool
    reason: str  # for the latest change by an operator
    unit: str
    values_are: Values | None
    integration_time_ms: float | None  # None also if its readings differ in it
    full_scale: float | None
    file: str
    warnings: tuple[str, ...]

    @property
    def span_s(self) -> tuple[float, float]:
        return self.t, self.last_t


def for_each(column: _Column, readings: int) -> _Column:
    """Return the column at full length. A single value is repeated without being copied."""
    if column.shape == (readings,):
        return column
    return np.broadcast_to(column, readings)  # type: ignore[return-value]


def compact(column: _Column) -> _Column:
    """Return the first element alone if all are equal, as an array spectrometer's times are, or else the column."""
    if column.strides == (0,) or (column == column[:1]).all():
        return column[:1]  # type: ignore[return-value]
    return column


def are_equal(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Return whether two columns hold the same numbers. Scans often share one array, which spares the comparison."""
    return first is second or np.array_equal(first, second)


@lru_cache(maxsize=4)
def counting(readings: int) -> Integers:
    """Return 0, 1, 2 and so on, in one array for all scans of a length."""
    numbers = np.arange(readings)
    numbers.flags.writeable = False
    return numbers


def as_list(column: NDArray[Any], is_lacking: NDArray[np.bool_]) -> list[Any]:
    """Return the column as a list, with None where a value is lacking."""
    cells = column.astype(object)
    cells[is_lacking] = None
    return list(cells.tolist())


def turns(places: NDArray[Any]) -> NDArray[np.intp]:
    """Return, for each element, how often its value has come before.

    >>> turns(np.array([500, 510, 500, 500, 510])).tolist()
    [0, 0, 1, 2, 1]
    """
    order = np.argsort(places, kind="stable")
    in_order = places[order]
    turn = np.empty(len(places), np.intp)
    turn[order] = np.arange(len(places)) - np.searchsorted(in_order, in_order)
    return turn


def passes(places: NDArray[Any]) -> list[slice | NDArray[np.intp]]:
    """Return the rows of each pass over these places, in rising order. No pass reads a place twice."""
    if (places[1:] > places[:-1]).all():
        return [slice(None)]
    turn = turns(places)
    order = np.lexsort((places, turn))
    return list(np.split(order, np.flatnonzero(np.diff(turn[order])) + 1))


def overlapping(spans_s: Sequence[tuple[float, float]]) -> list[list[int]]:
    """Return the places of the spans in time order, grouped where they share a moment.

    >>> overlapping([(5.0, 5.0), (0.0, 2.0), (2.0, 3.0)])
    [[1, 2], [0]]
    """
    groups: list[list[int]] = []
    until_s = -np.inf
    for place in sorted(range(len(spans_s)), key=spans_s.__getitem__):
        first_s, last_s = spans_s[place]
        if first_s > until_s:
            groups.append([])
        groups[-1].append(place)
        until_s = max(until_s, last_s)
    return groups


def lamp_name(text: str) -> str | None:
    """Return a lamp's name without the spaces about it, or None if it is blank."""
    name = " ".join(text.split())
    if len(name) > LONGEST_LAMP_NAME or not name.isprintable():
        raise InputError(f"A lamp's name is text of up to {LONGEST_LAMP_NAME} printable characters.")
    return None if name in ("", UNNAMED) else name
