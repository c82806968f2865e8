"""The HTTP routes. docs/api.md describes each."""

import asyncio
from typing import Annotated

import msgspec
from fastapi import APIRouter, Depends, Query, Request
from fastapi.responses import Response, StreamingResponse
from msgspec import Struct

from meltwatch.model import Identity
from meltwatch.model.samples import Channel
from meltwatch.service.monitor import Monitor
from meltwatch.service.stations.amendments import Amendments, Approval, PlateauChange, Reanalysis, Reopening
from meltwatch.service.stations.notes import NewMark
from meltwatch.service.stations.operations import Command, SettingsChange, Text
from meltwatch.service.web.bodies import answer, body_of, sent
from meltwatch.service.web.downloads import Span, csv_attachment, named_channel, samples_csv
from meltwatch.service.web.metrics import exposition

_OF_STATUS = (
    "live",
    "age_s",
    "notices",
    "measurement",
    "furnace",
    "sensors",
    "standby",
    "archived",
    "watching",
    "unwatched",
)


class _Acknowledgement(Struct, forbid_unknown_fields=True):
    comment: Text = ""


class _Shelving(Struct, forbid_unknown_fields=True):
    duration_s: float


def monitor_routes(monitor: Monitor) -> APIRouter:
    routes, one_upload = APIRouter(), asyncio.Lock()

    @routes.api_route("/healthz", methods=["GET", "HEAD"])
    async def healthz() -> Response:
        health = monitor.health()
        well = health.subscribed and health.storing
        return answer({"subscribed": health.subscribed, "storing": health.storing}, 200 if well else 503)

    @routes.get("/metrics")
    async def metrics() -> Response:
        return Response(exposition(monitor), media_type="text/plain; version=0.0.4; charset=utf-8")

    @routes.get("/api/stations")
    async def stations(archived: bool = False) -> Response:
        return answer(monitor.stations(archived))

    @routes.get("/api/alarms")
    async def alarms(history: bool = False, limit: Annotated[int, Query(ge=1, le=100_000)] = 200) -> Response:
        if history:
            return answer(await monitor.alarm_history(limit))
        await asyncio.gather(*(live.scheduler.caught_up() for live in monitor.live_stations.values()))
        return answer(monitor.alarms())

    @routes.post("/api/alarms/{alarm_id}/acknowledge")
    async def acknowledge(alarm_id: int, request: Request) -> Response:
        comment = (await sent(request, _Acknowledgement)).comment
        return answer(await monitor.dispatcher.acknowledge(alarm_id, request.state.user, comment))

    @routes.post("/api/alarms/{alarm_id}/shelve")
    async def shelve(alarm_id: int, request: Request) -> Response:
        duration_s = (await sent(request, _Shelving)).duration_s
        return answer(await monitor.dispatcher.shelve(alarm_id, request.state.user, duration_s))

    @routes.get("/api/audit")
    async def audit(span_s: Span) -> Response:
        return answer(await monitor.audit(*span_s))

    @routes.post("/api/notifications/test")
    async def try_notifications() -> Response:
        return answer(await monitor.dispatcher.notifier.test())

    @routes.get("/api/diagnostics")
    async def diagnostics() -> Response:
        refusals = [refusal._asdict() for refusal in monitor.refusals()]
        failing = monitor.dispatcher.notifier.failing
        troubles = {"notifications_failing": failing, "broker_problems": monitor.broker_problems()}
        return answer({"channels": monitor.channels(), "refusals": refusals} | troubles)

    @routes.post("/api/analyze")
    async def analyze(request: Request, name: str = "upload") -> Response:
        from meltwatch.report.upload import analyze_upload

        most_bytes = monitor.config.limits.max_file_bytes
        options = {key: value for key, value in request.query_params.items() if key != "name" and value}
        async with one_upload:  # bounds the memory
            content = await body_of(request, most_bytes, "Use `meltwatch analyze`, or raise limits.max_file_bytes.")
            return answer(await asyncio.to_thread(analyze_upload, content, name, options, most_bytes))

    return routes


