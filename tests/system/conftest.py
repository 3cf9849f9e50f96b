import re
from contextlib import ExitStack

import pytest

from tests.brokers import running_broker
from tests.support import ROOT
from tests.system import home_assistant as hass


def recipes(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Home Assistant, configured as the manual says, with a broker and the stand-in inverter."""
    python, folder = hass.installed(), tmp_path_factory.mktemp("home")
    written = recipes("guides/home-assistant.md", "yaml") + recipes("reference/mqtt.md", "yaml")
    with ExitStack() as running:
        running.enter_context(hass.only_loopback())
        running.enter_context(running_broker(hass.BROKER_PORT, folder))
        home = hass.HomeAssistant(python, folder, written)
        home.inverter = hass.Inverter()
        running.enter_context(hass.serving(home.inverter))
        running.callback(home.stop)
        home.start()
        home.add_integration("mqtt", broker="127.0.0.1", port=hass.BROKER_PORT)
        home.add_integration("nordpool", areas=["NL"], currency="EUR")
        yield home
