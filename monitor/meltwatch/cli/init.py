"""`meltwatch init`: a short configuration to start from."""

from pathlib import Path
from typing import Annotated

import tomlkit
import typer

from meltwatch.cli import stored
from meltwatch.errors import InputError
from meltwatch.model.cells import find_cell
from meltwatch.settings.broker import BrokerSettings

_TEMPLATE = """\
## Meltwatch. Start it with: meltwatch serve --config {file}
## Every key is optional. To use a line that begins with one #, remove the #.

## Where samples and results are kept, relative to this file.
data = "meltwatch-data"

[broker]
## The lab's MQTT broker. Without one, Meltwatch starts its own on this computer.
{broker}
# username = "meltwatch"
# password_env = "MELTWATCH_BROKER_PASSWORD"

[web]
## Any other address needs a login: see `meltwatch user`.
# host = "127.0.0.1"
# port = 8050

## One section for each furnace. Its readings go to meltwatch/{station}/pyrometer, /furnace and /photodiode.
[stations.{key}]
## A fixed point's name, or its temperature in kelvin.
{cell}
## Your cell's own value and its standard uncertainty, which calibrate the curve. The 0.2 is only an example.
# reference_K = {reference_K}
# reference_u_K = 0.2
## The time that a measurement needs. A shorter plateau raises an alarm.
required_s = 480

# [stations.{key}.pyrometer]
# wavelength_nm = 650

## Limits for any other sensor, whose readings go to meltwatch/{station}/sensor/argon.
# [stations.{key}.sensors.argon]
# min = 1.0
# unit = "l/min"

## For an instrument with another topic, payload or unit. Repeat it for each channel.
# [[source]]
# topic = "lab/lp5"
# station = "{station}"
# channel = "pyrometer"
# value = "reading.temperature"
# unit = "C"
"""


def command(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="- for standard output.")] = Path("meltwatch.toml"),
    station: stored.NewStation = "furnace",
    cell: Annotated[str | None, typer.Option(metavar="NAME", help="Its fixed point, such as WC-C.")] = None,
    broker: Annotated[str | None, typer.Option(metavar="URL", help="mqtt://HOST:PORT. [default: embedded]")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that exists.")] = False,
) -> None:
    if broker is not None and ("@" in broker or "?" in broker):
        raise InputError("--broker: give the address alone, and then set the login in the file.")
    point, piped = find_cell(cell or "WC-C"), str(file) == "-"
    name = "meltwatch.toml" if piped else f'"{file}"' if " " in str(file) else str(file)
    text = _TEMPLATE.format(
        file=name,
        station=station,
        key=tomlkit.key(station).as_string(),
        broker=f'url = "{BrokerSettings().with_url(broker).url}"' if broker else '# url = "mqtt://127.0.0.1:1883"',
        cell=f'{"" if cell else "# "}cell = "{point.name}"',
        reference_K=point.temperature_K,
    )
    if piped:
        return stored.write(None, text)
    if file.exists() and not force:
        raise InputError(f"{file} exists already. Name another file, or pass --force to replace it.")
    with stored.writing(file, f". Edit it, then run: meltwatch serve --config {name}"):
        file.write_text(text, encoding="utf-8")
