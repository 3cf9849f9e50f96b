"""The daemon in real time: its start, its share of a core, and its latency. Needs Linux.

python -m benchmarks.daemon_live [start] [idle] [latency] [writes]
"""

import logging
import multiprocessing
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from controller.config import load_config
from controller.control.metering.history import rows_of
from controller.daemon.clock import WallClock
from controller.daemon.faults import Faults
from controller.daemon.jobs.compiling import rehearse
from controller.daemon.logs import configure_logging
from controller.daemon.main import favour_control
from controller.daemon.service import Daemon
from controller.daemon.store import Store
from controller.daemon.store.manager import managed_store
from controller.forecast.series import VARIABLES
from tests.brokers import Listener
from tests.daemon.rig import SIGNALS, HandClock, Rig, write_site
from tests.support import house, wait_for

ALL_DAY = {"demand": [{"interval_minutes": 15, "price_per_kw": 15}]}
READINGS = dict(zip(SIGNALS, (2000, 0, 60, 1000), strict=True))


@contextmanager
def site(interval_s: float) -> Iterator[Rig]:
    """A quarter-hour demand charge, with 400 days on record."""
    with TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        rig.values.clear()
        write_site(rig.folder, rig.port, 60, interval_s, tariff=ALL_DAY)
        first = time.strftime("%F", time.gmtime(time.time() - 400 * 86400))
        with closing(Store(rig.folder / "state")) as store:
            store.add_history(rows_of(house(first, 400, 900), VARIABLES))
            store.commit()
        rehearse()
        yield rig


def report(port: int, per_second: int) -> None:
    with Listener(port, "nothing") as sender:
        begun_s = time.monotonic()
        for turn in range(10**9):
            time.sleep(max(begun_s + turn * len(READINGS) / per_second - time.monotonic(), 0))
            for name, value in READINGS.items():
                sender.client.publish(f"home/{name}", value)


@contextmanager
def reporting(rig: Rig, per_second: int) -> Iterator[None]:
    sensors = multiprocessing.get_context("spawn").Process(
        None, report, args=(rig.port, per_second)
    )
    sensors.start()
    try:
        yield
    finally:
        sensors.kill()


def start() -> None:
    with site(5) as rig:
        begun_s = time.monotonic()
        rig.start().until(bool, "peakhold/setpoint")
        print(f"first command: {time.monotonic() - begun_s:.2f} s after start")


def idle() -> None:
    def cpu_s() -> float:
        fields = Path(f"/proc/{rig.process.pid}/stat").read_text().split()
        return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")

    with site(5) as rig, reporting(rig, 4):
        rig.start().until(bool, "peakhold/plan")
        before_s = cpu_s()
        time.sleep(60)
        print(f"5 s tick, 4 readings a second: {(cpu_s() - before_s) / 60:.2%} of a core")


def latency() -> None:
    """From the start of a tick until its command has come back from the broker."""
    with (
        site(0.05) as rig,
        managed_store(rig.folder / "state", faults := Faults()) as store_manager,
    ):
        rig.listener.client.unsubscribe("#")
        listener = rig.enter_context(Listener(rig.port, "peakhold/setpoint"))
        favour_control()
        daemon = Daemon(load_config(rig.site), WallClock(), store_manager, faults)
        daemon.start(ticking=False)
        for per_second, solving in ((4, False), (1000, False), (4, True), (1000, True)):
            with reporting(rig, per_second):
                time.sleep(3)
                wait_for(lambda: daemon.tick() or daemon.snapshot.outlook, "a plan")
                time.sleep(0.2)
                delays_ms = [timed_ms(daemon, listener, solving) for _ in range(400)]
            middle, high = np.percentile(delays_ms, [50, 99])
            print(
                f"{per_second:4} readings a second, {'solving' if solving else 'between solves'}: "
                f"median {middle:.1f} ms, 99th percentile {high:.1f} ms"
            )
        daemon.stop()


def timed_ms(daemon: Daemon, listener: Listener, solving: bool) -> float:
    if solving:  # new prices force a solve of the whole horizon
        daemon._feeds.series = replace(daemon._feeds.series)
        daemon.session.planning.ask()
    listener.messages.clear()
    begun_s = time.monotonic()
    daemon.tick()
    delay_s = wait_for(lambda: listener.messages, "the command")[0].timestamp - begun_s
    time.sleep(0.02)
    return 1000 * delay_s


def writes() -> None:
    """Six hours of 5 s ticks on a stepped clock, scaled to a day."""

    def counts() -> np.ndarray:
        written = re.search(r"^write_bytes: (\d+)", Path("/proc/self/io").read_text(), re.M)[1]
        commits = int.from_bytes(
            store_manager.store.path.read_bytes()[24:28]
        )  # SQLite's own counter
        return np.array([commits, int(written) / 2**20])

    with site(5) as rig, managed_store(rig.folder / "state", faults := Faults()) as store_manager:
        daemon = Daemon(
            load_config(rig.site), clock := HandClock(time.time()), store_manager, faults
        )
        daemon.start(ticking=False)
        before = counts()
        for _ in range(6 * 720):
            for name, value in READINGS.items():
                daemon.receive(f"home/{name}", b"%d" % value, False)
            daemon.tick()
            clock.time_s += 5
        print("a day: {:.0f} commits, {:.1f} MiB written".format(*4 * (counts() - before)))
        daemon.session.planning.wait()
        daemon.stop()


if __name__ == "__main__":
    configure_logging(logging.ERROR)
    parts = {part.__name__: part for part in (start, idle, latency, writes)}
    for name in sys.argv[1:] or parts:
        parts[name]()
