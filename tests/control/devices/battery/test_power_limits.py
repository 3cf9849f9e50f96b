from math import nan

import pytest

from adapters import Command, Mode
from controller.control.devices.battery.expected_power import BatteryTracking
from controller.control.devices.battery.power_limits import PowerCurveLearner
from controller.control.signals import Sample
from tests.support import make_config

BATTERY = make_config(battery={"reserve_percent": 10}).battery


class TrackedLimits(PowerCurveLearner):
    """Fed by tracking, as the daemon feeds it."""

    def __init__(self, battery):
        super().__init__(battery)
        self._tracking = BatteryTracking(battery)

    def record(self, seconds, asked_kw, battery_kw, soc):
        sample = Sample(0, seconds, 1.0, 0.0, nan, soc_percent=soc)
        command = Command(Mode.CHARGE if asked_kw > 0 else Mode.DISCHARGE, asked_kw, 0, "")
        super().record(seconds, self._tracking.record(sample, command, battery_kw), soc)


def tried(*trials):
    """Each trial is five minutes of (asked, reached, percent of charge)."""
    limits = TrackedLimits(BATTERY)
    for trial in trials:
        for _ in range(60):
            limits.record(5, *trial)
    return limits.curves


def test_a_taper_slows_the_top_and_leaves_the_rest():
    rates = tried((5, 5, 50), (5, 1.5, 85))
    assert rates.charge_kw == (5,) * 8 + (1.5,) * 2
    assert rates.discharge_kw == (5,) * 10


def test_a_cold_battery_is_taken_to_be_as_slow_when_fuller():
    assert tried((5, 2, 15)).charge_kw == (5,) + (2,) * 9


def test_a_weak_discharge_holds_for_lower_charge():
    assert tried((-4, -2.5, 25)).discharge_kw == (2.5,) * 3 + (5,) * 7


def test_a_battery_that_has_warmed_up_is_believed():
    assert tried((5, 2, 15), (2.5, 2.5, 45), (5, 4.9, 45)).charge_kw[:5] == (5,) * 5


def test_a_limit_fades_unless_it_is_seen_again():
    limits = TrackedLimits(BATTERY)
    limits.curves = tried((-4, -2.5, 25))
    for _ in range(4 * 24):
        limits.record(3600, 0, 0, 50)
    assert limits.curves.discharge_kw[0] == 3.5


@pytest.mark.parametrize(
    "trial",
    [
        (5, 0, 50),
        (-5, 1, 50),
        (5, 1, 99),
        (-5, -1, 11),
        (1, 1, 50),
        (0.2, 0, 50),
        (5, nan, 50),
        (5, 2, nan),
    ],
)
def test_what_shows_no_limit_teaches_none(trial):
    assert tried(trial) == TrackedLimits(BATTERY).rated


def test_a_battery_that_answers_late_is_not_slow():
    limits, asked_kw = TrackedLimits(BATTERY), [5.0 * (tick // 20 % 2) for tick in range(400)]
    for asked, reached in zip(asked_kw[3:], asked_kw, strict=False):
        limits.record(5, asked, reached, 50)
    assert limits.curves == limits.rated
