"""Rows that hold nothing but numbers. NumPy reads those at twice the speed of the reader for any cell."""

import io

import numpy as np

from meltwatch.ingest.logs.layout import Layout
from meltwatch.model.samples import Floats

_IN_A_NUMBER = b"0123456789+-eE"


def plain_numbers(text: bytes, layout: Layout) -> Floats | None:
    """Return a row for each line below the header, or None unless every cell of every line is a bare number."""
    marks = {column.decimal for column in layout.columns}
    is_numeric = all(column.kind == "number" and not column.suffix for column in layout.columns)
    may_repeat_its_header = any(line[:1].isdigit() for line in layout.heading_lines)
    if len(marks) > 1 or not is_numeric or may_repeat_its_header:
        return None
    mark = marks.pop().encode()
    separator = layout.separator.encode()
    body = text[layout.offset :]
    if separator in (mark, b" ") or body.translate(None, _IN_A_NUMBER + mark + separator + b"\n"):
        return None
    if not body.strip():
        return None
    if mark != b".":
        body = body.replace(mark, b".")
    try:
        rows = np.loadtxt(io.BytesIO(body), delimiter=layout.separator, comments=None, ndmin=2, encoding="latin-1")
    except ValueError:
        return None
    # An empty line, which NumPy skips, would shift the numbers of the lines below it.
    lines = body.count(b"\n", 0, len(body) - 1) + 1
    if rows.shape != (lines, len(layout.columns)) or not np.isfinite(rows).all():
        return None
    return rows
