"""The protocols. A port opens when it is made, gives one reply as text for each `read`, and raises on any fault."""

import errno
import importlib
import logging
import re
import struct
import time
from collections import deque
from collections.abc import Callable
from typing import Any, Protocol
from urllib.parse import urlsplit

from meltwatch.errors import ConfigError
from meltwatch.settings.bridge import InstrumentSettings

_TERMINATORS = {"lf": "\n", "cr": "\r", "crlf": "\r\n"}
_LONGEST_REPLY = 4096
_PAUSE_S = 0.1  # longer than any pause within a line, even through a USB adapter
_RANGE_ENDS = {"int16": (-32768, 32767), "uint16": (65535,)}
_MODBUS_FAULTS = {1: "it lacks that kind of register", 2: "it has no such register"}


class Port(Protocol):
    def read(self) -> bytes: ...

    def close(self) -> None: ...


def _line_settings(settings: InstrumentSettings, baud: int = 9600, framing: str = "8N1") -> dict[str, Any]:
    bits, parity, stop_bits = tuple(settings.framing or framing)
    return {"baudrate": settings.baud or baud, "bytesize": int(bits), "parity": parity, "stopbits": int(stop_bits)}


class SerialLines:
    """Lines that end in CR, LF or both: each in reply to the query, or at the instrument's own pace."""

    def __init__(self, settings: InstrumentSettings, baud: int = 9600, framing: str = "8N1") -> None:
        import serial

        self._settings, self._query = settings, settings.query
        self._ending = _TERMINATORS[settings.terminator or "crlf"]
        self._lines: deque[bytes] = deque()
        self._begun = b""
        line = _line_settings(settings, baud, framing) | {"timeout": _PAUSE_S, "exclusive": True}
        try:
            self._port = serial.serial_for_url(settings.place, **line)
        except Exception as error:  # termios's, which is no OSError
            if error.args[:1] != (errno.EINVAL,):
                raise
            # A virtual port, as from socat, passes whole bytes and refuses to be asked for parity.
            self._port = serial.serial_for_url(settings.place, **line | {"bytesize": 8, "parity": "N"})
        try:
            for command in settings.setup:
                self._write(command)
            # Unless the line is quiet we came in at mid-line, and the 47.2 of 2747.2 must not pass for a reading.
            self._torn = self._port.read(1) not in (b"", b"\r", b"\n")
        except BaseException:
            self.close()
            raise

    def read(self) -> bytes:
        if self._query is not None:
            self._port.reset_input_buffer()  # a late reply would otherwise pass for this one
            self._lines.clear()
            self._begun, self._torn = b"", False
            self._write(self._query)
        line = self._next_line()
        is_echo = self._query is not None and line.strip() == self._query.encode()
        return self._next_line() if is_echo else line

    def close(self) -> None:
        self._port.close()

    def _write(self, command: str) -> None:
        self._port.write((command + self._ending).encode("ascii"))

    def _next_line(self) -> bytes:
        deadline_s = time.monotonic() + self._settings.timeout_s
        # An instrument that talks unasked may be slow, and opening the port again could lose its next line.
        patient = self._query is None and "timeout_s" not in self._settings.model_fields_set
        while not self._lines:
            if time.monotonic() > deadline_s + 60 * patient or len(self._begun) > _LONGEST_REPLY:
                raise TimeoutError("what it sends has no line end" if self._begun else "it is silent")
            *lines, self._begun = re.split(rb"[\r\n]", self._begun + self._port.read(self._port.in_waiting or 1))
            if lines and self._torn:
                lines, self._torn = lines[1:], False
            self._lines.extend(line for line in lines if line.strip())
        return self._lines.popleft()


class Upp(SerialLines):
    """IMPAC's Universal Pyrometer Protocol. The reply is five characters, in tenths of a degree."""

    def __init__(self, settings: InstrumentSettings) -> None:
        super().__init__(settings, 19200, "8E1")
        self._query, self._ending = f"{settings.address or 0:02d}ms", "\r"

    def read(self) -> bytes:
        reply = super().read()
        if not re.fullmatch(rb"[-\d]\d{4}", reply):
            raise ValueError(f"its reply {reply[:20].decode('latin-1')!a} is not UPP's five digits")
        return str(int(reply)).encode()


