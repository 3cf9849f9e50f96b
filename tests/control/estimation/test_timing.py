"""Honest sensors and awkward batteries: nobody is blamed, and no load is invented."""

import pytest

from adapters import Capabilities, Control
from tests.control.estimation.loop import keeping, run, self_consuming
from tests.plant import Pack, Plant, Timing, appliances, between, steady

METERED = [(), ("battery",), ("load",)]


def stepping(second, reading):
    return keeping(4.0 if second // 200 % 2 else 1.0)(second, reading)


@pytest.mark.parametrize("unmapped", METERED, ids=str)
@pytest.mark.parametrize(
    "timings",
    [
        {},
        {"grid": Timing(10, 1, 25)},
        {"grid": Timing(5, 1, 60)},
        {"grid": Timing(30, 7, 2)},
        {"battery": Timing(10, 1, 25)},
        {"battery": Timing(30, 7, 2)},
        {"grid": Timing(1, 0, 0), "battery": Timing(10, 7, 4), "load": Timing(10, 7, 4)},
    ],
    ids=range(7),
)
def test_a_step_of_the_battery_is_no_load_whichever_sensor_is_late(timings, unmapped):
    done = run(Plant(unmapped=unmapped, timings=timings), 1200, stepping)
    assert (done.astray_s(60, by_kw=0.15), done.released_s(60), done.blamed(60)) == (0, 0, set())


@pytest.mark.parametrize("unmapped", METERED, ids=str)
@pytest.mark.parametrize("noise_kw", [0.0, 0.02])
def test_a_busy_home_is_followed_through_noise_and_standby_losses(unmapped, noise_kw):
    plant = Plant(appliances(1, 1801), unmapped=unmapped, noise_kw=noise_kw, standby_kw=0.1)
    done = run(plant, 1800, keeping(1.2))
    assert done.astray_s() <= 60  # a tick for each of its dozen jumps
    assert done.blamed() == set()
    assert done.recorded_peak_kw() == pytest.approx(plant.peak_kw(300), abs=0.1)


def test_a_load_that_the_meter_shows_first_is_not_counted_twice():
    timings = {"grid": Timing(1, 0, 0), "load": Timing(10, 7, 20)}
    done = run(Plant(lambda s: 0.6 + between(300, 500, 2.0)(s), timings=timings), 700, keeping(1.0))
    assert max(estimate.now.load_kw for estimate, _ in done.during(30)) < 2.8


@pytest.mark.parametrize("unmapped", METERED, ids=str)
@pytest.mark.parametrize("grid_kw", [9.2, 4.0], ids=["charging", "discharging"])
def test_load_that_only_the_meter_sees_is_steered_on_and_learnt(unmapped, grid_kw):
    plant = Plant(unseen=between(300, 900, 7.4), unmapped=unmapped, pack=Pack(percent=40))
    done = run(plant, 1200, keeping(grid_kw), limit_kw=9.2)
    assert max(true["grid"] for true in plant.truth[315:900]) < grid_kw + 0.15
    assert all(abs(e.mean.load_kw - 8.04) < 0.2 for e, _ in done.during(330, 900))
    assert (done.astray_s(920), done.blamed()) == (0, set())


def test_an_inverter_that_keeps_a_grid_target_hides_no_load():
    plant = Plant(unseen=between(300, 900, 3.0))
    done = run(plant, 900, keeping(1.0), device=Capabilities(control=Control.GRID_TARGET))
    assert (done.astray_s(360, 900), done.blamed()) == (0, set())


@pytest.mark.parametrize("unmapped", [(), ("battery",), ("load",), ("grid",)], ids=str)
@pytest.mark.parametrize("rule", [keeping(1.0), self_consuming], ids=["fixed", "following"])
def test_a_load_that_is_truly_below_zero_is_believed(unmapped, rule):
    plant = Plant(lambda s: 0.4 if s < 300 else -0.7, steady(1.0), unmapped=unmapped)
    done = run(plant, 600, rule)
    assert (done.astray_s(320), done.released_s(10), done.blamed()) == (0, 0, set())


@pytest.mark.parametrize("rule", [keeping(4.0), keeping(0.3), self_consuming], ids=range(3))
@pytest.mark.parametrize(
    "pack",
    [
        {"delay_s": 25, "ramp_kw_per_s": 0.5},
        {"most_in_kw": 1.0, "most_out_kw": 0.7},
        {"percent": 20, "floor_percent": 20, "most_in_kw": 0.0},
        {"percent": 97},
    ],
    ids=["slow", "cold", "empty", "full"],
)
def test_an_unmeasured_battery_that_falls_short_is_not_taken_for_load(pack, rule):
    plant = Plant(appliances(2, 1801), unmapped=("battery",), pack=Pack(**pack))
    done = run(plant, 1800, rule)
    assert done.astray_s(60) <= 120
    assert done.blamed() == set()
    shown = [(e.shown_battery_kw, true["battery"]) for e, true in done.during(60)]
    assert sum(abs(kw - true_kw) < 0.2 for kw, true_kw in shown) > 0.7 * len(shown)


def test_an_unmeasured_battery_that_ignores_its_commands_is_not_taken_for_load():
    pack = Pack(deaf=lambda second: second > 300)
    done = run(Plant(appliances(2, 1201), unmapped=("battery",), pack=pack), 1200, keeping(4.0))
    assert (done.astray_s(60) <= 60, done.blamed()) == (True, set())


def test_a_car_is_answered_at_once_though_an_unmeasured_battery_is_cold():
    plant = Plant(unseen=between(300, 900, 7.4), unmapped=("battery",), pack=Pack(most_in_kw=2))
    run(plant, 900, keeping(9.2), limit_kw=9.2)
    assert 0 < plant.longest_overload_s(9.2) <= 15


def test_a_car_that_hid_behind_a_step_of_an_unmeasured_battery_is_found_at_the_next():
    def rule(second, reading):
        return 0.0 if second < 300 else -2.0 if second < 450 else -3.0

    done = run(Plant(steady(4.0), unseen=between(302, 900, 2.0), unmapped=("battery",)), 700, rule)
    assert (done.astray_s(350, 450), done.astray_s(480)) == (100, 0)


def test_an_unmeasured_battery_caught_on_its_way_does_not_explain_a_car():
    def rule(second, reading):
        return -5.0 if second // 20 % 2 else -1.0

    pack = Pack(delay_s=1, ramp_kw_per_s=1.7)
    plant = Plant(steady(5.0), unseen=steady(3.0), unmapped=("battery",), pack=pack)
    assert run(plant, 900, rule).astray_s(300) == 0


def test_a_command_is_never_passed_off_as_a_measurement():
    done = run(Plant(unmapped=("grid", "battery")), 600, keeping(4.0))
    assert all(str(e.sample(0, 5).battery_kw) == "nan" for e, _ in done.during())
    assert done.recorded_peak_kw() == pytest.approx(4.0, abs=0.1)


def test_a_command_stops_counting_towards_the_peak_once_the_charge_belies_it():
    plant = Plant(unmapped=("grid", "battery"), pack=Pack(most_in_kw=0))
    assert run(plant, 1800, keeping(4.0)).recorded_peak_kw(900) < plant.peak_kw(900) + 0.3
