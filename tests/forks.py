"""`meltwatch` as a process of its own, forked from one that has done the imports, to spare each start their time."""

import multiprocessing
import os
import subprocess
import sys
import time

IMPORTED = ["meltwatch.cli.main", "meltwatch.cli.serve", "meltwatch.cli.bridge", "meltwatch_dashboard"]


class Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, arguments, log_path, env):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(IMPORTED)
        self._process = context.Process(target=_run, args=(arguments, log_path, env))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("meltwatch", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self._process.kill()


def _run(arguments, log_path, env):
    from meltwatch.cli.main import main

    with log_path.open("ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    os.chdir(log_path.parent)
    os.environ.clear()
    os.environ.update(env)
    time.tzset()
    sys.argv = ["meltwatch", *arguments]
    main()
