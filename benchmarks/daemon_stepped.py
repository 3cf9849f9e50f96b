"""The process that `daemon_year` measures: a daemon, and nothing of the tests.

python -m benchmarks.daemon_stepped CONFIG START_S

It prints its page's address. For each line of input it then reads its devices, moves its clock on
by a tick, waits for the solve and the commands, and prints its state.
"""

import logging
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import controller.cli  # noqa: F401  (`peakhold run` carries it too)
from adapters import DeviceReading
from controller.config import load_config
from controller.daemon.device import AdapterThread
from controller.daemon.faults import Faults
from controller.daemon.logs import configure_logging
from controller.daemon.main import favour_control
from controller.daemon.page import StatusPage
from controller.daemon.publishing.mqtt_messages import state_message
from controller.daemon.service import Daemon
from controller.daemon.store.manager import managed_store

PATIENCE_S = 120.0


@dataclass
class HandClock:
    time_s: float
    speed: float = 1.0

    def now_s(self) -> float:
        return self.time_s

    steady_s = now_s


def read(device: AdapterThread, measure: Callable[[DeviceReading], None] = lambda _: None) -> None:
    """Now, and not at its next poll. A reading waits its turn behind a command."""
    done = threading.Event()

    def note(reading: DeviceReading) -> None:
        measure(reading)
        done.set()

    device.poll(note, 10 * PATIENCE_S)
    if not done.wait(PATIENCE_S):
        raise TimeoutError(f"the {device.role.name} was not read")


def live(site: Path, clock: HandClock) -> None:
    config, faults = load_config(site), Faults()
    favour_control()
    with managed_store(config.storage.directory, faults) as store_manager:
        daemon = Daemon(config, clock, store_manager, faults)
        wiring = daemon._wiring
        (page := StatusPage(config, faults, daemon)).start()
        daemon.start(ticking=False)
        print(page.url, flush=True)
        for _ in sys.stdin:
            read(wiring.device, wiring._measure)
            for charger in wiring.chargers:
                read(charger.device, charger.measure)
            clock.time_s += config.control.interval_s
            daemon.tick()
            daemon.session.planning.wait()
            for device in wiring.devices:
                read(device)
            print(state_message(daemon.snapshot), flush=True)
        daemon.stop()
        page.stop()


if __name__ == "__main__":
    configure_logging(logging.ERROR)
    live(Path(sys.argv[1]), HandClock(float(sys.argv[2])))
