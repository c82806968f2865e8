"""Rows of bare numbers take a quicker way, which must give what Python's own `float` does."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meltwatch.errors import InputError
from meltwatch.ingest.logs.table import read_table


@given(
    st.lists(st.floats(-1e12, 1e12), min_size=3, max_size=20),
    st.sampled_from(["{:.4f}", "{:.6E}", "{!r}"]),
    st.sampled_from([(",", "."), ("\t", "."), (";", ",")]),
    st.sampled_from(["", "\n", "# a remark\n"]),
)
def test_each_cell_is_read_exactly_and_keeps_its_line(values, form, marks, aside):
    separator, decimal = marks
    cells = [form.format(value) for value in values]
    rows = [f"{400.5 + row}{separator}{cell}\n".replace(".", decimal) for row, cell in enumerate(cells)]
    table = read_table("".join([f"wavelength_nm{separator}signal\n", *rows[:-1], aside, rows[-1]]).encode())
    assert table.numbers(table.columns[1]).tolist() == list(map(float, cells))
    assert table.lines[-1] == 1 + len(rows) + bool(aside)


@pytest.mark.parametrize("cell", ["1-2", "1e999", "e", ""])
def test_a_cell_that_only_looks_like_a_number_is_named(cell):
    rows = [f"{400 + row},{cell if row == 30 else 5.5}\n" for row in range(40)]
    table = read_table("".join(["wavelength_nm,signal\n", *rows]).encode())
    with pytest.raises(InputError, match="line 32"):
        table.numbers(table.columns[1])
