"""What an operator can do to a stored result. Each makes a revision, and an entry in the audit trail."""

import math
import time
from collections.abc import Callable
from typing import Any

from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import replace

from meltwatch.errors import InputError
from meltwatch.model import Candidate, Limits, Plateau
from meltwatch.model.samples import Channel
from meltwatch.service.stations.live import LiveStation
from meltwatch.service.stations.operations import Text
from meltwatch.service.storage import Storage
from meltwatch.settings.station import StationSettings
from meltwatch.station import runs
from meltwatch.station.history import overlap
from meltwatch.store import audit, candidates, results, revisions, seals
from meltwatch.store.reader import Reader, as_sent
from meltwatch.store.revisions import Basis, Why
from meltwatch.store.writer import Writer

_FURTHEST_S = 3 * 3600.0  # that a corrected limit may lie from the plateau
_RUN_UP_S = 1800.0  # of samples on either side, for the analysis to find a plateau by itself
_AUDITED = ("status", "temperature_K", "u_K", "limits_s", "cell", "note", "dismissed", "revision", "reason")


class PlateauChange(Struct, forbid_unknown_fields=True):
    note: Text | UnsetType = UNSET
    dismissed: bool | UnsetType = UNSET
    limits_s: Limits | UnsetType | None = UNSET
    reason: Text | None = None


class Approval(Struct, forbid_unknown_fields=True):
    comment: Text | None = None
    revision: int | None = None  # the one that was looked at


class Reopening(Struct, forbid_unknown_fields=True):
    reason: Text


class Reanalysis(Struct, forbid_unknown_fields=True):
    reason: Text | None = None
    present_settings: bool = False


class Amendments:
    def __init__(self, storage: Storage, live: LiveStation, by: str) -> None:
        self._storage, self._live, self._name, self._by = storage, live, live.name, by

    async def change(self, plateau_id: int, change: PlateauChange) -> Plateau:
        corrected, basis, limits_s = None, None, change.limits_s
        if isinstance(limits_s, tuple):
            corrected, basis = await self._storage.read(lambda reader: _refit(reader, self._name, plateau_id, limits_s))
        elif limits_s is None:
            basis = await self._storage.read(lambda reader: _automatic_basis(reader, self._name, plateau_id))

        def changed(old: Plateau) -> Plateau:
            dismissed, new = old.dismissed if change.dismissed is UNSET else change.dismissed, old
            if limits_s is not UNSET or dismissed != old.dismissed:
                _check_open(old)
            if corrected is not None:
                automatic = old.automatic or replace(old, id=None, note="", dismissed=False)
                new = replace(corrected, automatic=automatic, identity=old.identity, status=old.status)
            elif limits_s is None and old.automatic is not None:
                new = replace(old.automatic, status=old.status)
            return replace(new, note=old.note if change.note is UNSET else change.note, dismissed=dismissed)

        said = ["Limits corrected." if corrected else "Automatic limits restored."] * (limits_s is not UNSET)
        said += ["Dismissed." if change.dismissed else "Counted again."] * (change.dismissed is not UNSET)
        return await self._revise(
            plateau_id, "edit", change.reason or " ".join(said) or "Note changed.", changed, basis
        )

    async def approve(self, plateau_id: int, approval: Approval) -> Plateau:
        objections = await self._storage.read(lambda reader: revisions.objections(reader, self._name))

        def signed(old: Plateau) -> Plateau:
            if approval.revision not in (None, old.revision):
                raise InputError(f"Plateau {old.id} is at revision {old.revision} now. Look at it again.")
            if old.status == "withdrawn" or old.dismissed:
                raise InputError(f"Plateau {old.id} is withdrawn or dismissed, so it cannot be approved.")
            if old.status == "approved" and old.id not in objections:
                return old
            return replace(old, status="approved", approved_s=time.time(), approved_by=self._by)

        return await self._revise(plateau_id, "approve", approval.comment or "Approved.", signed)

    async def reopen(self, plateau_id: int, reopening: Reopening) -> Plateau:
        def opened(old: Plateau) -> Plateau:
            if old.status != "approved" or not reopening.reason.strip():
                raise InputError("Only an approved plateau can be reopened, and that needs a reason.")
            return replace(old, status="final", approved_s=None, approved_by=None)

        return await self._revise(plateau_id, "reopen", reopening.reason, opened)

    async def reanalyse(self, plateau_id: int, wish: Reanalysis) -> Plateau:
        settings = self._live.scheduler.settings if wish.present_settings else None
        found, basis = await self._storage.read(lambda reader: _found_anew(reader, self._name, plateau_id, settings))

        def renewed(old: Plateau) -> Plateau:
            _check_open(old)
            if old.automatic is not None:
                raise InputError(
                    "This plateau has corrected limits. Fit with them again, or restore the automatic ones."
                )
            return replace(results.with_analysis(old, found), status=old.status)

        return await self._revise(plateau_id, "reanalyse", wish.reason or "Analysed again, on request.", renewed, basis)

    async def accept(self, candidate_id: int) -> Plateau:
        name, settings = self._name, self._live.scheduler.settings
        fitted, basis = await self._storage.read(lambda reader: _accepted(reader, name, candidate_id, settings))

        def store(writer: Writer) -> Plateau:
            # It is looked up again here, so that two operators cannot make two plateaus of it.
            _, segment = candidates.find(writer.reader, name, candidate_id)
            new = revisions.first(writer, name, segment, fitted, Why(self._by, "Accepted from the candidates."), basis)
            audit.record(writer.db, self._by, "accept", name, f"plateau {new.id}", None, _audited(new))
            return new

        return await self._stored(store)

    async def _revise(
        self,
        plateau_id: int,
        action: str,
        reason: str,
        change: Callable[[Plateau], Plateau],
        basis: Basis | None = None,
    ) -> Plateau:
        def store(writer: Writer) -> Plateau:
            old = writer.reader.stored_plateau(self._name, plateau_id).plateau
            if (new := change(old)) == old:
                return old
            new = revisions.revise(writer, self._name, old, new, Why(self._by, reason), basis)
            before, after = audit.differences(_audited(old), _audited(new))
            before.pop("reason", None)
            audit.record(
                writer.db, self._by, action, self._name, f"plateau {old.id}", before, after | {"reason": reason}
            )
            return new

        return await self._stored(store)

    async def _stored(self, store: Callable[[Writer], Plateau]) -> Plateau:
        plateau = await self._storage.write(store)
        self._live.scheduler.reload()
        await self._live.scheduler.caught_up()
        return plateau