def station_routes(monitor: Monitor) -> APIRouter:
    routes = APIRouter(prefix="/api/stations/{name}")

    @routes.get("")
    async def station(name: str) -> Response:
        # Counted first, so that the state holds every sample of the count.
        live, counted = monitor.live(name), monitor.status(name)
        await live.scheduler.caught_up()
        status = live.status()
        return answer(
            msgspec.structs.asdict(live.state)
            | {"samples": counted.samples, "refused": counted.refused}
            | {key: getattr(status, key) for key in _OF_STATUS}
        )

    @routes.delete("")
    async def archive(name: str, request: Request) -> Response:
        await monitor.archive(monitor.live(name), request.state.user)
        return answer({"archived": True})

    @routes.get("/samples")
    async def samples(name: str, span_s: Span, channel: Annotated[Channel, Depends(named_channel)]) -> Response:
        await monitor.live(name).scheduler.caught_up()
        return StreamingResponse(
            samples_csv(monitor.storage, name, channel, *span_s),
            media_type="text/csv",
            headers=csv_attachment(name, channel),
        )

    @routes.get("/plateaus")
    async def plateaus(name: str, dismissed: bool = False, withdrawn: bool = False) -> Response:
        await monitor.live(name).scheduler.caught_up(late_too=True)
        return answer(await monitor.plateaus(name, dismissed, withdrawn))

    @routes.get("/plateaus/{plateau_id}")
    async def plateau(name: str, plateau_id: int) -> Response:
        await monitor.live(name).scheduler.caught_up(late_too=True)
        return answer(await monitor.read(lambda reader: reader.stored_plateau(name, plateau_id).plateau))

    @routes.get("/plateaus/{plateau_id}/revisions")
    async def revisions(name: str, plateau_id: int) -> Response:
        await monitor.live(name).scheduler.caught_up(late_too=True)
        found = await monitor.revisions(name, plateau_id)
        return answer([msgspec.structs.asdict(one) | {"station_settings": settings} for one, settings in found])

    def amendments(name: str, request: Request) -> Amendments:
        return Amendments(monitor.storage, monitor.live(name), request.state.user)

    @routes.patch("/plateaus/{plateau_id}")
    async def change_plateau(name: str, plateau_id: int, request: Request) -> Response:
        return answer(await amendments(name, request).change(plateau_id, await sent(request, PlateauChange)))

    @routes.post("/plateaus/{plateau_id}/approve")
    async def approve(name: str, plateau_id: int, request: Request) -> Response:
        return answer(await amendments(name, request).approve(plateau_id, await sent(request, Approval)))

    @routes.post("/plateaus/{plateau_id}/reopen")
    async def reopen(name: str, plateau_id: int, request: Request) -> Response:
        return answer(await amendments(name, request).reopen(plateau_id, await sent(request, Reopening)))

    @routes.post("/plateaus/{plateau_id}/reanalyse")
    async def reanalyse(name: str, plateau_id: int, request: Request) -> Response:
        return answer(await amendments(name, request).reanalyse(plateau_id, await sent(request, Reanalysis)))

    @routes.get("/candidates")
    async def candidates(name: str) -> Response:
        await monitor.live(name).scheduler.caught_up(late_too=True)
        return answer(await monitor.candidates(name))

    @routes.post("/candidates/{candidate_id}/accept")
    async def accept(name: str, candidate_id: int, request: Request) -> Response:
        return answer(await amendments(name, request).accept(candidate_id))

    @routes.get("/repeatability")
    async def repeatability(name: str) -> Response:
        await monitor.live(name).scheduler.caught_up(late_too=True)
        return answer(await monitor.repeatability(name))

    @routes.get("/plan")
    async def plan(name: str, step_K: Annotated[float | None, Query(gt=0, allow_inf_nan=False)] = None) -> Response:
        await monitor.live(name).scheduler.caught_up(late_too=True)
        return answer(await monitor.plan(name, step_K))

    @routes.get("/settings")
    async def settings(name: str) -> Response:
        in_force = monitor.settings(name).model_dump(include=set(SettingsChange.__struct_fields__))
        in_force = {key: one for key, one in in_force.items() if one or key not in Identity.__struct_fields__}
        if lamp := monitor.settings(name).transfer.lamp:
            in_force["lamp"] = lamp
        live = monitor.live(name)
        return answer(in_force | {"standby": live.standby, "overridden": sorted(live.overrides)})

    @routes.patch("/settings")
    async def change_settings(name: str, request: Request) -> Response:
        live, base = monitor.live(name), monitor.config.station(name)
        change = await sent(request, SettingsChange)
        if change != SettingsChange(standby=change.standby):
            await monitor.operations.change_settings(live, base, change, request.state.user)
        if change.standby is not msgspec.UNSET:
            await monitor.set_standby(live, bool(change.standby), request.state.user)
        await live.scheduler.caught_up()
        return await settings(name)

    @routes.get("/measurements")
    async def measurements(name: str) -> Response:
        return answer(await monitor.measurements(name))

    @routes.post("/measurements")
    async def measure(name: str, request: Request) -> Response:
        live = monitor.live(name)
        return answer(await monitor.operations.measure(live, await sent(request, Command), request.state.user))

    @routes.get("/marks")
    async def marks(name: str, span_s: Span) -> Response:
        return answer(await monitor.marks(name, *span_s))

    @routes.post("/marks")
    async def add_mark(name: str, request: Request) -> Response:
        live = monitor.live(name)
        return answer(await monitor.notes.add_mark(live, await sent(request, NewMark), request.state.user))

    @routes.get("/when")
    async def wishes(name: str) -> Response:
        await monitor.live(name).scheduler.caught_up()
        return answer(monitor.wishes(name))

    @routes.post("/when")
    async def add_wish(name: str, request: Request) -> Response:
        live, given = monitor.live(name), await sent(request, dict[str, object])
        return answer(await monitor.notes.add_wish(live, given, request.state.user))

    @routes.delete("/when/{wish_id}")
    async def remove_wish(name: str, wish_id: int, request: Request) -> Response:
        return answer(await monitor.notes.remove_wish(monitor.live(name), wish_id, request.state.user))

    return routes
