"""Finding the columns of a spectrum or of a calibration table, and reading them in our units."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.logs import Table, headers
from meltwatch.ingest.logs.column import Column, listed
from meltwatch.model.samples import Floats
from meltwatch.model.scans import WAVELENGTHS_NM

Say = Callable[..., None]  # tells the user these lines

WAVELENGTH = r"wave ?len|lambda|λ|\b(wl|wvl|nm|angstroms?)\b|wellenl|longueur|longitud|dalga|波[长長]|длина"
SIGNAL = r"signal|sinyal|current|volt|counts|(?<!ang)strom|spannung|courant|信号|电[流压]|^(s|i|u|v|value|reading)$"
UNCERTAINTY = r"^u .|(?<!\ba) u( |$)|uncert|\b(sd|std|stdev|sigma|dev|err|error)\b"

# Each unit of a wavelength, by the words of a header, in nm.
_NANOMETRES = {
    r"\b(nm|nanomet\w+)\b": 1.0,
    r"\b([μu]m|microns?|mi[ck]romet\w+)\b": 1e3,
    r"\b(angstro?e?ms?|ang|aa)\b": 0.1,
    r"\bm$": 1e9,
}
_ANGSTROM = re.compile(r"(?<![^\W_])[Åå](?![^\W_])|[(\[/_] ?A ?[)\]]?$|\bin A$|^A$")
_NO_LENGTH = re.compile(r"\b(cm 1|1 cm|ev|thz|pixels?|px)\b")
_LIKE_ANGSTROM_NM = 2000.0  # few scans begin so far in the infrared, and one in ångström begins here or later


class Columns:
    """A table whose columns are taken one by one, so that none serves twice."""

    def __init__(self, table: Table, say: Say = lambda *lines: None) -> None:
        self.table = table
        self.free = [column for column in self.table.columns if column.kind != "empty"]
        self.say = say
        self.doubts: list[str] = []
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
        """Return the column's wavelengths in nm. Without a unit, they are taken to be in nm already."""
        name = self.table.name
        unit_nm = length_unit_nm(column.suffix) or length_unit_nm(column.name)
        if unit_nm is None and _NO_LENGTH.search(headers.plain(column.name)):
            raise InputError(f"In {name}, {column.label} is in no unit of length. Give the wavelengths in nm.")
        found_nm = np.round(self.table.numbers(column) * (unit_nm or 1.0), 6)
        shortest_nm, longest_nm = WAVELENGTHS_NM
        for row in np.flatnonzero((found_nm < shortest_nm) | (found_nm > longest_nm))[:1]:
            raise InputError(
                f"{name}, line {self.table.lines[row]}: {found_nm[row]:g} nm in {column.label} is no wavelength. "
                "Give it in nm, or name its unit in the header, as in wavelength_um."
            )
        if unit_nm is None and found_nm.min() >= _LIKE_ANGSTROM_NM:
            self.doubts.append(
                f"In {name}, {column.label} names no unit, and is read as nm. If it is in Å, say so in its header."
            )
        return found_nm

    def summary(self) -> str:
        """Return the number of rows, and which column has which role."""
        rows = "1 row" if len(self.table) == 1 else f"{len(self.table)} rows"
        return f"{rows}; {', '.join(self._taken)}"

    def warnings(self, unused_too: bool = True) -> list[str]:
        """Return every doubt about the table and about how it was read."""
        warnings = [*self.table.warnings, *self.doubts]
        if self.free and unused_too:
            verb = "is" if len(self.free) == 1 else "are"
            warnings.append(f"In {self.table.name}, {listed(self.free)} {verb} not used.")
        return warnings

    def tell(self, unused_too: bool = True) -> None:
        self.say(f"Read {self.table.name}: {self.summary()}.")
        self.say(*(f"Warning: {warning}" for warning in self.warnings(unused_too)))


@lru_cache(maxsize=256)
def length_unit_nm(heading: str) -> float | None:
    """Return, in nm, the unit of length that a wavelength's heading names, or None if it names none.

    >>> [length_unit_nm(text) for text in ("λ / µm", "Wavelength [A]", "Wavelength (Å) in air", "Wavelength")]
    [1000.0, 0.1, 0.1, None]
    """
    words = headers.plain(heading)
    for spelling, unit_nm in _NANOMETRES.items():
        if re.search(spelling, words):
            return unit_nm
    if _ANGSTROM.search(unicodedata.normalize("NFKC", heading)):
        return 0.1
    return None


def _said(column: Column) -> str:
    return column.words or headers.plain(column.name)
