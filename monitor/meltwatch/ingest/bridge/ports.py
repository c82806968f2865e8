"""The protocols. A port opens when it is made, gives one reply as text for each `read`, and raises on any fault."""

import errno
import importlib
import logging
import re
import struct
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Any, Protocol
from urllib.parse import urlsplit

from meltwatch.errors import ConfigError
from meltwatch.model.units import is_status
from meltwatch.settings.bridge import InstrumentSettings

_TERMINATORS = {"lf": "\n", "cr": "\r", "crlf": "\r\n"}
_LONGEST_REPLY = 4096
PAUSE_S = 0.1  # longer than any pause within a line, even through a USB adapter
_UNASKED_PATIENCE_S = 60.0
_REPLY = re.compile(rb"\d|err|over|ovf|nan|inf|---", re.IGNORECASE)  # a number, or a word that stands in its place
_UPP_STATUS = 70_000  # tenths of a degree: above any IMPAC's range, in °F too
_LIKELY_TEMPERATURE = (1e-3, 1e4)  # in size, in any unit. With its words swapped, a float is seldom of such a size
_WORD_ORDER_PROOF = 10  # readings
_RANGE_ENDS = {"int16": (-32768, 32767), "uint16": (65535,)}
_MODBUS_FAULTS = {1: "it lacks that kind of register", 2: "it has no such register"}


class Misread(Exception):
    """The reply is of no use, and the connection is sound."""


class Port(Protocol):
    def read(self) -> bytes: ...

    def close(self) -> None: ...

    def set_up(self) -> None:
        """Send the user's commands."""

    def discard(self, quiet_s: float) -> bytes | None:
        """Read until nothing has come for that long. Returns the last line that could have passed for a reply."""
        return None


class _Lines(Port):
    """An instrument that speaks in lines of text."""

    def __init__(self, settings: InstrumentSettings, query: str | None) -> None:
        self._settings, self._query = settings, query

    def set_up(self) -> None:
        for command in self._settings.setup:
            self._write(command)

    def read(self) -> bytes:
        # An instrument that talks unasked may be slow, and opening the port again could lose its next line.
        patient = self._query is None and "timeout_s" not in self._settings.model_fields_set
        until_s, said = time.monotonic() + self._settings.timeout_s + _UNASKED_PATIENCE_S * patient, None
        if self._query is not None:
            self._write(self._query)
        while (left_s := until_s - time.monotonic()) > 0 and (line := self._next_line(left_s)) is not None:
            if self._query is None or self._may_be_reply(line):
                return line
            said = line
        if said is not None:
            raise TimeoutError(f"it answers {said[:40].decode('latin-1')!a}, and gives no reading")
        raise TimeoutError(self._silence())

    def discard(self, quiet_s: float) -> bytes | None:
        found, until_s = None, time.monotonic() + 3 * max(quiet_s, PAUSE_S)  # it may never be quiet
        while time.monotonic() < until_s and (line := self._next_line(quiet_s)) is not None:
            found = line if self._may_be_reply(line) else found
        return found

    def _may_be_reply(self, line: bytes) -> bool:
        """Not an echo, a prompt or an OK."""
        bare = line.strip(b" \t>")
        commands = (self._query or "", *self._settings.setup)
        return bare.decode("latin-1").upper() not in map(str.upper, commands) and bool(_REPLY.search(bare))

    def _silence(self) -> str:
        return "it is silent"

    @abstractmethod
    def _write(self, command: str) -> None: ...

    @abstractmethod
    def _next_line(self, wait_s: float) -> bytes | None: ...


def _line_settings(settings: InstrumentSettings, baud: int = 9600, framing: str = "8N1") -> dict[str, Any]:
    bits, parity, stop_bits = tuple(settings.framing or framing)
    return {"baudrate": settings.baud or baud, "bytesize": int(bits), "parity": parity, "stopbits": int(stop_bits)}


