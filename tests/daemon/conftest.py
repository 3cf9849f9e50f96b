from contextlib import ExitStack, contextmanager

import pytest

from controller.config import load_config
from controller.daemon.faults import Faults
from controller.daemon.service import Daemon
from controller.daemon.store.manager import managed_store
from tests.daemon.rig import HandClock, Rig, write_site
from tests.support import at


@pytest.fixture
def running(tmp_path, broker):
    """Gives a function that lives through some minutes, and ends as a kill would if asked."""

    @contextmanager
    def running(start, killed=False, **changes):
        config = load_config(write_site(tmp_path, broker, 120, 60, **changes))
        clock, faults = HandClock(at(start)), Faults()

        def live(minutes, grid=1000, wait=True):
            for _ in range(minutes):
                watts = {"load": 2000, "solar": 0, "grid": grid, "battery": grid - 2000}
                for name, value in (watts | {"soc": 60}).items():
                    daemon.receive(f"home/{name}", b"%d" % value, False)
                if daemon.session:
                    clock.time_s += 60
                daemon.tick()
                if wait:
                    daemon.session.planning.wait()
                daemon.session.billing.job.wait()
            return daemon.snapshot

        with managed_store(config.storage.directory, faults) as store_manager:
            daemon = Daemon(config, clock, store_manager, faults)
            daemon.start(ticking=False)
            live(1)
            try:
                yield live, daemon
            finally:
                daemon._control.session = None if killed else daemon.session
                daemon.stop()

    return running


@pytest.fixture
def make_rig(tmp_path):
    with ExitStack() as stack:
        yield lambda *start, **changes: stack.enter_context(Rig(tmp_path, *start, **changes))
