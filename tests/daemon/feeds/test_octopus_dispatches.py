"""Against a stand-in for Home Assistant's Octopus Energy integration, as of June 2026."""

from math import isnan

import pytest

from tests.adapters.rigs.hass import Hass
from tests.daemon.feeds.home import HOUR_S, NOON_S, TODAY_S, TOMORROW_S, ZONE, Home
from tests.daemon.feeds.services import iso

NIGHT, DAY, HALF_S = 0.07, 0.29, 1800
RATES = "event.octopus_energy_electricity_1_2_current_day_rates"
SENSOR = "binary_sensor.octopus_energy_3_intelligent_dispatching"


def spans(pairs):
    return [{"start": iso(start_s, ZONE), "end": iso(end_s, ZONE)} for start_s, end_s in pairs]


class Account:
    """Every half hour that a planned or started dispatch touches gets the night rate."""

    def __init__(self):
        self.planned, self.started, self.completed = [], [], []

    def charge(self, now_s):
        """A dispatch starts a half hour at a time, however long it was planned for."""
        start_s = now_s // HALF_S * HALF_S
        if self.started and self.started[-1][1] == start_s:
            start_s, _ = self.started.pop()
        self.started.append((start_s, now_s // HALF_S * HALF_S + HALF_S))

    def rate(self, start_s):
        (rate,), end_s = spans([(start_s, start_s + HALF_S)]), start_s + HALF_S
        if not 5.5 <= (start_s - TODAY_S) / HOUR_S < 23.5:
            return rate | {"value_inc_vat": NIGHT, "is_capped": False}
        if any(a < end_s and start_s < b for a, b in self.planned + self.started):
            return rate | {
                "value_inc_vat": NIGHT,
                "is_capped": False,
                "is_intelligent_adjusted": True,
            }
        return rate | {"value_inc_vat": DAY, "is_capped": False}

    @property
    def states(self):
        rates = [self.rate(start_s) for start_s in range(TODAY_S, TOMORROW_S, HALF_S)]
        lists = {f"{name}_dispatches": spans(pairs) for name, pairs in vars(self).items()}
        return {RATES: {"rates": rates, "min_rate": NIGHT}, SENSOR: lists}


def topic(entity, attribute):
    return f"homeassistant/{entity.replace('.', '/')}/{attribute}"


@pytest.fixture(params=["entities", "mqtt"])
def connect(request, tmp_path):
    """Gives a function from an account to its home, and to one that sends the account's state."""

    def over_mqtt(home, account):
        for entity, attributes in account.states.items():
            for name, value in attributes.items():
                home.publish(topic(entity, name), value)

    def as_entities(home, account):
        for entity, attributes in account.states.items():
            hass.set(entity, "on", **attributes)
        home.tick(700)

    def connect(account, with_sensor):
        if request.param == "mqtt":
            source, send = {"topics": topic(RATES, "rates")}, over_mqtt
            source |= (
                {"dispatch_topics": topic(SENSOR, "started_dispatches")} if with_sensor else {}
            )
            feeds = {"mqtt_prices": source | {"unit": "per kWh"}}
        else:
            source, send = {"entities": RATES, "unit": "per kWh"}, as_entities
            feeds = {
                "entity_prices": source | ({"dispatch_entities": SENSOR} if with_sensor else {})
            }
        homes.append(home := Home(tmp_path, feeds, home_assistant=vars(hass.login)))

        def half_hours():
            send(home, account)
            return home.values("spot", NOON_S, 8)[::2]

        return home, half_hours

    homes = []
    with Hass().serving() as hass:
        yield connect
        for home in homes:
            home.close()


@pytest.mark.parametrize("with_sensor", [True, False])
def test_a_planned_slot_is_cheap_only_once_the_car_has_started(connect, with_sensor):
    account, cheap = Account(), NIGHT if with_sensor else DAY
    home, half_hours = connect(account, with_sensor)
    account.planned = [(NOON_S + 600, NOON_S + HOUR_S + 60)]
    account.completed = [(NOON_S, NOON_S + 2 * HOUR_S)]  # a boost, at the full rate
    assert half_hours() == [DAY] * 4
    account.charge(NOON_S + 700)
    assert half_hours() == [cheap, DAY, DAY, DAY]
    account.charge(NOON_S + HALF_S)
    account.planned = []
    assert half_hours() == [cheap, cheap, DAY, DAY]
    assert (home.values("spot", TOMORROW_S - 900), home.fault) == ([NIGHT], "")


def test_with_no_day_rate_left_in_the_list_a_planned_slot_is_unknown(connect):
    account = Account()
    account.planned = [(TODAY_S, TOMORROW_S)]
    _, half_hours = connect(account, with_sensor=True)
    assert all(map(isnan, half_hours()))


def test_a_sensor_that_cannot_be_read_is_a_fault_and_the_rates_still_come(connect, monkeypatch):
    account = Account()
    account.planned = [(NOON_S, NOON_S + HOUR_S)]
    monkeypatch.setattr(Account, "states", account.states | {SENSOR: {"started_dispatches": 3}})
    home, half_hours = connect(account, with_sensor=True)
    assert half_hours() == [DAY] * 4
    assert "sent no list" in home.fault
