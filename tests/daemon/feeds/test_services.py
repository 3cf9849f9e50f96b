import json
from math import nan

import pytest

from tests.daemon.feeds import services
from tests.daemon.feeds.home import DAY_S, HOUR_S, NOON_S, TODAY_S, TOMORROW_S
from tests.daemon.feeds.services import AGILE, OUTGOING, TOKEN, amber_interval, iso, price


@pytest.mark.parametrize(("page_size", "pages"), [(1500, 2), (100, 28)])
def test_octopus_brings_eight_weeks_in_pages_and_then_only_the_news(
    make_home, server, page_size, pages
):
    server.answer = services.octopus(server, TOMORROW_S, page_size)
    home = make_home({"octopus": {"url": server.url, "tariff": AGILE}})
    assert home.tick()
    spot = home.feeds.series.spot
    assert (spot.start_s, spot.end_s) == (NOON_S - 56 * DAY_S, TOMORROW_S)
    assert spot.values == pytest.approx(price(spot.times_s // 1800 * 1800))
    path = f"/v1/products/AGILE-24-10-01/electricity-tariffs/{AGILE}/standard-unit-rates/"
    assert [request.path for request in server.requests] == [path] * pages
    assert "Authorization" not in server.requests[0].headers
    assert not home.tick(HOUR_S)
    assert server.requests[-1].query["period_from"] == "2026-06-09T00:00:00Z"


def test_octopus_exports_are_a_second_product_whose_failure_spares_the_first(make_home, server):
    answer = services.octopus(server, TOMORROW_S)
    server.answer = lambda r: services.Reply(404) if OUTGOING in r.path else answer(r)
    home = make_home({"octopus": {"url": server.url, "tariff": AGILE, "export_tariff": OUTGOING}})
    home.tick()
    assert home.values("spot", NOON_S) == pytest.approx([price(NOON_S)])
    assert "404 Not Found; check its settings" in home.fault
    server.answer = answer
    home.tick(60)
    assert "/products/AGILE-OUTGOING-19-05-13/" in server.requests[-1].path
    assert home.values("export_spot", NOON_S) == pytest.approx([price(NOON_S) / 2])


@pytest.mark.parametrize(("direct_debit", "expected"), [(True, 0.25), (False, 0.27)])
def test_octopus_rates_may_be_open_ended_and_repeat_by_payment_method(
    make_home, server, direct_debit, expected
):
    rate = {"valid_from": iso(NOON_S - 400 * DAY_S), "valid_to": None}
    rates = [
        rate | {"value_inc_vat": 25, "payment_method": "DIRECT_DEBIT"},
        rate | {"value_inc_vat": 27, "payment_method": "NON_DIRECT_DEBIT"},
    ]
    server.answer = lambda _: {"next": None, "results": rates}
    home = make_home(
        {"octopus": {"url": server.url, "tariff": AGILE, "direct_debit": direct_debit}}
    )
    home.tick()
    assert home.values("spot", NOON_S, 192) == pytest.approx([expected] * 192)
    assert not home.tick(HOUR_S)


def tibber_answer(*homes):
    return lambda _: {"data": {"viewer": {"homes": homes}}}


@pytest.mark.parametrize(("chosen", "tax"), [({}, 0.1), ({"price": "energy"}, 0)])
def test_tibber(make_home, server, chosen, tax):
    cabin = {"id": "cabin", "currentSubscription": None}
    server.answer = tibber_answer(cabin, services.tibber_home("flat", TODAY_S, TOMORROW_S))
    home = make_home({"tibber": {"url": server.url, "token": TOKEN, **chosen}})
    home.tick()
    expected = [price(s) + tax for s in range(TODAY_S, TOMORROW_S, 900)]
    assert home.values("spot", TODAY_S, 96) == pytest.approx(expected)
    (request,) = server.requests
    assert (request.method, request.path) == ("POST", "/v1/gql")
    assert request.headers["Authorization"] == f"Bearer {TOKEN}"
    assert "priceInfo(resolution: QUARTER_HOURLY)" in json.loads(request.body)["query"]


def test_tibber_does_not_guess_between_two_homes(make_home, server):
    homes = (services.tibber_home(name, TODAY_S, TOMORROW_S, len(name)) for name in ("a", "bb"))
    server.answer = tibber_answer(*homes)
    source = {"url": server.url, "token": TOKEN}
    home = make_home({"tibber": source})
    assert not home.tick()
    assert "needs home_id to be one of: 'a', 'bb'" in home.fault
    home.restart(feeds={"tibber": source | {"home_id": "bb"}})
    home.tick(60)
    assert home.values("spot", NOON_S) == pytest.approx([price(NOON_S) + 2])


def test_amber_turns_the_feed_in_sign_and_prefers_its_prediction_until_settled(make_home, server):
    guess = {"advancedPrice": {"low": 1, "predicted": 40, "high": 99}}
    server.answer = lambda _: [
        amber_interval("Actual", "general", NOON_S - 300, 10),
        amber_interval("Current", "general", NOON_S, 20, estimate=False, **guess),
        amber_interval("Forecast", "general", NOON_S + 300, 1500, **guess),
        amber_interval("Forecast", "general", NOON_S + 600, 50, minutes=30),
        amber_interval("Current", "controlledLoad", NOON_S, 77),
        amber_interval("Current", "feedIn", NOON_S, -8),
        amber_interval("Forecast", "feedIn", NOON_S + 300, 3),
        amber_interval("Forecast", "feedIn", NOON_S + 600, -9, advancedPrice={"predicted": -6}),
    ]
    source = {"url": server.url, "token": TOKEN, "site_id": "SITE1"}
    home = make_home({"amber": source}, planning={"step_minutes": 5})
    home.tick()
    assert home.values("spot", NOON_S - 300, 9) == pytest.approx([0.1, 0.2, 0.4, *[0.5] * 6])
    assert home.values("export_spot", NOON_S, 3) == pytest.approx([0.08, -0.03, 0.06])
    (request,) = server.requests
    assert request.path == "/v1/sites/SITE1/prices/current"
    assert request.headers["Authorization"] == f"Bearer {TOKEN}"


def test_awattar_speaks_milliseconds_and_megawatt_hours(make_home, server):
    server.answer = lambda r: services.awattar(int(r.query["start"]) // 1000, TOMORROW_S)
    home = make_home({"awattar": {"url": server.url}})
    home.tick()
    spot = home.feeds.series.spot
    assert (server.requests[0].path, spot.end_s) == ("/v1/marketdata", TOMORROW_S)
    assert int(server.requests[0].query["end"]) >= 1000 * (TOMORROW_S + DAY_S)
    assert spot.values == pytest.approx(price(spot.times_s // 3600 * 3600))


def roof(server, *bearings_deg, **more):
    planes = [{"peak_kw": 5, "tilt_deg": 30, "bearing_deg": deg} for deg in bearings_deg]
    place = {"latitude": 59.9, "longitude": 10.7}
    return {"open_meteo": {"url": server.url, "planes": planes, **place, **more}}


def test_open_meteo_sums_the_planes_derates_for_heat_and_clips(make_home, server):
    irradiance = {"-90.0": [800, 800, 1000, None, 0, 160], "90.0": [0, 0, 1000, 500, -1, 0]}
    air_c = [0, 25, 0, 0, 0, None]
    server.answer = lambda r: services.open_meteo(
        NOON_S + 900, irradiance[r.query["azimuth"]], air_c
    )
    home = make_home(roof(server, 90, 270, efficiency=0.9, inverter_kw=6))
    home.tick()
    # In air at 0 °C, 800 W/m² warms the cells to their rated 25 °C. At 25 °C more they lose 10 %.
    expected = [3.6, 3.24, 6, nan, 0, 0.72]
    assert home.values("solar_forecast", NOON_S, 6) == pytest.approx(expected, nan_ok=True)
    asked = {"latitude": "59.9", "longitude": "10.7", "tilt": "30.0", "timeformat": "unixtime"}
    assert asked.items() <= server.requests[0].query.items()


def test_half_a_roof_is_no_forecast(make_home, server):
    east = services.open_meteo(NOON_S + 900, [800], [0])
    server.answer = lambda r: east if r.query["azimuth"] == "-90.0" else services.Reply(500)
    home = make_home(roof(server, 90, 270))
    assert not home.tick()
    assert "solar feed" in home.faults.active


@pytest.mark.parametrize(
    ("name", "reply", "cause"),
    [
        ("awattar", {"data": []}, "sent no values"),
        ("awattar", [], "sent no list at data"),
        ("awattar", {"data": [{"unit": "Cent/kWh"}]}, "unit is not Eur/MWh"),
        ("awattar", {"data": [{"unit": "Eur/MWh", "start_timestamp": NOON_S}]}, "milliseconds"),
        ("octopus", {"results": [3]}, "no ISO time in 'valid_from'"),
        ("tibber", {"errors": [{"message": "invalid token"}], "data": None}, "'invalid token'"),
        ("tibber", {"data": {"viewer": {"homes": []}}}, "no home with a subscription"),
        ("amber", {"message": "hello"}, "sent no list"),
        ("open_meteo", services.open_meteo(NOON_S, [1], [1, 2]), "different lengths"),
    ],
)
def test_a_reply_of_the_wrong_shape_is_named(make_home, server, name, reply, cause):
    server.answer = lambda _: reply
    keys = roof(server, 180) | {
        "octopus": {"tariff": AGILE},
        "tibber": {"token": TOKEN},
        "amber": {"token": TOKEN, "site_id": "S"},
    }
    home = make_home({name: {"url": server.url, **keys.get(name, {})}})
    assert not home.tick()
    assert home.fault.startswith(f"feeds.{name} ")
    assert cause in home.fault


def test_intelligent_go_has_its_night_rate_from_half_past_eleven_by_british_time(make_home, server):
    def answer(request):
        pence = {"day": [28], "night": [7]}.get(request.path.split("/")[-2].partition("-")[0], [])
        rates = [{"valid_from": iso(0), "valid_to": None, "value_inc_vat": p} for p in pence]
        return {"next": None, "results": rates}

    server.answer = answer
    home = make_home({"octopus": {"url": server.url, "tariff": "E-1R-IOG-SMB-VAR-24-10-29-E"}})
    home.tick()
    edges_s = TOMORROW_S + HOUR_S // 2, TOMORROW_S + 13 * HOUR_S // 2  # Oslo is an hour ahead
    prices = [price for s in edges_s for price in home.values("spot", s - 900, 2)]
    assert prices == pytest.approx([0.28, 0.07, 0.07, 0.28])


def test_a_services_own_complaint_is_passed_on_without_the_token(make_home, server):
    body = json.dumps({"errors": [{"message": f"invalid token {TOKEN}"}]}).encode()
    server.answer = lambda _: services.Reply(400, body=body)
    home = make_home({"tibber": {"url": server.url, "token": TOKEN}})
    home.tick()
    assert "400 Bad Request: 'invalid token ***'" in home.fault
