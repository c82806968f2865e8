"""Reads a connected instrument: keeps the pace, pairs each reply with its query, and opens the port after any fault."""

import contextlib
import threading
import time

from meltwatch.ingest.bridge.ports import PAUSE_S, Misread, Port, driver
from meltwatch.ingest.bridge.replies import Collapse, TornLines
from meltwatch.ingest.bridge.source import Source, Stamped
from meltwatch.ingest.bridge.spool import Spool
from meltwatch.ingest.payloads import Decoder
from meltwatch.model.samples import Flag
from meltwatch.settings.bridge import InstrumentSettings
from meltwatch.settings.sensors import SENSOR_KEYS
from meltwatch.settings.sources import LimitSettings, SourceSettings

_REOPEN_S = 1.0
_LISTENING_ROUNDS = 2  # after connecting, to learn whether a reply has more than one line


class Poller(Source):
    def __init__(self, settings: InstrumentSettings, station: str, spool: Spool) -> None:
        super().__init__(settings, station, spool)
        self._open = driver(settings)
        self._seq: int = max((mark.get("seq", 0) for mark in self._own_marks()), default=0)
        self._asks = settings.kind != "serial" or settings.query is not None
        self._reply_is_owed = False
        self._torn_lines, self._collapse = TornLines(), Collapse()
        # A reply is read as the monitor would read it in a message, so that there is one set of rules.
        column = settings.column
        self._form = SourceSettings(
            station=station,
            channel=None if settings.sensor else settings.main_channel,
            value=int(column) if column and column.isdecimal() else column,
            scale=0.1 if settings.upp else settings.scale,
            time_format="arrival",
            **settings.model_dump(include={"unit", "sensor", *SENSOR_KEYS}),
        )
        self._decoder = Decoder([self._form], LimitSettings())

    def _own_marks(self) -> list[dict[str, int]]:
        return [mark for key, mark in self.stored_marks().items() if not key.startswith("#")]

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                with contextlib.closing(self._open(self.settings)) as port:
                    port.set_up()
                    (self._ask if self._asks else self._listen)(port, stopping)
            except Exception as error:  # the drivers share no base class, and PyVISA-py raises a bare Exception
                self._reply_is_owed |= isinstance(error, TimeoutError)
                cause = (str(error) or type(error).__name__).strip().rstrip(".")
                self.outage.say(f"{self.name}: {cause}. Check the cable and the settings; the bridge keeps trying.")
                stopping.wait(_REOPEN_S)

    def _listen(self, port: Port, stopping: threading.Event) -> None:
        while not stopping.is_set():
            line = port.read()
            self._keep(line, self._decoded(line, time.time()))

    def _ask(self, port: Port, stopping: threading.Event) -> None:
        if self._reply_is_owed:  # it may yet come, and every later reading would then be one query late
            port.read()
            port.discard(self.settings.timeout_s)
            self._reply_is_owed = False
        port.discard(PAUSE_S)  # what it says to the set-up
        due_s, listening = time.monotonic(), _LISTENING_ROUNDS
        while not stopping.wait(max(due_s - time.monotonic(), 0)):
            if unasked := port.discard(PAUSE_S if listening else 0.0):
                detail = f" The first line after a query is taken as its reply, and {_shown(unasked)} is not."
                self.bad_readings.say(f"{self.name} sends numbers that it was not asked for.", detail)
            listening = _LISTENING_ROUNDS if unasked else max(listening - 1, 0)
            try:
                self._keep(*self._checked(port))
            except Misread as error:
                self.bad_readings.say(f"{self.name}: {error}.")
            due_s = max(due_s + self.settings.interval_s, time.monotonic())

    def _query(self, port: Port) -> tuple[bytes, list[Stamped]]:
        began_s = time.monotonic()
        reply = port.read()
        # The instrument measures at some moment between the query and the reply.
        return reply, self._decoded(reply, time.time() - (time.monotonic() - began_s) / 2)

    def _checked(self, port: Port) -> tuple[bytes, list[Stamped]]:
        """If the reading collapses, the set-up is sent again. A closed shutter looks the same, and stays dark."""
        reply, readings = self._query(port)
        if self.settings.setup and readings and self._collapse.is_one(readings[0].value):
            port.set_up()
            port.discard(PAUSE_S)
            reply, readings = self._query(port)
            if readings and not self._collapse.is_one(readings[0].value):
                self.bad_readings.say(f"{self.name} had lost its set-up, as if switched off and on. It was sent again.")
        for reading in readings:
            self._collapse.add(reading.value)
        return reply, readings

    def _decoded(self, reply: bytes, time_s: float) -> list[Stamped]:
        decoded = self._decoder.decode(self._form.filter, reply, time_s)
        for refusal in decoded.refusals:
            # The rest of the reason is advice for the monitor's own configuration.
            cause = refusal.reason.partition(". ")[0].rstrip(".")
            advice = "If every reply is so, check the channel, unit, column and baud rate."
            self.bad_readings.say(f"{self.name}: {cause}.", f" It sent {_shown(reply)}. {advice}")
        for warning in decoded.warnings:
            self.bad_readings.say(f"{self.name}: {warning.reason}")
        readings = []
        for batch in decoded.batches:
            for _, value, _, flag in batch.rows:
                unit = "" if flag & Flag.UNIT_ASSUMED else batch.unit
                readings.append(Stamped(batch.channel, time_s, value, unit, 0))
                if not (unit or flag & Flag.OVER_RANGE or self.settings.sensor):
                    self.bad_readings.say(f"{self.name} does not say its unit. Give the bridge `unit`.")
        return readings

    def _keep(self, reply: bytes, readings: list[Stamped]) -> None:
        if self.settings.is_on_serial_line and len(readings) == 1:
            readings, torn = self._torn_lines.add(reply, readings[0])
            for line in torn:
                detail = f" One was {_shown(line)}. Check that no other program reads the port, and the baud rate."
                self.bad_readings.say(f"{self.name} gives torn lines, which are left out.", detail)
        first, self._seq = self._seq, self._seq + len(readings)
        if self.spool.is_full():  # `seq` runs on, so that the monitor can count them
            self.bad_readings.say(f"The spool's disk and memory are full. New readings of {self.name} are lost.")
        elif readings:
            numbered = [reading._replace(seq=seq) for seq, reading in enumerate(readings, first)]
            self.keep(numbered, {self.name: {"seq": self._seq}})


def _shown(line: bytes) -> str:
    return ascii(line[:60].decode("latin-1"))
