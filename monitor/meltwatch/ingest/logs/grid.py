"""Cuts lines into cells, half a megabyte at a time and with no loop over rows.

Cells that differ only in their digits have one shape. A column has few shapes, so each is judged once, as text, and
then the digits of all its cells are added up as arrays.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from meltwatch.ingest.logs.layout import MAX_LINE_BYTES, Layout, bare, too_long

Bytes: TypeAlias = NDArray[np.uint8]
Indices: TypeAlias = NDArray[np.intp]
Progress: TypeAlias = Callable[[float], None]

_BLOCK_BYTES = 2**19
_WIDEST = 64
_ONES = bytes.maketrans(b"023456789", b"111111111")
_MASKS = (np.arange(_WIDEST) < np.arange(_WIDEST + 1)[:, None]).astype(np.uint8) * np.uint8(255)
_MIX = np.uint64(0x9E3779B97F4A7C15)
_NEWLINE, _QUOTE, _SPACE, _TAB = b'\n" \t'
_ALL_BUT_QUOTES = bytes(set(range(256)) - {_NEWLINE, _QUOTE})
_BROKEN_CELL = re.compile(rb'(?m)(?:^|(?<=[\t;,]))"[^"\n]{0,500}\n[^"]{0,500}"(?=[\t;,]|$)')


class Shape(NamedTuple):
    text: str  # with 1 for every digit, and without quotes or padding
    rows: Indices | slice
    digits: Bytes  # a row of ASCII digits for each cell, or one row if all cells are equal


class Block:
    """Whole lines. Each is a row, even if it is empty, so that rows keep their line numbers."""

    def __init__(self, text: bytes, layout: Layout) -> None:
        if open_quote := b'"' in text and _has_open_quote(text):
            text = _mended(text)
        self._text, self._layout = text, layout
        self._bytes = np.frombuffer(text + bytes(_WIDEST), np.uint8)
        data = self._bytes[: len(text)]
        is_end = data == _NEWLINE
        is_mark = (data == _SPACE) | (data == _TAB) if layout.separator == " " else data == ord(layout.separator)
        self._line_ends = np.flatnonzero(is_end)
        self._line_starts = np.append(0, self._line_ends[:-1] + 1)
        if b'"' in text:
            is_mark &= ~(self._quoted(data) if open_quote else np.bitwise_xor.accumulate(data == _QUOTE))
        is_mark |= is_end
        if layout.separator == " ":
            edges = np.flatnonzero(np.diff(is_mark, prepend=True, append=False))  # the last is the text's end
            self._starts, self._ends = edges[::2].copy(), np.append(edges[1::2], len(text))
            after = np.searchsorted(self._starts, self._line_ends)
        else:
            self._ends = np.flatnonzero(is_mark)
            self._starts = np.zeros_like(self._ends)
            np.add(self._ends[:-1], 1, out=self._starts[1:])
            after = np.flatnonzero(is_end[self._ends]) + 1
        self._first = np.append(0, after[:-1])
        self.counts: Indices = after - self._first
        even = self.counts.min() == self.counts.max() >= layout.width
        self._even_count = int(self.counts[0]) if even else 0

    def __len__(self) -> int:
        return len(self._line_ends)

    def shrunk(self) -> Self:
        """Return this block in half the memory, for a caller that keeps all blocks of a file."""
        self._text = self._bytes.tobytes()
        self._bytes = np.frombuffer(self._text, np.uint8)
        for name in ("_starts", "_ends", "_line_starts", "_line_ends", "_first", "counts"):
            setattr(self, name, getattr(self, name).astype(np.int32))
        return self

    def empty(self) -> NDArray[np.bool_]:
        """The lines that hold separators at most."""
        return np.where(self.counts == 0, True, self._line_ends - self._line_starts < self.counts)

    def line(self, row: int) -> str:
        return self._text[self._line_starts[row] : self._line_ends[row]].decode(errors="replace")

    def starts_with_digit(self) -> NDArray[np.bool_]:
        """Return, for each line, whether its first character is a digit."""
        first: Bytes = self._bytes[self._line_starts]
        return (first >= ord("0")) & (first <= ord("9"))

    def holds(self, piece: bytes) -> bool:
        return piece in self._text

    def _quoted(self, data: Bytes) -> NDArray[np.bool_]:
        """A stray quote counts for nothing."""
        is_quote = data == _QUOTE
        odd = np.add.reduceat(is_quote, self._line_starts, dtype=np.intp) % 2 == 1
        return np.bitwise_xor.accumulate(is_quote & ~np.repeat(odd, self._line_ends - self._line_starts + 1))

    def bounds(self, column: int) -> tuple[Indices, Indices]:
        """Where each row's cell starts, and its length."""
        if self._even_count > column:
            cells = slice(column, self._even_count * len(self), self._even_count)
            return self._starts[cells].copy(), self._ends[cells] - self._starts[cells]
        cell, present = np.minimum(self._first + column, len(self._starts) - 1), self.counts > column
        if self._layout.separator == " ":
            short = np.flatnonzero(self.counts < self._layout.width)
            present[short] = False  # a missing cell moves the others, so only their places can say which they are
            if column < len(self._layout.spans):
                low, high = (self._line_starts[short] + at for at in self._layout.spans[column])
                cell[short] = np.minimum(np.searchsorted(self._ends, low, "right"), len(self._ends) - 1)
                present[short] = self._starts[cell[short]] < np.minimum(high, self._line_ends[short])
        starts = self._starts[cell]
        return starts, (self._ends[cell] - starts) * present

    def cells(self, column: int) -> list[str]:
        starts, lengths = (part.tolist() for part in self.bounds(column))
        return [bare(self._text[at : at + n].decode(errors="replace")) for at, n in zip(starts, lengths, strict=True)]

    def shapes(self, column: int) -> Iterator[Shape]:
        starts, lengths = self.bounds(column)
        if (wide := np.flatnonzero(lengths > _WIDEST)).size:
            for row in wide:  # padded, or else no reading
                cell = self._text[starts[row] : starts[row] + lengths[row]]
                starts[row] += len(cell) - len(cell.lstrip())
                lengths[row] = len(cell.strip()) if len(cell.strip()) <= _WIDEST else 0
        cells = self._padded(starts, lengths)
        if cells[0].tobytes() == cells[-1].tobytes() and cells.tobytes() == cells[0].tobytes() * len(cells):
            cells = cells[:1]  # as an array's times are; the one row of digits then holds for all
        shapes = np.frombuffer(cells.tobytes().translate(_ONES), np.uint8).reshape(cells.shape)
        for rows in _alike(shapes.view(np.uint64)):
            shape = shapes[0 if isinstance(rows, slice) else rows[0]]
            text = bare(shape.tobytes().rstrip(b"\0").decode(errors="replace"))
            yield Shape(text, rows, cells[rows][:, np.flatnonzero(shape == ord("1"))])

    def stretches(self, column: int) -> tuple[list[str], Indices]:
        """Return the text of each stretch of equal cells, as it is written, and the number of its rows."""
        starts, lengths = self.bounds(column)
        firsts = np.arange(len(self))
        if lengths.max() <= _WIDEST:
            words = self._padded(starts, lengths).view(np.uint64)
            firsts = np.flatnonzero(np.append(True, (words[1:] != words[:-1]).any(axis=1)))
        spans = zip(starts[firsts].tolist(), lengths[firsts].tolist(), strict=True)
        texts = [self._text[at : at + length].decode(errors="replace") for at, length in spans]
        return texts, np.diff(firsts, append=len(self))

    def _padded(self, starts: Indices, lengths: Indices) -> Bytes:
        """Return a row of bytes for each cell, filled with zeros to a multiple of eight."""
        width = max(8, -(-int(lengths.max()) // 8) * 8)
        windows = np.ndarray(len(self._bytes) - _WIDEST, f"V{width}", self._bytes, strides=(1,))  # one at every byte
        cells = windows[np.minimum(starts, len(windows) - 1)].view(np.uint8).reshape(-1, width)
        if lengths.min() == lengths.max():
            cells[:, lengths[0] :] = 0
        else:
            cells &= _MASKS[:, :width].take(lengths, axis=0)
        return cells


def _alike(words: NDArray[np.uint64]) -> list[Indices | slice]:
    keys = words[:, 0].copy()
    for column in words.T[1:]:
        keys *= _MIX
        keys ^= keys >> np.uint64(29)
        keys += column
    if (keys == keys[0]).all():
        return [slice(None)]
    order = np.argsort(keys)
    return list(np.split(order, np.flatnonzero(np.diff(keys[order])) + 1))


def _has_open_quote(text: bytes) -> bool:
    return b'"' in text.translate(None, _ALL_BUT_QUOTES).replace(b'""', b"")


def _mended(text: bytes) -> bytes:
    """A quoted cell with line breaks in it joins its row. Empty lines follow, so that later rows keep their numbers."""
    pieces, done = [], 0
    for found in _BROKEN_CELL.finditer(text):
        if found.start() >= done:
            end = text.index(b"\n", found.end())
            pieces += [text[done : found.start()], found[0].replace(b"\n", b" "), text[found.end() : end]]
            pieces.append(b"\n" * found[0].count(b"\n"))
            done = end
    return b"".join([*pieces, text[done:]])


def blocks(text: bytes, start: int, layout: Layout, name: str, progress: Progress | None = None) -> Iterator[Block]:
    while start < len(text):
        end = text.find(b"\n", start + _BLOCK_BYTES) + 1 or len(text)
        if end - start > _BLOCK_BYTES + MAX_LINE_BYTES:
            raise too_long(name)
        yield Block(text[start:end] if text[end - 1] == _NEWLINE else text[start:end] + b"\n", layout)
        start = end
        if progress is not None:
            progress(start / len(text))
