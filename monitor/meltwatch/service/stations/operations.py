"""What an operator can change about a station: its settings, and a measurement."""

import asyncio
from functools import partial
from typing import Annotated, Literal, TypeVar

import msgspec
from msgspec import UNSET, Meta, Struct, UnsetType
from msgspec.structs import asdict, replace

from meltwatch.errors import InputError
from meltwatch.model import Measurement
from meltwatch.model.cells import find_cell
from meltwatch.service.stations.live import LiveStation
from meltwatch.service.storage import Storage
from meltwatch.settings.station import StationSettings
from meltwatch.store import audit, results
from meltwatch.store.writer import Writer

T = TypeVar("T")
Text = Annotated[str, Meta(max_length=4000)]


class Command(Struct, forbid_unknown_fields=True):
    action: Literal["start", "stop"]
    planned_s: Annotated[float, Meta(gt=0, le=86_400)] | None = None
    t: Annotated[float, Meta(ge=0, le=2e11)] | None = None


class SettingsChange(Struct, forbid_unknown_fields=True):
    cell: str | float | UnsetType | None = UNSET
    reference_K: float | UnsetType | None = UNSET
    reference_u_K: float | UnsetType | None = UNSET
    required_s: float | UnsetType | None = UNSET
    cell_serial: str | UnsetType | None = UNSET
    instrument: str | UnsetType | None = UNSET
    furnace: str | UnsetType | None = UNSET
    operator: str | UnsetType | None = UNSET
    lamp: str | UnsetType | None = UNSET
    standby: bool | UnsetType | None = UNSET  # a state of the station, and no part of how it is analysed


def decoded(body: bytes, form: type[T]) -> T:
    try:
        return msgspec.json.decode(body.strip() or b"{}", type=form)
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        fields = ", ".join(getattr(form, "__struct_fields__", ()))
        raise InputError(f"{str(error)[:200]}. Send a JSON object{f' with: {fields}' if fields else ''}.") from None


class Operations:
    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._one_at_a_time = asyncio.Lock()

    async def change_settings(self, live: LiveStation, base: StationSettings, change: SettingsChange, by: str) -> None:
        """None returns a setting to the configuration's value."""
        async with self._one_at_a_time:
            wanted = live.overrides | {key: value for key, value in asdict(change).items() if value is not UNSET}
            overrides = {key: value for key, value in wanted.items() if value not in (None, "") and key != "standby"}
            settings = base.overridden(overrides)
            if settings.cell is not None and settings.reference_K is not None:
                cell_K = find_cell(settings.cell).temperature_K
                if abs(settings.reference_K - cell_K) > settings.cell_window_K:
                    raise InputError(
                        f"The reference value {settings.reference_K:g} K is far from {settings.cell}, "
                        f"which melts at {cell_K:g} K. Give it in kelvin, for this cell."
                    )
            before, after = audit.differences(_for_the_trail(live.scheduler.settings), _for_the_trail(settings))

            def store(writer: Writer) -> None:
                results.save_settings(writer, live.name, settings, overrides)
                if after:
                    audit.record(writer.db, by, "change settings", live.name, "settings", before, after)

            await self._storage.write(store)
            live.overrides = overrides
            live.scheduler.configure(settings)

    async def measure(self, live: LiveStation, command: Command, by: str) -> Measurement:
        at_s = live.now_in_samples_s() if command.t is None else command.t
        planned_s = command.planned_s or live.scheduler.settings.required_s
        job = partial(_stop, at_s=at_s, by=by)
        if command.action == "start":
            job = partial(_start, new=Measurement(start_s=at_s, planned_s=planned_s, by=by))
        async with self._one_at_a_time:
            measurement = await self._storage.write(partial(job, station=live.name))
            live.scheduler.measure(measurement)
        return measurement


def _for_the_trail(settings: StationSettings) -> dict[str, object]:
    return settings.model_dump(exclude={"transfer"}) | {"lamp": settings.transfer.lamp}


def _start(writer: Writer, station: str, new: Measurement) -> Measurement:
    """Returns the latest measurement. A stamped command that comes twice counts once."""
    earlier = writer.reader.measurements(station, latest=100)
    if any(measurement.start_s == new.start_s for measurement in earlier):
        return earlier[-1]
    if earlier and (last := earlier[-1]).stop_s is None:
        planned_end_s = last.start_s + last.planned_s
        if last.start_s < new.start_s < planned_end_s:
            raise InputError("A measurement is running already. Stop it first.")
        results.save_measurement(writer, station, replace(last, stop_s=planned_end_s))
    results.save_measurement(writer, station, new)
    audit.record(writer.db, new.by, "start measurement", station, "measurement", None, new)
    return new


def _stop(writer: Writer, station: str, at_s: float, by: str) -> Measurement:
    earlier = writer.reader.measurements(station, latest=100)
    if any(measurement.stop_s == at_s for measurement in earlier):
        return earlier[-1]
    if not earlier or earlier[-1].stop_s is not None:
        raise InputError("No measurement is running.")
    stopped = replace(earlier[-1], stop_s=max(at_s, earlier[-1].start_s))
    results.save_measurement(writer, station, stopped)
    audit.record(writer.db, by, "stop measurement", station, "measurement", earlier[-1], stopped)
    return stopped
