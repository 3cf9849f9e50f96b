"""Daemons on a fast clock, each forked from a parent that has done the importing.

The parent reads no configuration and opens no store or socket, so a child starts as a new process
would, only sooner.
"""

import gc
import json
import os
import signal
import subprocess
import sys
import traceback
from contextlib import ExitStack, contextmanager
from dataclasses import astuple
from importlib import import_module
from pathlib import Path

from controller.config import load_config
from controller.daemon.clock import FastClock
from controller.daemon.jobs.compiling import rehearse
from controller.daemon.logs import configure_logging
from controller.daemon.main import serve
from tests.support import ROOT

IMPORTED_LATE = ("highspy", "httpcore", "anyio._backends._asyncio", "controller.daemon.feeds.web")


class Forks(ExitStack):
    """One daemon at a time. Each logs to `log` beside its configuration."""

    def __init__(self):
        super().__init__()
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # a fork copies only one thread
        self._parent = self.enter_context(
            subprocess.Popen([sys.executable, "-m", __name__], cwd=ROOT, env=environment, **pipes)
        )

    @contextmanager
    def daemon(self, site, clock):
        """It runs until the block ends, and is then killed."""
        pid = int(self._ask(json.dumps([str(site), *astuple(clock)])))
        try:
            yield
        finally:
            os.kill(pid, signal.SIGKILL)
            status = int(self._ask("reap"))
            assert status == -signal.SIGKILL, site.with_name("log").read_text()

    def _ask(self, line):
        print(line, file=self._parent.stdin, flush=True)
        return self._parent.stdout.readline()


def _run_daemon(site, clock):
    try:
        with site.with_name("log").open("a") as log:
            for stream in (sys.stdout, sys.stderr):
                os.dup2(log.fileno(), stream.fileno())
        configure_logging(as_json=True)
        serve(load_config(site), site, clock, dry_run=False)
    except BaseException:
        traceback.print_exc()
    os._exit(1)


def _fork_on_request():
    for name in IMPORTED_LATE:
        import_module(name)
    rehearse()
    gc.freeze()  # or a child's first collection would copy every page
    while request := sys.stdin.readline():
        site, *clock = json.loads(request)
        if not (pid := os.fork()):
            _run_daemon(Path(site), FastClock(*clock))
        print(pid, flush=True)
        if not sys.stdin.readline():  # the caller has died
            os.kill(pid, signal.SIGKILL)
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)


if __name__ == "__main__":
    _fork_on_request()
