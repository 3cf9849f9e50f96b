"""What a release stored opens whole, also when a migration is cut short."""

import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from controller.config import load_config
from controller.daemon.device.release import release_battery
from controller.daemon.faults import Faults
from controller.daemon.service import Daemon
from controller.daemon.store import Store, StoreError, schema
from controller.daemon.store.manager import managed_store
from controller.errors import InputError
from tests.adapters.conftest import make_rig, only_loopback  # noqa: F401
from tests.daemon.loads.garage import Garage
from tests.daemon.rig import HandClock
from tests.promises.conftest import RELEASES
from tests.support import at, peakhold

# The store was copied at 17:30, half-way through an interval at 1.5 kW. The hour before it had set
# a peak, and the owner's two overrides had until 20:00.
PHOENIX = "America/Phoenix"
COPIED_S, OVERRIDES_END_S = (at(f"2025-07-01T{t}", PHOENIX) for t in ("17:30", "20:00"))
# From schema 3 on, a car had just been plugged in, and 35 kWh asked for by 04:30.
RELEASES_WITH_A_CAR = [path for path in RELEASES if path.name != "dc183a8"]
LATER = (
    "ALTER TABLE history ADD COLUMN wind",
    "CREATE TABLE moved AS SELECT * FROM peaks",
    "DROP TABLE peaks",
    "UPDATE history SET wind = zeroblob(2000)",
    "ALTER TABLE moved RENAME TO peaks",
)
KILLED = """
import os, signal, sys
from pathlib import Path
from controller.daemon.store import Store, schema

def migration():
    yield "PRAGMA cache_size = 1"  # so that its changes reach the file before they are committed
    yield from sys.argv[2:]
    os.kill(os.getpid(), signal.SIGKILL)

schema.MIGRATIONS += (migration(),)
Store(Path(sys.argv[1])).check()
"""


def contents(path):
    """Every cell, by table and column."""
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as connection:
        tables = connection.execute(
            "SELECT name FROM sqlite_master WHERE type = 'table'"
        ).fetchall()
        cursors = {table: connection.execute(f"SELECT * FROM {table}") for (table,) in tables}
        return {
            (table, column[0]): cells
            for table, cursor in cursors.items()
            for column, *cells in zip(cursor.description, *cursor.fetchall(), strict=True)
        }


def schema_version(path):
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def open_store(site):
    with closing(Store(site.with_name("state"))) as store:
        store.check()
        return store.path


def test_its_history_is_exported_as_it_was(release, site):
    assert peakhold("export", site).stdout == (release / "export.csv").read_text()


def test_the_daemon_takes_up_its_peak_interval_overrides_and_history(site, broker, monkeypatch):
    monkeypatch.setenv("PEAKHOLD_MQTT__PORT", str(broker))
    monkeypatch.setenv("PEAKHOLD_PAGE__ENABLED", "false")
    config, faults = load_config(site), Faults()
    with managed_store(config.storage.directory, faults) as store_manager:
        daemon = Daemon(config, HandClock(COPIED_S), store_manager, faults)
        daemon.start(ticking=False)
        try:
            for _ in ("plan", "act"):
                for topic in ("load", "solar", "battery/soc"):
                    daemon.receive(f"home/{topic}", b"60", False)
                daemon.tick()
                daemon.session.planning.wait()
        finally:
            daemon.stop()
    (demand,), controls = daemon.snapshot.demand, daemon.snapshot.controls
    assert (demand.peak_kw, demand.interval_kw) == pytest.approx((2.4833, 1.5), abs=1e-4)
    assert (controls.mode, controls.reserve_percent) == ("self-consume", 35)
    assert controls.until_s == dict.fromkeys(("mode", "reserve"), OVERRIDES_END_S)
    assert (daemon.snapshot.learning, daemon.snapshot.faults) == (False, {})


def test_a_powerwall_gets_back_the_settings_that_it_remembered(site, request, monkeypatch):
    home = request.getfixturevalue("make_rig")("powerwall-lan")
    owners = home.owner_state()
    home.settings.update(mode="self_consumption", reserve=35)
    monkeypatch.setenv("PEAKHOLD_INVERTER__ADAPTER", "powerwall")
    for key, value in home.options().items():
        monkeypatch.setenv(f"PEAKHOLD_INVERTER__OPTIONS__{key.upper()}", str(value))
    assert release_battery(load_config(site)) is None
    assert home.owner_state() == owners


def test_a_file_that_the_release_can_open_is_kept_to_go_back_to(release, site):
    path, version = open_store(site), schema_version(release / "peakhold.db")
    kept = path if schema_version(path) == version else Path(f"{path}.schema-{version}")
    assert contents(kept) == contents(release / "peakhold.db")


@pytest.mark.parametrize("release", RELEASES_WITH_A_CAR, ids=lambda path: path.name)
def test_a_cars_sessions_and_request_are_taken_up(site, broker):
    with Garage(site.parent, broker, "2025-07-02T00:30", site={"timezone": PHOENIX}) as garage:
        car = garage.live(1)
        (past,) = garage.daemon.session.controller.loads["car"].past
    assert (car["energy_kwh"], car["ready_by"]) == (35, "2025-07-02T04:30:00-07:00")
    assert past.energy_kwh == 19.5


def test_a_migration_keeps_every_cell_and_an_older_release_then_leaves_it_alone(site, monkeypatch):
    before = contents(open_store(site))
    with monkeypatch.context() as later:
        later.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, LATER))
        path = open_store(site)
    after, migrated = contents(path), path.read_bytes()
    assert after.pop(("history", "wind"))
    assert after == before
    with pytest.raises(InputError, match="newer Peakhold"):
        open_store(site)
    assert path.read_bytes() == migrated


def test_a_migration_that_fails_leaves_the_file_as_it_was(site, monkeypatch):
    path = site.with_name("state") / "peakhold.db"
    before = path.read_bytes()
    monkeypatch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, (*LATER, "DROP TABLE nothing")))
    with pytest.raises(StoreError):
        open_store(site)
    assert path.read_bytes() == before


@pytest.mark.parametrize("done", [3, 4, 5])
def test_a_migration_that_is_killed_loses_nothing(release, site, done):
    path = site.with_name("state") / "peakhold.db"
    killed = subprocess.run([sys.executable, "-c", KILLED, path.parent, *LATER[:done]])
    assert killed.returncode == -signal.SIGKILL
    assert path.read_bytes() != (release / "peakhold.db").read_bytes()  # it is half-written
    assert contents(open_store(site)).items() >= contents(release / "peakhold.db").items()