class SerialLines(_Lines):
    """Lines that end in CR, LF or both: each in reply to the query, or at the instrument's own pace."""

    def __init__(self, settings: InstrumentSettings, baud: int = 9600, framing: str = "8N1") -> None:
        import serial

        super().__init__(settings, settings.query)
        self._ending = _TERMINATORS[settings.terminator or "crlf"]
        self._lines: deque[bytes] = deque()
        self._begun = b""
        line = _line_settings(settings, baud, framing) | {"timeout": PAUSE_S, "exclusive": True}
        try:
            self._port = serial.serial_for_url(settings.place, **line)
        except Exception as error:  # termios's, which is no OSError
            if error.args[:1] != (errno.EINVAL,):
                raise
            # A virtual port, as from socat, passes whole bytes and refuses to be asked for parity.
            self._port = serial.serial_for_url(settings.place, **line | {"bytesize": 8, "parity": "N"})
        try:
            # Unless the line is quiet we came in at mid-line, and the 47.2 of 2747.2 must not pass for a reading.
            self._torn = self._port.read(1) not in (b"", b"\r", b"\n")
        except BaseException:
            self.close()
            raise

    def discard(self, quiet_s: float) -> bytes | None:
        found = super().discard(quiet_s)
        if self._begun.strip(b" >"):  # a line is on its way
            found = super().discard(PAUSE_S) or found
        self._lines.clear()
        self._begun, self._torn = b"", False
        return found

    def close(self) -> None:
        self._port.close()

    def _silence(self) -> str:
        return "what it sends has no line end" if self._begun else "it is silent"

    def _write(self, command: str) -> None:
        self._port.write((command + self._ending).encode("ascii"))

    def _next_line(self, wait_s: float) -> bytes | None:
        until_s = time.monotonic() + wait_s
        while not self._lines:
            waiting = self._port.in_waiting
            if len(self._begun) > _LONGEST_REPLY or (not waiting and time.monotonic() >= until_s):
                return None
            *lines, self._begun = re.split(rb"[\r\n]", self._begun + self._port.read(waiting or 1))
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
            raise Misread(f"its reply {reply[:20].decode('latin-1')!a} is not UPP's five digits")
        is_unknown_status = int(reply) >= _UPP_STATUS and not is_status(int(reply) / 10, is_temperature=True)
        return b"9.9E37" if is_unknown_status else str(int(reply)).encode()


class Visa(_Lines):
    """Through the VISA library that is installed, or else PyVISA-py."""

    def __init__(self, settings: InstrumentSettings) -> None:
        import pyvisa
        from pyvisa.constants import Parity, StopBits

        super().__init__(settings, settings.query or "READ?")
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
        except BaseException:
            self.close()
            raise

    def discard(self, quiet_s: float) -> bytes | None:
        # On GPIB, USB and VXI-11 a new query ends the old reply, and reading unasked is an error.
        is_stream = self._settings.is_on_serial_line or self._settings.place.upper().endswith("::SOCKET")
        return super().discard(quiet_s) if is_stream else None

    def close(self) -> None:
        self._resource.close()

    def _write(self, command: str) -> None:
        self._resource.timeout = round(1000 * self._settings.timeout_s)
        self._resource.write(command)

    def _next_line(self, wait_s: float) -> bytes | None:
        import pyvisa

        self._resource.timeout = max(round(1000 * wait_s), 1)
        try:
            line = bytes(self._resource.read_bytes(_LONGEST_REPLY, break_on_termchar=True))
        except pyvisa.VisaIOError as error:
            if error.error_code == pyvisa.constants.StatusCode.error_timeout:
                return None
            raise
        if len(line) >= _LONGEST_REPLY:
            raise ValueError("its reply has no end")
        return line.strip()


class Modbus(Port):
    """Only ever reads: the monitor does not command the furnace."""

    def __init__(self, settings: InstrumentSettings) -> None:
        from pymodbus.client import ModbusSerialClient, ModbusTcpClient

        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it would repeat what we say, every second
        self._settings, self._doubted = settings, 0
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
        if code == ">f" and settings.main_channel in ("pyrometer", "furnace", "ambient") and not settings.sensor_base:
            self._check_word_order(reading, *struct.unpack(code, struct.pack(">2H", *reversed(words))))
        return f"{reading:.7g}".encode()  # seven digits are all that a float32 holds

    def _check_word_order(self, reading: float, swapped: float) -> None:
        """The wrong order gives a likely size now and then, so the doubt lasts for some readings."""
        low, high = _LIKELY_TEMPERATURE
        is_likely, other_is_likely = (low < abs(one * self._settings.scale) < high for one in (reading, swapped))
        if other_is_likely and not is_likely:
            self._doubted = _WORD_ORDER_PROOF
        elif not (other_is_likely and self._doubted):
            self._doubted = 0
            return
        self._doubted -= 1
        other = "float32" if self._settings.register_format == "float32_swapped" else "float32_swapped"
        raise Misread(f'its float seems to have its words the other way round. Set register_format = "{other}"')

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
