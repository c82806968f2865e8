"""`meltwatch bridge`: from an instrument or its log to the broker."""

import logging
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import typer
from pydantic import ValidationError

from meltwatch.cli.console import start_logging
from meltwatch.cli.logfile import ColdJunction, Prt, Thermocouple, option
from meltwatch.errors import ConfigError
from meltwatch.ingest.bridge import run_bridge
from meltwatch.settings.base import first_mistake
from meltwatch.settings.bridge import BridgeSettings
from meltwatch.settings.file import load_toml
from meltwatch.settings.sensors import flag_of, in_flags


def command(
    context: typer.Context,
    follow: Annotated[Path | None, option("FILE", "A log that is being written; or a pattern, in quotes.")] = None,
    visa: Annotated[str | None, option("RESOURCE", "A SCPI or other query-and-reply instrument.")] = None,
    serial: Annotated[str | None, option("PORT", "An instrument that sends lines of text.")] = None,
    upp: Annotated[str | None, option("PORT", "An IMPAC pyrometer.")] = None,
    modbus: Annotated[str | None, option("ADDRESS", "A furnace controller: HOST:PORT, or a serial port.")] = None,
    config: Annotated[Path | None, option("FILE", "TOML, for several instruments and further keys.")] = None,
    broker: Annotated[str | None, option("URL", "Default: the broker of a local `serve`.")] = None,
    station: Annotated[str | None, option("NAME", "The station to publish as. Default: furnace.")] = None,
    spool: Annotated[Path | None, option("DIR", "Where readings wait. Default: meltwatch-spool.")] = None,
    channel: Annotated[str | None, option("NAME", "pyrometer, photodiode, furnace or ambient.")] = None,
    sensor: Annotated[str | None, option("NAME", "In place of --channel: any other quantity, in any --unit.")] = None,
    unit: Annotated[str | None, option("K|C|F|A|V", "Of readings that do not say their own.")] = None,
    thermocouple: Thermocouple = None,
    cold_junction_C: ColdJunction = None,
    prt_ohm: Prt = None,
    column: Annotated[str | None, option("C", "The reading's column or field: a name, or a number from 1.")] = None,
    cell: Annotated[str | None, option("NAME", "The fixed point, to settle a log's unit.")] = None,
    time_column: Annotated[str | None, option("C", "A log's time column.")] = None,
    furnace_column: Annotated[str | None, option("C", "A log's furnace column.")] = None,
    time_format: Annotated[str | None, option("FORMAT", "A log's time format, as for `analyze`.")] = None,
    zone: Annotated[str | None, option("NAME", "A log's time zone. Default: this computer's.")] = None,
    decimal: Annotated[str | None, option("point|comma", "A log's decimal mark.")] = None,
    query: Annotated[str | None, option("TEXT", "Asks for one reading. Default with --visa: READ?")] = None,
    setup: Annotated[list[str] | None, option("TEXT", "Sent on connecting. May be repeated.")] = None,
    terminator: Annotated[str | None, option("lf|cr|crlf", "Ends each command.")] = None,
    interval_s: Annotated[float | None, option("SECONDS", "Between queries. Default: 1.", "--interval")] = None,
    timeout_s: Annotated[float | None, option("SECONDS", "To wait for a reply. Default: 3.", "--timeout")] = None,
    baud: Annotated[int | None, option("N", "Default: 9600, or 19200 with --upp.")] = None,
    framing: Annotated[str | None, option("8N1", "Data bits, parity and stop bits.")] = None,
    address: Annotated[int | None, option("N", "On the bus. Default: 0 with --upp, 1 with --modbus.")] = None,
    register: Annotated[int | None, option("N", "The Modbus register, counted from 0. Default: 1.")] = None,
    scale: Annotated[float | None, option("X", "Multiplies each reading, such as 0.1 for one decimal.")] = None,
) -> None:
    given = {key: value for key, value in context.params.items() if value not in (None, (), [])}
    general = {key: given.pop(key) for key in ("station", "spool") if key in given}
    instrument = {key: value for key, value in given.items() if key not in ("config", "broker")}
    if config is None:
        settings = _validated(general | {"instrument": [instrument]})
        name = f"{settings.station}.{quote(settings.instrument[0].main_channel, safe='')}"
    elif instrument:
        raise ConfigError(f"{flag_of(next(iter(instrument)))} does not go with --config. Put it in the file.")
    else:
        settings, name = load_toml(config, BridgeSettings), config.stem
        settings = _validated(dict(settings) | general)
    if broker is not None:
        settings = settings.model_copy(update={"broker": settings.broker.with_url(broker)})
    start_logging(others=logging.ERROR)
    run_bridge(settings, name)


def _validated(values: dict[str, Any]) -> BridgeSettings:
    """A mistake is told in terms of the flags."""
    try:
        return BridgeSettings.model_validate(values)
    except ValidationError as error:
        keys, text = first_mistake(error)
        raise ConfigError(in_flags([key for key in keys if key != "instrument"], text)) from None
