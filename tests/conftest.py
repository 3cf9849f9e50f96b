import fcntl
import os
import subprocess
import sys
from pathlib import Path

import pytest

from controller.demo.broker import free_port
from tests.brokers import Listener, running_broker

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for children, whose idle threads would spin
# Tests in these folders never plan, so they may run while the planner is being compiled.
UNPLANNED = {"config", "deploy", "dp", "recordings", "setup", "tariff", "telemetry", "feeds"}
REHEARSAL = "from controller.daemon.jobs.compiling import rehearse; rehearse()"


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.parent.name not in UNPLANNED)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config):
    """Compile once, or each worker would. The child holds a lock until it ends."""
    with Path(__file__).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        child = subprocess.Popen([sys.executable, "-c", REHEARSAL], pass_fds=[lock.fileno()])
    config.add_cleanup(child.wait)


@pytest.fixture(autouse=True, scope="module")
def planner_is_compiled(request):
    if request.path.parent.name not in UNPLANNED:
        with Path(__file__).open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH)


@pytest.fixture(autouse=True)
def no_settings_from_the_shell(monkeypatch):
    for name in os.environ:
        if name.startswith(("PEAKHOLD_", "NOTIFY_SOCKET", "WATCHDOG_", "CREDENTIALS_", "RUNTIME_")):
            monkeypatch.delenv(name)


@pytest.fixture
def broker(tmp_path):
    """The port of a running broker."""
    port = free_port()
    with running_broker(port, tmp_path):
        yield port


@pytest.fixture
def listener(broker):
    with Listener(broker) as client:
        yield client
