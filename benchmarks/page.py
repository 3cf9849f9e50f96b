"""Control's latency and the daemon's memory while clients hammer the status page. Needs Linux.

python -m benchmarks.page [latency] [memory]
"""

import logging
import multiprocessing
import re
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from itertools import cycle, islice
from multiprocessing.sharedctypes import Synchronized
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from benchmarks.daemon_live import reporting, site, timed_ms
from controller.config import load_config
from controller.daemon.clock import WallClock
from controller.daemon.faults import Faults
from controller.daemon.logs import configure_logging
from controller.daemon.main import favour_control
from controller.daemon.page import StatusPage
from controller.daemon.service import Daemon
from controller.daemon.store.manager import managed_store
from tests.brokers import Listener
from tests.support import wait_for

CLIENTS, MOST_REQUESTS, LONGEST_S = 16, 5000, 90
PATHS = ("/", "/metrics", "/", "/healthz") * 5 + ("/static/charts.js",)


def hammer(port: int, answered: Synchronized) -> None:
    """Each client asks again as soon as it is answered."""

    def client(number: int) -> None:
        with closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
            for path in islice(cycle(PATHS), number, number + MOST_REQUESTS):
                connection.request("GET", path)
                answer = connection.getresponse()
                answer.read()
                with answered.get_lock():
                    answered.value += answer.status == 200
                if time.monotonic() > end_s:
                    return

    end_s = time.monotonic() + LONGEST_S
    with ThreadPoolExecutor(CLIENTS) as clients:
        list(clients.map(client, range(CLIENTS)))


@contextmanager
def hammering(url: str) -> Iterator[None]:
    spawn = multiprocessing.get_context("spawn")
    answered = spawn.Value("i", 0)
    clients = spawn.Process(None, hammer, args=(urlsplit(url).port, answered))
    clients.start()
    try:
        wait_for(lambda: answered.value, "an answer")
        begun_s = time.monotonic()
        yield
        assert clients.is_alive(), "the clients ended before the measurement did"
        rate = answered.value / (time.monotonic() - begun_s)
        print(f"  while {CLIENTS} clients got {rate:.0f} answers a second")
    finally:
        clients.kill()


def latency() -> None:
    """From the start of a tick until its command has come back from the broker."""

    def measure(name: str, solving: bool) -> None:
        delays_ms = [timed_ms(daemon, listener, solving) for _ in range(400)]
        middle, high = np.percentile(delays_ms, [50, 99])
        print(f"{name}: median {middle:.1f} ms, 99th percentile {high:.1f} ms")

    with (
        site(0.05) as rig,
        managed_store(rig.folder / "state", faults := Faults()) as store_manager,
    ):
        rig.listener.client.unsubscribe("#")
        listener = rig.enter_context(Listener(rig.port, "peakhold/setpoint"))
        rig.enter_context(reporting(rig, 4))
        favour_control()
        daemon = Daemon(load_config(rig.site), WallClock(), store_manager, faults)
        (page := StatusPage(load_config(rig.site), faults, daemon)).start()
        daemon.start(ticking=False)
        wait_for(lambda: daemon.tick() or daemon.snapshot.outlook, "a plan")
        time.sleep(0.2)
        measure("no client", solving=False)
        for name, solving in (("hammered", False), ("hammered and solving", True)):
            with hammering(page.url):
                measure(name, solving)
        daemon.stop()
        page.stop()


def memory() -> None:
    for name, compiling in (("compiled before", False), ("first run, which compiles", True)):
        with site(1) as rig, reporting(rig, 4):
            if compiling:
                rig.environment["NUMBA_CACHE_DIR"] = str(rig.folder / "cache")
            rig.start().until(bool, "peakhold/plan")
            with hammering(next(event["url"] for event in rig.logged if "url" in event)):
                time.sleep(15)
                status = Path(f"/proc/{rig.process.pid}/status").read_text()
                peak_kib = int(re.search(r"VmHWM:\s*(\d+)", status)[1])
                print(f"{name}: at most {peak_kib / 1024:.0f} MiB resident")


if __name__ == "__main__":
    configure_logging(logging.ERROR)
    for part in (latency, memory):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
