"""A load in Home Assistant, the metrics and the page."""

from dataclasses import replace

import numpy as np
import pytest

from controller.daemon.publishing.discovery import discovery_message
from controller.tariff.tariff import Tariff
from tests.browser import DESKTOP, PHONE, browser, opened, overflows  # noqa: F401
from tests.daemon.page.served import outlook, serving
from tests.daemon.publishing.test_home_assistant import rendered


def test_home_assistant_shows_and_controls_it(make_garage):
    garage = make_garage()
    config = garage.config
    message = discovery_message(config, Tariff(config.tariff, config.site.zone))
    for key, payload in {"energy": b"12.5", "ready_by": b"06:15", "now": b"ON"}.items():
        topic = message["components"][f"load_car_{key}"]["command_topic"]
        garage.daemon.receive(topic, payload, False)
    garage.live(1)
    shown = rendered(message, garage.state)
    keys = ("status", "limit", "on_time", "energy", "ready_by", "now")
    assert [shown[f"load_car_{key}"] for key in keys] == [
        "running",
        "7.4",
        "True",
        "12.5",
        "06:15",
        "True",
    ]
    before = {key: value for key, value in garage.state.items() if key != "loads"}
    assert {v for key, v in rendered(message, before).items() if "_car_" in key} == {"None"}


@pytest.fixture
def served(make_garage):
    garage = make_garage("2025-07-02T06:00")
    garage.live(10)
    plan = replace(outlook(), loads_kw={"car": np.where(np.arange(96) % 48 < 4, 7.4, 0)})
    with serving(replace(garage.daemon.snapshot, outlook=plan)) as served:
        yield served


def test_the_metrics_have_it(served):
    lines = served.request("metrics").text.splitlines()
    assert 'peakhold_flexible_limit_kw{load="car"} 7.4' in lines
    assert 'peakhold_flexible_on_time{load="car"} 0.0' in lines
    assert 'peakhold_signal_fresh{signal="car power"} 1.0' in lines


def test_the_page_has_its_plan_and_says_that_it_will_be_short(served, browser):  # noqa: F811
    with opened(browser, served.page.url, PHONE) as page:
        page.wait_for_function("document.getElementById('chart').data")
        assert "car" in page.evaluate("document.getElementById('chart').data.map(t => t.name)")
        assert "kWh short at Wed 07:00" in page.inner_text("#loads")
        assert "Car power" in page.inner_text("#signals")
        assert not overflows(page)
