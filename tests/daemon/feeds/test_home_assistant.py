import pytest

from controller.errors import InputError
from tests.adapters.rigs.hass import Hass
from tests.daemon.feeds.home import NOON_S, TODAY_S, TOMORROW_S, Home
from tests.daemon.feeds.services import iso, nord_pool, solcast
from tests.support import at


@pytest.fixture
def hass():
    with Hass().serving() as running:
        yield running


def fed(hass, folder, **feeds):
    with Home(folder, feeds, home_assistant=vars(hass.login)) as home:
        home.tick()
        return home.values("spot", NOON_S), home.values("solar_forecast", NOON_S), home.fault


@pytest.mark.parametrize(
    ("unit", "value", "given"),
    [
        ("NOK/kWh", 2, {}),
        ("øre/kWh", 200, {}),
        ("€ct/kWh", 200, {}),
        ("GBp/kWh", 200, {}),
        ("Rappen/kWh", 200, {"unit": "cents per kWh"}),
        ("€/MWh", 2000, {}),
        (None, 2, {"unit": "per kWh"}),
    ],
)
def test_a_price_has_its_entitys_unit(hass, tmp_path, unit, value, given):
    hass.set("sensor.a", 1, unit, raw_today=nord_pool(TODAY_S, TOMORROW_S, value=lambda _: value))
    hass.set("sensor.b", 1, "kWh", detailedForecast=solcast(TODAY_S, TOMORROW_S, 3))
    feeds = {
        "entity_prices": {"entities": "sensor.a"} | given,
        "entity_solar": {"entities": "sensor.b"},
    }
    assert fed(hass, tmp_path, **feeds) == ([2], [3], "")


@pytest.mark.parametrize(
    ("entity", "words"),
    [("sensor.a", "states no unit"), ("sensor.b", "sensor.b, which Home Assistant does not have")],
)
def test_an_entity_that_cannot_be_read_is_named(hass, tmp_path, entity, words):
    hass.set("sensor.a", 1, raw_today=nord_pool(TODAY_S, TOMORROW_S))
    assert words in fed(hass, tmp_path, entity_prices={"entities": entity})[2]


@pytest.mark.parametrize(("area", "words"), [({"area": "no2"}, ""), ({}, "one of: NO1, NO2")])
def test_nord_pool_is_asked_for_each_day_and_tomorrow_may_be_missing(hass, tmp_path, area, words):
    def prices(call):
        start_s = at(call["service_data"]["date"])
        day = {"start": iso(start_s), "end": iso(start_s + 86400)}
        areas = {"NO1": [day | {"price": 100}], "NO2": [day | {"price": 250}]}
        return {"response": areas} if start_s < NOON_S else ValueError("empty response")

    entries = [{"entry_id": "e", "state": "loaded"}]
    hass.answers |= {"call_service": prices, "config_entries/get": lambda _: entries}
    spot, _, fault = fed(hass, tmp_path, nord_pool=area)
    assert words in fault if words else (spot, fault) == ([0.25], "")


def test_it_needs_home_assistants_address(tmp_path):
    with pytest.raises(InputError, match=r"home_assistant\.url: is required"):
        Home(tmp_path, {"nord_pool": {}})
