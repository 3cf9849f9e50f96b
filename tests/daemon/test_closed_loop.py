"""The daemon's own tick against a plant with faults drawn at random.

For more seeds than these: SEEDS=200 pytest tests/daemon/test_closed_loop.py
"""

import os
from random import Random

import pytest

from controller.daemon.faults import Faults
from controller.daemon.publishing.mqtt_messages import state_message
from controller.daemon.service import Daemon
from controller.daemon.store.manager import managed_store
from tests.daemon.rig import HandClock
from tests.plant import Lie, Pack, Plant, Timing, appliances, between, reversed_sign, steady
from tests.support import at, make_config

SEEDS = int(os.environ.get("SEEDS", 6))
FUSE_KW, TICK_S, INTERVAL_S, SECONDS = 6.5, 5, 900, 2700
# Cheap power ends soon and demand costs next to nothing, so it charges as hard as the fuse allows.
TARIFF = {
    "energy": [
        {"hours": ["09:00-11:00"], "import_price": 0.02, "export_price": 0.0},
        {"import_price": 0.6, "export_price": 0.0},
    ],
    "demand": [{"interval_minutes": INTERVAL_S // 60, "price_per_kw": 0.01}],
}


def drive(plant, seconds, folder, port):
    """Gives the snapshot of each tick."""
    config = make_config(
        site={"import_limit_kw": FUSE_KW},
        battery={"reserve_percent": 5},
        tariff=TARIFF,
        mqtt={"port": port},
        page={"port": 0},
        telemetry=plant.telemetry,
    )
    start_s, faults, snapshots = at("2025-11-04T10:00"), Faults(), []
    clock = HandClock(start_s)
    with managed_store(folder / "state", faults) as store_manager:
        daemon = Daemon(config, clock, store_manager, faults)
        daemon.start(ticking=False)
        try:
            assert daemon._link.wait_until_connected(120)
            for second in range(seconds + 1):
                clock.time_s = start_s + second
                for topic, payload in plant.live():
                    daemon.receive(topic, payload, False)
                if second % TICK_S == 0:
                    daemon.tick()
                    daemon.session.planning.wait()
                    snapshots.append(daemon.snapshot)
                    plant.pack.tell(second, daemon.snapshot.decision.command)
        finally:
            daemon.stop()
    assert not any("control" in snapshot.faults for snapshot in snapshots)
    return snapshots


def faulty_plant(seed):
    """A grid meter and one more power sensor, one of them or the charge lying, and a poor battery.

    A load that only the meter sees does not come while the meter lies, for nothing could know it.
    """
    random = Random(seed)
    unmapped = random.choice([(), (), ("battery",), ("battery",), ("load",)])
    name = random.choice(
        [n for n in ("load", "solar", "grid", "battery", "soc") if n not in unmapped]
    )
    lies = [0, 100] if name == "soc" else [65.485, 32.767, -32.768, 0.0, reversed_sign]
    start_s = random.randint(400, 1200)
    end_s = start_s + random.choice([5, 20, 120, 900, SECONDS])
    lie = Lie(name, random.choice([*lies, "frozen", "silent"]), start_s, end_s)
    car_s, sun_kw = random.randint(300, 1800), random.choice([0.0, 1.5])
    deaf_s = random.randint(300, 1800)
    troubles = [{}, {}, {"most_in_kw": 2.0}, {"delay_s": 12, "ramp_kw_per_s": 0.5}]
    if name not in ("grid", "battery"):
        troubles.append({"deaf": lambda second: deaf_s < second < deaf_s + 400})
    return Plant(
        load=appliances(seed, SECONDS + 1),
        sun=lambda second: sun_kw * (1 + second / SECONDS) / 2,
        unseen=between(car_s, car_s + 700, 0.0 if name == "grid" else random.choice([0, 2, 3.3])),
        pack=Pack(random.uniform(8, 25), **random.choice(troubles)),
        unmapped=unmapped,
        timings={
            signal: Timing(random.choice([1, 2, 5, 10]), random.randrange(10), random.randrange(6))
            for signal in ("load", "solar", "grid", "battery", "soc")
        },
        lies=(lie,),
        standby_kw=random.choice([0.0, 0.04, 0.1]),
    )


def answer_s(plant):
    """One round is a reading, a tick and the battery's move. A lie takes a second to be found."""
    reading_s = max(timing.period_s + timing.lag_s for timing in plant.timings.values())
    return 2 * (reading_s + TICK_S + plant.pack.delay_s + 5 / plant.pack.ramp_kw_per_s)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_charging_keeps_to_the_fuse_and_the_peak_is_the_meters(seed, tmp_path, broker):
    plant = faulty_plant(seed)
    snapshots = drive(plant, SECONDS, tmp_path, broker)
    assert max(second["battery"] for second in plant.truth) > 1.5
    assert plant.longest_overload_s(FUSE_KW) <= answer_s(plant)
    error_kw = snapshots[-1].demand[0].peak_kw - plant.peak_kw(INTERVAL_S)
    assert error_kw <= 0.15
    # Time that no sensor could meter adds nothing to a peak.
    if (plant.lies[0].name, bool(plant.unmapped)) != ("grid", True):
        assert error_kw >= -0.15


def test_a_release_names_the_sensor_at_fault(tmp_path, broker):
    plant = Plant(unmapped=("load",), lies=(Lie("grid", 65.485, 60),))
    last = drive(plant, 120, tmp_path, broker)[-1]
    command, sentence = last.decision.command, "grid reads 65.5 kW, which is impossible here"
    assert (command.mode, command.reason, last.faults) == (
        "release",
        sentence,
        {"sensor": sentence},
    )
    assert '"doubted":true' in state_message(last)


def test_the_meter_covers_for_silent_panels_and_shows_an_unseen_load(tmp_path, broker):
    plant = Plant(unseen=steady(2.0), lies=(Lie("solar", "silent", 0),), standby_kw=0)
    last = drive(plant, 120, tmp_path, broker)[-1]
    assert last.faults == {"telemetry": "no fresh reading of solar"}
    assert last.decision.command.mode != "release"
    assert last.unseen_kw == pytest.approx(2.0, abs=0.1)
