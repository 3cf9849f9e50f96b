import re
from contextlib import ExitStack

import pytest

from tests.brokers import running_broker
from tests.support import ROOT
from tests.system import home_assistant as hass


def recipes(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


@pytest.fixture(scope="module", params=hass.VERSIONS)
def home(request, tmp_path_factory):
    """Home Assistant, configured as the manual says, with a broker and the stand-in inverter."""
    python, folder = hass.installed(request.param), tmp_path_factory.mktemp("home")
    written = recipes("guides/home-assistant.md", "yaml") + recipes("reference/mqtt.md", "yaml")
    with ExitStack() as running:
        running.enter_context(hass.only_loopback())
        running.enter_context(running_broker(hass.BROKER_PORT, folder))
        home = hass.HomeAssistant(python, folder, written)
        home.is_recent, home.inverter = request.param > "2026", hass.Inverter()
        running.enter_context(hass.serving(home.inverter))
        running.callback(home.stop)
        home.start()
        if home.is_recent:  # or it takes `http:` for a trial, and exits after five minutes
            home.ask("http/config/promote")
        no_tls = {"other_settings": {"set_client_cert": False, "set_ca_cert": "off"}}
        more = no_tls if home.is_recent else {}
        home.add_integration("mqtt", broker="127.0.0.1", port=hass.BROKER_PORT, **more)
        home.add_integration("nordpool", areas=["NL"], currency="EUR")
        yield home
