"""The log of a command that runs for days. A paused console (Ctrl-S, or a click on Windows) must hold up nothing."""

import contextlib
import logging
import queue
import sys
import threading
import time

_MOST_LINES = 10_000
_PARTING_S = 1.0


class _Console(logging.Handler):
    """The standard QueueListener would wait for the console at the exit."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str] = queue.Queue(_MOST_LINES)
        self._dropped = 0
        threading.Thread(target=self._write, name="console", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        note = f"{self._dropped} lines are left out, because the console was paused.\n" if self._dropped else ""
        try:
            self._lines.put_nowait(f"{note}{self.format(record)}\n")
            self._dropped = 0
        except queue.Full:
            self._dropped += 1

    def flush(self) -> None:
        until_s = time.monotonic() + _PARTING_S
        while self._lines.unfinished_tasks and time.monotonic() < until_s:
            time.sleep(0.01)

    def _write(self) -> None:
        # A stream of its own: Python takes the lock of sys.stderr when it exits.
        with open(sys.stderr.fileno(), "w", encoding=sys.stderr.encoding, errors="replace", closefd=False) as stream:
            while True:
                line = self._lines.get()
                with contextlib.suppress(OSError):  # the terminal is closed, or the log's disk is full
                    print(line, end="", file=stream, flush=True)
                self._lines.task_done()


def start_logging(others: int) -> None:
    """`others` is the level for the libraries."""
    if not logging.root.handlers:
        form = "%(asctime)s %(message)s"
        logging.basicConfig(format=form, datefmt="%Y-%m-%d %H:%M:%S", level=others, handlers=[_Console()])
        logging.captureWarnings(True)
    logging.getLogger("meltwatch").setLevel(logging.INFO)
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)  # we explain a lost connection ourselves
