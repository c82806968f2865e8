"""`meltwatch demo`."""

import asyncio
import contextlib
import logging
import math
import socket
import tempfile
import threading
import time
import webbrowser
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from meltwatch.cli import serve
from meltwatch.errors import BrokerError, InputError
from meltwatch.ingest.connection import connect
from meltwatch.service.monitor import Monitor
from meltwatch.settings.config import Config
from meltwatch_simulator import DEMO_SPEED, Run, constants, find_scenario, messages, play, simulate

log = logging.getLogger(__name__)

STATION = "demo"
_LATE_S = 80.0  # the scan waits this long, so that a newcomer sees the yes that it follows


def command(
    speed: Annotated[float | None, typer.Option(metavar="X", help="Times real time. [default: 26]")] = None,
    port: serve.Port = None,
    mqtt_port: serve.MqttPort = None,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="[default: a temporary folder]")] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    speed = DEMO_SPEED if speed is None else speed
    if not 0 < speed < math.inf:
        raise InputError(f"--speed is {speed:g}. The demo never ends, so it needs a speed above 0, such as 20.")
    run, earlier = simulate(find_scenario("demo").vary(late_s=_LATE_S), 0), earlier_melts()
    with tempfile.TemporaryDirectory(prefix="meltwatch-demo-", ignore_cleanup_errors=True) as scratch:
        config = _config(run)
        # Many computers run a broker already, and the demo does not care which port it gets.
        mqtt_port = mqtt_port or _free_port(config.broker.embedded_port)
        config = serve.with_options(config, mqtt_port=mqtt_port, host=None, port=port, data=data or Path(scratch))
        serve.run(config, partial(_play, run=run, earlier=earlier, speed=speed, browser=not no_browser))


def earlier_melts() -> Run:
    """The cell's past, so that the first melt on show has a forecast as narrow as a laboratory's would be."""
    usual = find_scenario("demo").vary(steps_K=(20.0, 20.1, 19.95), haste=(1.0,), solid_s=700.0, rest_s=0.0)
    return simulate(usual.vary(transfer=None), 1000)


def _free_port(preferred: int) -> int:
    with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", preferred)):
        return preferred
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def _config(run: Run) -> Config:
    given = constants(run)
    station = {
        "cell": "WC-C",
        "nominal_s": 720,
        "reference_K": given["reference_K"],
        "reference_u_K": 0.2,
        "pyrometer": {"wavelength_nm": given["pyrometer_nm"]},
        "photodiode": {"wavelength_nm": given["photodiode_nm"]},
        "transfer": {name: given[name] for name in ("geometry_sr", "emissivity", "air_index")},
    }
    return Config.model_validate({"stations": {STATION: station}})


async def _play(monitor: Monitor, address: str, *, run: Run, earlier: Run, speed: float, browser: bool) -> None:
    while not monitor.health().subscribed:  # noqa: ASYNC110 (the embedded broker is up within moments)
        await asyncio.sleep(0.05)
    url = f"{address}/?station={STATION}"
    log.info("The demo is at %s, at %g times real time. Ctrl-C stops it.", url, speed)
    if browser:
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
    while True:
        start_s, is_new = time.time(), STATION not in monitor.stations()
        if not is_new:  # an earlier run in this folder has gone ahead of the clock
            await monitor.live(STATION).scheduler.caught_up()
            start_s = max(start_s, (monitor.status(STATION).state.time_s or 0) + 600)
        with contextlib.suppress(BrokerError):
            async with connect(monitor.config.broker) as client:
                publish, start_s = partial(client.publish, qos=1), float(math.ceil(start_s))
                if is_new:
                    began_s = start_s - math.ceil(earlier.time_s[-1] + earlier.scenario.interval_s)
                    await play(publish, messages(earlier, STATION, began_s, batch_s=600), speed=0)
                await play(publish, messages(run, STATION, start_s, endless=True, batch_s=speed // 10), speed)
        await asyncio.sleep(1)