def _audited(plateau: Plateau) -> dict[str, Any]:
    return {key: getattr(plateau, key) for key in _AUDITED}


def _check_open(plateau: Plateau) -> None:
    if plateau.status == "approved":
        raise InputError(f"Plateau {plateau.id} is approved, and stays as it is. Reopen it first, with a reason.")
    if plateau.status == "withdrawn":
        raise InputError(f"Plateau {plateau.id} is withdrawn, so it cannot be changed.")


def _basis(reader: Reader, station: str, segment: int, plateau: Plateau, settings: StationSettings) -> Basis:
    return Basis(settings, seals.used_by(reader.db, station, plateau, reader.segment_arrivals(station, segment)))


def _automatic_basis(reader: Reader, station: str, plateau_id: int) -> Basis:
    """That of the last revision whose values were automatic, unless late samples have renewed those since."""
    old, segment, _ = reader.stored_plateau(station, plateau_id)
    if old.automatic is None or old.automatic.revision is not None:
        return revisions.basis_of(reader, replace(old.automatic or old, id=old.id))
    return _basis(reader, station, segment, old.automatic, revisions.basis_of(reader, old).settings)


def _kept(found: Plateau, old: Plateau) -> Plateau:
    return replace(found, flags=(*found.flags, "imported")) if "imported" in old.flags else found


def _refit(reader: Reader, station: str, plateau_id: int, limits_s: Limits) -> tuple[Plateau, Basis]:
    with reader.snapshot():
        old, segment, _ = reader.stored_plateau(station, plateau_id)
        if old.kind != "melt":
            raise InputError("Only a melt's limits can be corrected. A freeze can be dismissed.")
        start_s, _, _, end_s = (old.automatic or old).limits_s
        near = all(math.isfinite(at_s) and start_s - _FURTHEST_S < at_s < end_s + _FURTHEST_S for at_s in limits_s)
        if not near or limits_s.start_s >= end_s or limits_s.end_s <= start_s:
            raise InputError(f"The limits miss this melt. Give Unix times, about {start_s:.0f} to {end_s:.0f}.")
        about = replace(old, limits_s=limits_s)
        channels = {channel: as_sent(reader.plateau_samples(station, about, channel)) for channel in _beside(old)}
        basis = _basis(reader, station, segment, about, revisions.basis_of(reader, old).settings)
    return _kept(runs.fit(channels, basis.settings, limits_s), old), basis


def _found_anew(
    reader: Reader, station: str, plateau_id: int, settings: StationSettings | None
) -> tuple[Plateau, Basis]:
    with reader.snapshot():
        old, segment, _ = reader.stored_plateau(station, plateau_id)
        settings, span_s = settings or revisions.basis_of(reader, old).settings, old.limits_s.widened(_RUN_UP_S)
        channels = {one: as_sent(reader.segment_samples(station, segment, one, *span_s)) for one in _beside(old)}
        for found in runs.run(channels, settings, earlier=reader.plateaus_before(station, span_s[0])).plateaus:
            if found.kind == old.kind and overlap(found, old):
                return _kept(found, old), _basis(reader, station, segment, found, settings)
    raise InputError(f"The analysis finds no {old.kind} there now, so nothing was changed. You can dismiss it.")


def _accepted(reader: Reader, station: str, candidate_id: int, settings: StationSettings) -> tuple[Plateau, Basis]:
    with reader.snapshot():
        candidate, segment = candidates.find(reader, station, candidate_id)
        span_s = candidate.limits_s.widened(seals.REACH_S)
        channels = {one: as_sent(reader.segment_samples(station, segment, one, *span_s)) for one in _beside(candidate)}
        fitted = runs.fit(channels, settings, candidate)
        return fitted, _basis(reader, station, segment, fitted, settings)


def _beside(found: Candidate | Plateau) -> list[Channel]:
    """The channels to fit it from. A pyrometer would take the place of the photodiode that it was found on."""
    return ["ambient", "furnace", "photodiode", found.channel]
