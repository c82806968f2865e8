"""Finding the columns of a spectrum or of a calibration table, and reading them in our units."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.logs import Table, headers
from meltwatch.ingest.logs.column import Column, listed
from meltwatch.model.samples import Floats

Say = Callable[..., None]  # tells the user these lines

WAVELENGTH = r"wave ?len|lambda|λ|\b(wl|wvl|nm)\b|wellenl|longueur|longitud|dalga|波[长長]|длина"
SIGNAL = r"signal|sinyal|current|volt|counts|strom|spannung|courant|信号|电[流压]|^(s|i|u|v|value|reading)$"
UNCERTAINTY = r"^u .| u( |$)|uncert|\b(sd|std|stdev|sigma|dev|err|error)\b"
_NANOMETRES = {"μm": 1e3, "um": 1e3, "micron": 1e3, "microns": 1e3, "angstrom": 0.1, "m": 1e9}


class Columns:
    """A table whose columns are taken one by one, so that none serves twice."""

    def __init__(self, table: Table, say: Say) -> None:
        self.table = table
        self.free = [column for column in self.table.columns if column.kind != "empty"]
        self.say = say
        self._taken: list[str] = []

    def headed(self, role: str, pattern: str, unless: str = "(?!)") -> list[Column]:
        """Those whose header fits the pattern. One that is just the role's name beats the others."""
        found = [one for one in self.free if re.search(pattern, _said(one)) and not re.search(unless, _said(one))]
        return [one for one in found if one.words == role] or found

    def take(self, role: str, pattern: str, unless: str = "(?!)") -> Column | None:
        return self.only(role, self.headed(role, pattern, unless))

    def only(self, role: str, found: Sequence[Column]) -> Column | None:
        if len(found) > 1:
            raise InputError(
                f"In {self.table.name}, {listed(list(found))} could each be the {role}. Rename or delete one."
            )
        if found:
            self.free.remove(found[0])
            self._taken.append(f"{role}: {found[0].label}")
        return found[0] if found else None

    def numeric(self) -> list[Column]:
        return [one for one in self.free if one.kind == "number" and not re.search(UNCERTAINTY, _said(one))]

    def need(self, role: str, column: Column | None, header: str) -> Column:
        if column is None:
            raise InputError(f"{self.table.name} has no column that we know as the {role}. Head the columns {header}.")
        return column

    def nanometres(self, column: Column) -> Floats:
        unit = headers.plain(column.suffix or column.name).rpartition(" ")[2]
        found_nm = np.round(self.table.numbers(column) * _NANOMETRES.get(unit, 1.0), 6)
        for line, value_nm in zip(self.table.lines, found_nm, strict=True):
            if not 100 <= value_nm <= 100_000:
                raise InputError(
                    f"{self.table.name}, line {line}: {value_nm:g} nm in {column.label} is no wavelength. "
                    "Give it in nm, or name its unit in the header, as in wavelength_um."
                )
        return found_nm

    def tell(self, unused_too: bool = True) -> None:
        rows = f"{len(self.table)} row{'s' * (len(self.table) > 1)}"
        self.say(f"Read {self.table.name}: {rows}; {', '.join(self._taken)}.")
        self.say(*(f"Warning: {warning}" for warning in self.table.warnings))
        if self.free and unused_too:
            self.say(f"Warning: In {self.table.name}, {listed(self.free)} {'are' if self.free[1:] else 'is'} not used.")


def _said(column: Column) -> str:
    return column.words or headers.plain(column.name)
