"""A power sensor that is wrong: it is named, the others carry on, and the peak stays true."""

from math import isnan, pi, sin

import pytest

from tests.control.estimation.loop import keeping, run, self_consuming
from tests.plant import POWERS, Lie, Pack, Plant, appliances, between, reversed_sign, steady

WRAPPED = [65.485, 32.767, -32.768]
LIES = [*WRAPPED, reversed_sign, "frozen", 0.0]
UNMAPPED = [(), ("battery",), ("load",), ("grid",), ("grid", "battery")]


def wandering(second, reading):
    return keeping(2.0 if second // 150 % 2 else 3.5)(second, reading)


def lied_to(name, says, unmapped=(), end_s=1100, rule=wandering, **more):
    sun = (lambda second: 2.5 + sin(second / 200)) if name == "solar" else steady(0.0)
    lies = (Lie(name, says, 600, end_s),)
    return run(Plant(appliances(1, 1501), sun, unmapped=unmapped, lies=lies), 1500, rule, **more)


@pytest.mark.parametrize("says", LIES, ids=range(6))
@pytest.mark.parametrize(
    ("name", "unmapped"),
    [(name, ()) for name in POWERS]
    + [(name, ("battery",)) for name in ("load", "solar", "grid")]
    + [("battery", ("load",)), ("battery", ("grid",))],
    ids=str,
)
def test_the_others_stand_in_for_a_wrong_sensor(name, unmapped, says):
    done = lied_to(name, says, unmapped)
    assert name in done.blamed(600, 1100)
    assert (done.blamed(0, 600), done.blamed(1400), done.released_s(10)) == (set(), set(), 0)
    assert done.plant.longest_overload_s(4.0) <= 30
    assert done.recorded_peak_kw() == pytest.approx(done.plant.peak_kw(300), abs=0.3)


@pytest.mark.parametrize("says", LIES, ids=range(6))
@pytest.mark.parametrize(("name", "unmapped"), [("grid", ("load",)), ("load", ("grid",))], ids=str)
def test_with_nothing_to_stand_in_the_battery_is_released(name, unmapped, says):
    done = lied_to(name, says, unmapped)
    assert done.blamed(600, 1100) == {name}
    assert done.released_s(600, 1100) > 250
    assert done.released_s(1450) == 0
    assert done.recorded_peak_kw() <= done.plant.peak_kw(300) + 0.1


@pytest.mark.parametrize(("seconds", "limit_kw"), [(5, 9.2), (20, None)])
@pytest.mark.parametrize(
    ("name", "unmapped"),
    [(name, unmapped) for name in POWERS for unmapped in UNMAPPED if name not in unmapped],
    ids=str,
)
def test_a_wrapped_register_is_no_peak_however_brief(name, unmapped, seconds, limit_kw):
    done = lied_to(name, 32.767, unmapped, 600 + seconds, self_consuming, limit_kw=limit_kw)
    assert done.blamed() == {name}
    assert done.recorded_peak_kw(60) < 0.3
    assert not any(abs(estimate.mean.load_kw) > 5 for estimate, _ in done.during())


def test_a_wrapped_register_is_not_believed_for_being_first_or_for_lasting():
    done = run(Plant(lies=(Lie("grid", lambda kw: kw + 32.768, 0),)), 7200, keeping(1.0))
    assert done.recorded_peak_kw() == pytest.approx(1.0, abs=0.1)
    assert done.estimates[7200].troubles["grid"].endswith("kW, which is impossible here")


def test_the_fuse_says_what_is_impossible():
    for limit_kw, blamed in ((None, set()), (9.2, {"grid"})):
        plant = Plant(unseen=between(300, 600, 22.0), pack=Pack(most_out_kw=0))
        assert run(plant, 600, keeping(0.6), limit_kw=limit_kw).blamed() == blamed


def test_a_huge_load_that_two_sensors_agree_on_is_true():
    done = run(Plant(lambda s: 40.0 if s > 300 else 1.0), 600, self_consuming, limit_kw=9.2)
    assert (done.blamed(), done.recorded_peak_kw()) == (set(), pytest.approx(35, abs=1))


def test_a_load_sensor_known_to_miss_a_car_does_not_stand_in_for_the_meter():
    plant = Plant(unseen=steady(7.4), lies=(Lie("grid", 65.485, 600),))
    assert run(plant, 900, keeping(9.2), limit_kw=9.2).released_s(605) == 300


def test_a_load_above_what_the_meter_bears_out_is_named_and_not_steered_on():
    done = lied_to("load", lambda kw: kw + 4)
    assert (done.blamed(), done.astray_s() <= 90) == ({"load"}, True)


def test_the_meter_alone_is_enough_to_steer_by_but_not_to_learn_from():
    done = lied_to("load", "silent", ("battery",))
    assert (done.released_s(10), done.astray_s() <= 120) == (0, True)
    assert all(isnan(e.mean.load_kw) for e, _ in done.during(700, 1100))


def dawn(second):
    return 3 * sin(max(second - 1200, 0) / 2400 * pi / 2)


@pytest.mark.parametrize("unmapped", UNMAPPED, ids=str)
@pytest.mark.parametrize("asleep_s", [0, 300], ids=["from the start", "later"])
def test_a_solar_sensor_may_sleep_until_dawn(unmapped, asleep_s):
    plant = Plant(sun=dawn, unmapped=unmapped, lies=(Lie("solar", "silent", asleep_s, 1260),))
    done = run(plant, 1800, keeping(2.5), hour=5.5)
    assert (done.released_s(10), done.astray_s(10), done.blamed()) == (0, 0, set())
    assert all(e.asleep and e.mean.solar_kw == 0 for e, _ in done.during(400, 1200))
    assert done.recorded_peak_kw() == pytest.approx(2.5, abs=0.1)


def test_the_meter_finds_the_sun_that_an_oversleeping_sensor_misses():
    done = run(Plant(sun=dawn, lies=(Lie("solar", "silent", 0),)), 3600, keeping(0.5), hour=6)
    estimate, true = done.during(3600)[0]
    assert (estimate.mean.solar_kw, estimate.asleep) == (pytest.approx(3, abs=0.2), False)
    assert estimate.mean.load_kw == pytest.approx(true["load"], abs=0.2)


def test_with_no_meter_the_sun_is_not_guessed_by_day():
    def silent_from(second):
        plant = Plant(sun=dawn, unmapped=("grid",), lies=(Lie("solar", "silent", second),))
        return run(plant, 2400, keeping(0.5), hour=10)

    faded, shining = silent_from(600), silent_from(1800)
    assert (faded.released_s(10), shining.released_s(1900)) == (0, 505)
    assert all(isnan(e.mean.solar_kw) and isnan(e.mean.grid_kw) for e, _ in faded.during(700))
