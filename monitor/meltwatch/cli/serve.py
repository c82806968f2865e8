"""`meltwatch serve`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from meltwatch.cli.console import start_logging
from meltwatch.errors import ConfigError
from meltwatch.service.server import Companion, serve
from meltwatch.settings.config import Config
from meltwatch.settings.file import load_config

Port = Annotated[int | None, typer.Option(min=0, max=65535, metavar="P", help="Of the dashboard. [default: 8050]")]
MqttPort = Annotated[
    int | None, typer.Option(min=1, max=65535, metavar="P", help="Of the embedded broker. [default: 1883]")
]


def command(
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="See `meltwatch init`.")] = None,
    broker: Annotated[str | None, typer.Option(metavar="URL", help="mqtt://HOST:PORT. [default: embedded]")] = None,
    mqtt_port: MqttPort = None,
    host: Annotated[str | None, typer.Option(metavar="H", help="Of the dashboard. [default: 127.0.0.1]")] = None,
    port: Port = None,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="[default: meltwatch-data]")] = None,
) -> None:
    settings = load_config(config)
    if broker is not None:
        settings = settings.model_copy(update={"broker": settings.broker.with_url(broker)})
    if mqtt_port is not None and settings.broker.url is not None:
        raise ConfigError(f"--mqtt-port is for the embedded broker, and {settings.broker.address} is named. Give one.")
    run(with_options(settings, mqtt_port=mqtt_port, host=host, port=port, data=data))


def with_options(
    config: Config, *, mqtt_port: int | None, host: str | None, port: int | None, data: Path | None
) -> Config:
    web = config.web.model_copy(
        update={"host": host or config.web.host, "port": config.web.port if port is None else port}
    )
    broker = config.broker.model_copy(update={"embedded_port": mqtt_port or config.broker.embedded_port})
    return config.model_copy(update={"web": web, "broker": broker, "data": data or config.data})


def run(config: Config, companion: Companion | None = None) -> None:
    from meltwatch_dashboard import mount

    start_logging(others=logging.WARNING)
    serve(config, mount, companion)
