"""What an operator can change about scans: the lamp's name, and whether they count."""

from msgspec import UNSET, Struct, UnsetType

from meltwatch.errors import InputError
from meltwatch.model.scans import lamp_name
from meltwatch.service.stations.operations import Text
from meltwatch.store import scans
from meltwatch.store.writer import Writer


class ScanChange(Struct, forbid_unknown_fields=True):
    lamp: str | UnsetType | None = UNSET
    dismissed: bool | UnsetType = UNSET
    reason: Text = ""


def change_series(writer: Writer, station: str, scan_id: int, through: int | None, change: ScanChange, by: str) -> None:
    """Change a scan, and with `through` also the later ones of its source and lamp, up to that one."""
    wanted: dict[str, object] = {}
    if change.lamp is not UNSET:
        wanted["lamp"] = lamp_name(change.lamp or "")
    if change.dismissed is not UNSET:
        wanted["dismissed"] = change.dismissed
    first = scans.summary(writer.reader, station, scan_id)
    last = first if through is None else scans.summary(writer.reader, station, through)
    if not wanted:
        raise InputError("Nothing is to be changed. Send `lamp` or `dismissed`, and a `reason`.")
    if not change.reason.strip():
        raise InputError("Give a `reason`. It goes into the audit trail, for a scan's lamp and use decide a result.")
    if (last.t, last.id) < (first.t, first.id):
        raise InputError(f"Scan {last.id} was taken before scan {first.id}. `through` names the last of a series.")
    for scan in scans.listed(writer.reader, station, first.t, last.t):
        is_between = (first.t, first.id) <= (scan.t, scan.id) <= (last.t, last.id)
        if is_between and (scan.source, scan.lamp) == (first.source, first.lamp):
            scans.change(writer.db, station, scan, wanted, by, change.reason.strip())
