import re
import subprocess
import sys
import tomllib

import pytest

from controller.config import load_config
from controller.config.feeds import Feeds
from controller.errors import InputError
from tests.daemon.feeds.home import PRICE_TOPICS, SPOT
from tests.daemon.feeds.services import AGILE, TOKEN
from tests.support import ROOT, write_config


@pytest.mark.parametrize("tariff", [{}, {"spot": {}}])
def test_prices_that_the_tariff_would_ignore_are_an_error(make_home, tariff):
    with pytest.raises(InputError, match=r"feeds.mqtt_prices: .* Add a \[tariff.spot\] table"):
        make_home({"mqtt_prices": PRICE_TOPICS}, tariff=tariff)


@pytest.mark.parametrize(
    ("feeds", "error"),
    [
        ({"awattar": {}, "octopus": {"tariff": AGILE}}, "octopus and awattar each give prices"),
        ({"tiber": {}}, "did you mean 'tibber'"),
        ({"mqtt_prices": {"topics": ["a"]}}, "feeds.mqtt_prices.unit: is required"),
        ({"mqtt_solar": {"topics": []}}, "topics: the list is empty"),
        ({"mqtt_solar": {"topics": ["ha/#"]}}, r"topics\[1\]: .*wildcard"),
        ({"octopus": {"tariff": "../../accounts"}}, "a single-rate code like"),
        ({"awattar": {"refresh_minutes": 5}}, "288 requests a day, but requests_per_day is 50"),
        ({"awattar": {"url": "127.0.0.1"}}, "url: expected http"),
        ({"awattar": {"url": "http://127.0.0.1:99999"}}, "url: Port out of range"),
        ({"awattar": {"url": f"http://me:{TOKEN}@127.0.0.1"}}, "url: expected http"),
        ({"tibber": {"token": TOKEN, "url": "http://feeds.invalid"}}, "only over https"),
        ({"tibber": {"token": f"{TOKEN} "}}, "token: expected text"),
        ({"tibber": {}}, "feeds.tibber.token: is required"),
        ({"tibber": TOKEN}, "feeds.tibber: should be a table"),
    ],
)
def test_a_mistake_is_named_and_no_token_is_quoted(tmp_path, feeds, error):
    with pytest.raises(InputError, match=error) as caught:
        load_config(write_config(tmp_path / "site.toml", tariff=SPOT, feeds=feeds))
    assert TOKEN not in str(caught.value)


def test_a_token_comes_from_a_credential_file_or_the_environment(tmp_path, monkeypatch):
    site = write_config(tmp_path / "site.toml", tariff=SPOT, feeds={"amber": {"site_id": "S"}})
    (tmp_path / "credentials").mkdir()
    (tmp_path / "credentials" / "feeds.amber.token").write_text(f"{TOKEN}\n")
    assert list(load_config(site).secrets()) == [TOKEN]
    monkeypatch.setenv("PEAKHOLD_FEEDS__AMBER__TOKEN", "12345")
    assert list(load_config(site).secrets()) == ["12345"]


def test_the_manual_names_every_feed_and_its_examples_are_valid():
    manual = (ROOT / "docs/reference/feeds.md").read_text()
    blocks = re.findall(r"```toml\n(.*?)```", manual, re.S)
    shown = {k: v for block in blocks for k, v in tomllib.loads(block).get("feeds", {}).items()}
    assert set(re.findall(r"[`\[]feeds\.(\w+)", manual)) == set(Feeds.model_fields)
    for name, table in shown.items():
        assert getattr(Feeds.model_validate({name: table}), name)


def test_httpx_is_not_imported_until_a_service_is_asked():
    program = "import sys, controller.daemon.feeds; print('httpx' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
