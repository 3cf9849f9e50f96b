"""The plan prepares for what the owner has asked, and gives up no more than that needs."""

import numpy as np
import pytest

from adapters import Context
from adapters.simulator import Simulator
from controller.control.controller import Controller
from controller.control.signals import Reading, Sample
from controller.forecast.series import LOAD, SOLAR
from controller.planning.loads.needs import EnergyNeed
from controller.planning.outlook import look_ahead
from controller.planning.planner import Planner
from controller.planning.requests import BatteryRequest, OwnerMode
from controller.tariff.tariff import Tariff
from tests.support import at, house, make_config

DAY, TICK_S = "2025-06-28T", 300
CHEAP_NOON = [
    {"hours": ["00:00-06:00"], "import_price": 0.1},
    {"hours": ["11:00-15:00"], "import_price": 0.29},
    {"import_price": 0.3},
]
DEAR_EVENING = [{"hours": ["17:00-23:00"], "import_price": 0.5}, {"import_price": 0.1}]
ALL_DAY = [{"interval_minutes": 30, "price_per_kw": 4}]


class Home:
    """It has always drawn 1 kW, and has set a peak. Left alone, the battery would not charge."""

    def __init__(self, *requests, start="06:00", soc=10, peak_kw=3.5, energy=CHEAP_NOON, **more):
        config = make_config(tariff={"energy": energy, "demand": ALL_DAY}, **more)
        tariff, past = Tariff(config.tariff, config.site.zone), house("2025-06-08", days=21)
        past.values[:, [LOAD, SOLAR]] = 1.0, 0.0
        self.now_s, self.planner = at(DAY + start), Planner(config, tariff)
        before_s = self.now_s - 86400
        self.controller = Controller(config, tariff, now_s=before_s, step_s=1800, tick_s=TICK_S)
        self.controller.record(
            Sample(before_s, before_s + 1800, 1.0, 0.0, peak_kw, soc_percent=soc)
        )
        self.controller.planning_inputs(self.now_s)
        self.controller.site_meter.home.adopt(past)
        self.controller.set_requests(requests)
        self.battery = Simulator(Context(battery=config.battery, initial_soc_percent=soc))
        self.battery_kw, self.grid_kw = {}, []

    def plan(self):
        inputs = self.controller.planning_inputs(self.now_s)
        self.controller.policy = self.planner.plan(inputs)
        return look_ahead(self.controller.policy, inputs)

    def until(self, end_s, load_kw=1.0):
        for now_s in range(self.now_s, end_s, TICK_S):
            if now_s % 1800 == 0:
                self.plan()
            reading = Reading(now_s, load_kw, 0.0, self.battery.soc_percent)
            self.battery.send(self.controller.decide(reading).command)
            flows = self.battery.advance(now_s, now_s + TICK_S, load_kw, 0.0)
            soc = self.battery.soc_percent
            sample = Sample(now_s, now_s + TICK_S, load_kw, 0.0, flows.grid_kw, soc_percent=soc)
            self.controller.record(sample)
            self.battery_kw[now_s] = flows.battery_kw
            self.grid_kw.append(flows.grid_kw)
            self.now_s += TICK_S
        return self.battery.soc_percent

    @property
    def peak_kw(self):
        return np.reshape(self.grid_kw, (-1, 1800 // TICK_S)).mean(axis=1).max()


def reserve(percent, start="18:00", hours=18):
    start_s = at(DAY + start)
    return BatteryRequest(start_s=start_s, end_s=start_s + 3600 * hours, reserve_percent=percent)


def test_a_reserve_that_starts_later_is_charged_at_the_cheapest_time_under_the_cap():
    assert Home().until(at(DAY + "18:00")) < 40
    home = Home(storm := reserve(80))
    assert home.until(storm.start_s) >= 79.5
    charged_kwh = {s: max(kw, 0) * TICK_S / 3600 for s, kw in home.battery_kw.items()}
    cheap_kwh = sum(kwh for s, kwh in charged_kwh.items() if 11 <= s % 86400 / 3600 < 15)
    assert cheap_kwh > 0.9 * sum(charged_kwh.values())
    assert home.until(storm.end_s) >= 79.5
    assert home.peak_kw <= 3.5 + 1e-3
    assert home.until(storm.end_s + 11 * 3600) < 50


def test_the_published_plan_shows_the_reserve_and_the_charge_that_meets_it():
    outlook = Home(storm := reserve(80)).plan()
    during = (storm.start_s <= outlook.times_s) & (outlook.times_s < storm.end_s)
    assert outlook.reserve_kwh.tolist() == (8.0 * during).tolist()
    assert outlook.stored_kwh[during].min() >= 7.95
    assert Home().plan().reserve_kwh is None


def test_a_reserve_that_cannot_be_reached_under_the_cap_sets_no_peak_and_is_reached_late():
    home = Home(storm := reserve(80, start="07:00"))
    assert 30 < home.until(storm.start_s) < 40
    assert home.until(storm.start_s + 3 * 3600) >= 79.5
    assert home.peak_kw <= 3.5 + 1e-3


def test_a_reserve_with_no_start_only_stops_discharge():
    home = Home(BatteryRequest(end_s=at(DAY + "10:00"), reserve_percent=80), soc=30)
    assert home.until(at(DAY + "10:00")) == pytest.approx(30, abs=1)


def test_an_hours_reserve_does_not_give_away_the_months_peak():
    hour = BatteryRequest(end_s=at(DAY + "07:00"), reserve_percent=80)
    home = Home(hour, soc=100, peak_kw=1.7)
    assert home.until(hour.end_s, load_kw=2.5) >= 80
    assert home.peak_kw <= 1.75


def test_the_battery_is_not_saved_for_hours_in_which_the_owner_will_hold_it():
    dear = [
        {"hours": ["17:00-23:00"], "import_price": 0.5},
        {"hours": ["06:00-17:00"], "import_price": 0.3},
        {"import_price": 0.1},
    ]
    hold = BatteryRequest(start_s=at(DAY + "17:00"), end_s=at(DAY + "23:00"), mode=OwnerMode.HOLD)
    free, held = (Home(*asked, soc=60, energy=dear) for asked in ((), (hold,)))
    assert held.plan().modes[21:24] == ("auto", "hold", "hold")
    assert held.until(hold.start_s) < 5 < 55 < free.until(hold.start_s)


@pytest.mark.parametrize("start", ["17:00", "18:00"], ids=["from now", "too soon"])
def test_a_reserve_that_has_begun_does_not_wait_for_cheap_hours(start):
    home = Home(reserve(80, start), start="17:00", soc=20, energy=DEAR_EVENING)
    assert home.until(at(DAY + "20:30")) >= 79.5
    assert home.peak_kw <= 3.5 + 1e-3


def test_only_the_reserve_that_was_given_a_start_is_charged_to():
    floor = BatteryRequest(end_s=at(DAY + "23:00"), reserve_percent=100)
    home = Home(floor, reserve(30, "19:00", hours=2), start="17:00", soc=50, energy=DEAR_EVENING)
    assert home.until(at(DAY + "21:00")) == pytest.approx(50, abs=1)


def test_a_reserve_that_starts_within_a_step_is_not_spent_just_before():
    home = Home(storm := reserve(80, "18:25"), start="14:00", soc=80, energy=DEAR_EVENING)
    home.until(at(DAY + "18:00"))
    assert home.until(storm.start_s, load_kw=4.5) >= 79.9


def test_a_price_spike_elsewhere_does_not_make_a_reserve_worth_a_peak():
    spike = {"hours": ["22:00-22:30"], "months": [7], "import_price": 10}
    peaks_kw = []
    for energy in (CHEAP_NOON, [spike, *CHEAP_NOON]):
        home = Home(reserve(90, "07:00", hours=8), peak_kw=1.5, energy=energy)
        home.until(at(DAY + "09:00"))
        peaks_kw.append(home.peak_kw)
    assert peaks_kw[1] < peaks_kw[0] + 0.3


def test_a_cars_schedule_does_not_count_on_charge_under_the_reserve():
    floor = BatteryRequest(end_s=at(DAY + "23:00"), reserve_percent=80)
    home = Home(floor, start="18:00", soc=70, flexible=[{"name": "car", "max_kw": 7}])
    home.controller.loads["car"].need = EnergyNeed(home.now_s, home.now_s + 4 * 3600, 15)
    home.plan()
    assert home.controller.policy.schedule.battery_kw.min() >= -1e-6
