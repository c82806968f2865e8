"""Which maker's program wrote a file. Ocean's, Avantes' and Optronic's are read, and some others are refused."""

import re

from meltwatch.errors import InputError
from meltwatch.ingest.logs.formats import Text
from meltwatch.ingest.tables import avantes, ocean, optronic
from meltwatch.ingest.tables.maker_scan import MakerScan
from meltwatch.model.scans import WAVELENGTHS_NM

_HEAD_BYTES = 8000
_ROW_OF_NUMBERS = re.compile(rb"\n[-+.,;\d\t eE]+(?=\n)")
_OCEAN = re.compile(rf'(?m)^[ \t"]*{ocean.MARK}')
_NOT_READ = {
    "a Jaz spectrometer's file": re.compile(r"(?m)\AJaz |^W\t[DRSP]\b"),
    "a JCAMP-DX file": re.compile(r"(?m)^##(JCAMP-DX|XYDATA|XYPOINTS)"),
    "an LI-1800's file": re.compile(r'(?m)^"?LIMS:'),
}


def read_maker(text: Text, name: str) -> list[MakerScan]:
    """Return the spectra in a maker's file, or none if it is a plain table."""
    scans = _spectra(text, name)
    shortest_nm, longest_nm = WAVELENGTHS_NM
    for scan in scans:
        if not ((scan.wavelength_nm >= shortest_nm) & (scan.wavelength_nm <= longest_nm)).all():
            raise InputError(f"The first column of {name} is not wavelengths in nm. Save it against those.")
    return scans


def _spectra(text: Text, name: str) -> list[MakerScan]:
    # Rows of numbers tell nothing, and would take most of the time.
    head = _ROW_OF_NUMBERS.sub(b"", text.lines[:_HEAD_BYTES]).decode(errors="replace")
    for kind, sign in _NOT_READ.items():
        if sign.search(head):
            raise InputError(f"{name} is {kind}, which we do not read. Save it as a table: wavelength_nm,signal.")
    if _OCEAN.search(head):
        return [ocean.read_ocean(_lines(text), name)]
    if names := avantes.NAMES.search(head):
        return [avantes.read_text_export(_lines(text), names[1], name)]
    if key := avantes.EXCEL_KEY.search(head):
        return avantes.read_excel_export(_lines(text), key[1], name)
    if optronic.START.search(head):
        return [optronic.read_ol_756(_lines(text), name)]
    if optronic.TITLE.match(head):
        return [optronic.read_standard(_lines(text), name)]
    return []


def _lines(text: Text) -> list[str]:
    return text.lines.decode(errors="replace").rstrip().split("\n")
