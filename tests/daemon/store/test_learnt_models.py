"""What the daemon learns of the battery and of the load's jumps, and what a restart keeps."""

import pytest

from controller.planning.requests import OwnerMode
from tests.daemon.rig import SIGNALS

WATCHED = {"signals": (*SIGNALS, "battery")}


def charge_slowly(live, daemon):
    """Told to fill at its rating, the battery takes 2 kW."""
    daemon.receive("peakhold/mode/set", OwnerMode.FILL.encode(), False)
    live(8, grid=4000)


def test_a_slow_battery_is_planned_on_and_remembered(running):
    with running("2025-07-01T10:00", killed=True, **WATCHED) as (live, daemon):
        charge_slowly(live, daemon)
    with running("2025-07-01T11:00", **WATCHED) as (_, daemon):
        most_in_kw, _ = daemon.session.controller.policy.power_curves.at(0.6)
        assert most_in_kw == pytest.approx(2, abs=0.2)
    with running("2025-07-01T12:00", battery={"max_charge_kw": 4}, **WATCHED) as (_, daemon):
        assert daemon.session.controller.policy.power_curves.at(0.6)[0] == 4


def test_a_dry_run_learns_no_limit_from_commands_that_it_never_sent(running):
    with running("2025-07-01T10:00", control={"dry_run": True}, **WATCHED) as (live, daemon):
        charge_slowly(live, daemon)
        reach = daemon.session.controller.battery.power_limits
        assert reach.curves == reach.rated


@pytest.mark.parametrize("damaged", [False, True])
def test_the_jumps_outlive_a_restart_and_damage_costs_only_them(running, damaged):
    with running("2025-07-01T10:00") as (live, daemon):
        live(35)
        learnt, store = (
            daemon.session.controller.battery.intra_step.tables.copy(),
            daemon._store_manager.store,
        )
        daemon.session.journal.save()
        if damaged:
            store.put_note("jumps", store.note("jumps").replace('"tables": "', '"tables": "AAAA'))
            store.commit()
            daemon._control.session = None
    with running("2025-07-01T11:00") as (_, daemon):
        assert learnt.any()
        assert daemon.session.controller.battery.intra_step.tables == pytest.approx(
            learnt * (not damaged)
        )