class Visa:
    """Through the VISA library that is installed, or else PyVISA-py."""

    def __init__(self, settings: InstrumentSettings) -> None:
        import pyvisa
        from pyvisa.constants import Parity, StopBits

        self._query = settings.query or "READ?"
        ending, timeout_ms = _TERMINATORS[settings.terminator or "lf"], round(1000 * settings.timeout_s)
        resource: Any = pyvisa.ResourceManager().open_resource(settings.place, open_timeout=timeout_ms)
        self._resource = resource
        try:
            resource.timeout, resource.write_termination, resource.read_termination = timeout_ms, ending, ending[-1]
            if isinstance(resource, pyvisa.resources.SerialInstrument):
                line = _line_settings(settings)
                resource.baud_rate, resource.data_bits = line["baudrate"], line["bytesize"]
                resource.parity = {"N": Parity.none, "E": Parity.even, "O": Parity.odd}[line["parity"]]
                resource.stop_bits = StopBits.one if line["stopbits"] == 1 else StopBits.two
            for command in settings.setup:
                resource.write(command)
        except BaseException:
            self.close()
            raise

    def read(self) -> bytes:
        self._resource.write(self._query)
        reply = bytes(self._resource.read_bytes(_LONGEST_REPLY, break_on_termchar=True))
        if len(reply) >= _LONGEST_REPLY:
            raise ValueError("its reply has no end")
        return reply.strip()

    def close(self) -> None:
        self._resource.close()


class Modbus:
    """Only ever reads: the monitor does not command the furnace."""

    def __init__(self, settings: InstrumentSettings) -> None:
        from pymodbus.client import ModbusSerialClient, ModbusTcpClient

        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it would repeat what we say, every second
        self._settings = settings
        self._client: ModbusTcpClient | ModbusSerialClient
        if host := _modbus_host(settings.place):
            self._client = ModbusTcpClient(host[0], port=host[1], timeout=settings.timeout_s, retries=0)
        else:
            line = _line_settings(settings)
            self._client = ModbusSerialClient(settings.place, timeout=settings.timeout_s, retries=0, **line)
        if not self._client.connect():
            raise ConnectionError("it cannot be reached")

    def read(self) -> bytes:
        settings, form = self._settings, self._settings.register_format
        ask = self._client.read_input_registers if settings.input_register else self._client.read_holding_registers
        address = 1 if settings.address is None else settings.address
        reply = ask(settings.register_, count=1 if "int" in form else 2, device_id=address)
        if reply.isError():
            cause = _MODBUS_FAULTS.get(reply.exception_code, f"Modbus exception {reply.exception_code}")
            raise ValueError(f"it refuses to read register {settings.register_}: {cause}")
        words = reply.registers[:: -1 if form.endswith("swapped") else 1]
        code = {"int16": ">h", "uint16": ">H"}.get(form, ">f")
        (reading,) = struct.unpack(code, struct.pack(f">{len(words)}H", *words))
        if reading in _RANGE_ENDS.get(form, ()):  # 32767 tenths of a degree would pass for a temperature
            return b"9.9E37"
        return f"{reading:.7g}".encode()  # seven digits are all that a float32 holds

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]


def _modbus_host(place: str) -> tuple[str, int] | None:
    """None for a serial port."""
    if re.match(r"COM\d+$|[/\\]|socket://", place, re.IGNORECASE):
        return None
    try:
        parts = urlsplit(f"//{place.removeprefix('tcp://')}")
        if parts.hostname and not parts.path:
            return parts.hostname, parts.port or 502
    except ValueError:
        pass
    raise ConfigError(f"modbus: {place[:60]!r} is no address. Give HOST, HOST:PORT, or a serial port such as COM3.")


def driver(settings: InstrumentSettings) -> Callable[[InstrumentSettings], Port]:
    """What opens this instrument. A mistake that no retry would mend is refused here."""
    drivers: dict[str, tuple[Callable[[InstrumentSettings], Port], str]] = {
        "serial": (SerialLines, "serial"),
        "upp": (Upp, "serial"),
        "visa": (Visa, "pyvisa"),
        "modbus": (Modbus, "pymodbus"),
    }
    opener, module = drivers[settings.kind]
    try:
        importlib.import_module(module)
    except ImportError:
        raise ConfigError(
            f'`{settings.kind}` needs the instrument drivers. In the Meltwatch folder, run: pip install ".[bridge]"'
        ) from None
    if settings.modbus:
        _modbus_host(settings.modbus)
    return opener
