"""Start and stop the parts of the demo."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.config import Config, load_config
from controller.config.page import Page
from controller.config.settings import Mqtt
from controller.control.metering.history import rows_of
from controller.daemon.clock import FastClock
from controller.daemon.faults import Faults
from controller.daemon.jobs.compiling import rehearse
from controller.daemon.page import StatusPage
from controller.daemon.publishing.billing import BillSummary
from controller.daemon.service import Daemon
from controller.daemon.store.manager import managed_store
from controller.demo.broker import HOST, embedded_broker, free_port
from controller.demo.house import House
from controller.forecast.series import VARIABLES
from controller.recordings.synthetic import synthetic_house
from controller.tariff.calendar import DAY_S
from controller.tariff.tariff import Tariff

SPEED = 1200
SEED = 1
MAX_DURATION_S = 3600
_HISTORY_DAYS = 28
_ROW_S = 60
_STEP_S = 1800


@dataclass(frozen=True)
class Demo:
    """The running parts of a demo."""

    config: Config
    tariff: Tariff
    house: House
    daemon: Daemon
    page: StatusPage

    @property
    def money(self) -> BillSummary | None:
        """What the status page shows."""
        return self.daemon.snapshot.money if self.daemon.snapshot else None


@contextmanager
def running_demo(page_port: int = 0) -> Iterator[Demo]:
    # No environment variable may point the demo at a real broker or a real battery.
    config = load_config(Path(__file__).with_name("demo.toml"), use_environment=False)
    page = Page(host=HOST, port=page_port and free_port(page_port))
    config = config.model_copy(update={"mqtt": Mqtt(host=HOST, port=free_port()), "page": page})
    tariff = Tariff(config.tariff, config.site.zone)
    start_s = int(datetime(2025, 7, 1, 12, tzinfo=config.site.zone).timestamp())
    days = _HISTORY_DAYS + MAX_DURATION_S * SPEED // DAY_S + 1
    home = synthetic_house(start_s - _HISTORY_DAYS * DAY_S, days, _ROW_S, config.site.zone, SEED)
    history = home.between(home.start_s, start_s).coarsened(home.start_s, _STEP_S)
    rehearse()  # on the fast clock, a first compile would last all afternoon
    with ExitStack() as running:
        running.enter_context(embedded_broker(config.mqtt.port))
        folder, faults = Path(running.enter_context(TemporaryDirectory())), Faults()
        store_manager = running.enter_context(managed_store(folder, faults))
        store_manager.store.add_history(rows_of(history, VARIABLES))
        clock = FastClock(start_s, SPEED)
        house, daemon = House(config, home, clock), Daemon(config, clock, store_manager, faults)
        status_page = StatusPage(config, faults, daemon)
        for part in (status_page, house, daemon):
            part.start()
            running.callback(part.stop)
        yield Demo(config, tariff, house, daemon, status_page)
