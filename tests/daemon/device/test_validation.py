"""Whatever a plug-in declares, returns or stores."""

from decimal import Decimal
from math import isnan, nan
from types import SimpleNamespace

import numpy as np
import pytest

from adapters import Capabilities, Control, DeviceReading
from controller.daemon.device.adapter import StoredMemory
from controller.daemon.device.validation import checked_declarations, checked_reading, checked_topic
from controller.daemon.store import Store
from controller.errors import InputError

SIGNALS = frozenset({"battery", "soc", "outage"})


def plug_in(**attributes):
    usual = {"capabilities": Capabilities(), "send": print, "read": print, "signals": ["soc"]}
    return SimpleNamespace(**usual | attributes)


@pytest.mark.parametrize("value", [None, "5", b"5", True, [5.0], 10**400, 1j, np.ones(2)])
def test_a_field_that_is_no_number_is_unknown_and_named_and_the_others_are_kept(value):
    reading, wrong = checked_reading(DeviceReading(battery_kw=value, soc_percent=50), SIGNALS)
    assert (isnan(reading.battery_kw), reading.soc_percent) == (True, 50.0)
    assert wrong.startswith("battery_kw is ")


@pytest.mark.parametrize("value", [5, Decimal(5), np.float32(5)])
def test_any_real_number_will_do_and_a_signal_that_is_not_declared_does_not_matter(value):
    given = DeviceReading(battery_kw=value, solar_kw=None, outage=np.False_)
    reading, wrong = checked_reading(given, SIGNALS)
    assert (reading.battery_kw, type(reading.battery_kw), wrong) == (5, float, None)
    assert reading.outage is False


def test_a_word_is_no_outage_and_a_dict_no_reading():
    reading, wrong = checked_reading(DeviceReading(outage="false"), SIGNALS)
    assert (reading.outage, wrong) == (None, "outage is a str")
    assert checked_reading({"soc": 5}, SIGNALS)[1] == "it gave a dict, not a DeviceReading"


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({"capabilities": None}, "needs a Capabilities"),
        ({"send": None}, "a method send"),
        ({"capabilities": Capabilities(dwell_s=None)}, "capabilities.dwell_s"),
        ({"capabilities": Capabilities(lag_s=nan)}, "capabilities.lag_s"),
        ({"capabilities": Capabilities(writes_per_day=-1)}, "capabilities.writes_per_day"),
        ({"capabilities": Capabilities(control="amps")}, "capabilities.control"),
        ({"signals": None}, "signals"),
        ({"slowest_send_s": "long"}, "slowest_send_s"),
    ],
)
def test_a_wrong_declaration_is_named(attributes, cause):
    with pytest.raises(InputError, match=f"the adapter of the inverter.*{cause}"):
        checked_declarations(plug_in(**attributes), "inverter")


def test_a_declaration_is_taken_as_it_is_meant():
    capabilities, traits = checked_declarations(
        plug_in(capabilities=Capabilities(control="modes")), ""
    )
    assert (capabilities.control is Control.MODES, traits.signals) == (True, {"soc"})


@pytest.mark.parametrize("value", [5, {"mode": 1}, "\ud800"])
def test_what_the_store_could_not_write_is_refused_in_the_adapter(tmp_path, value):
    store = Store(tmp_path)
    with pytest.raises((TypeError, UnicodeError)):
        StoredMemory("acme", store, store.commit).put("owner", value)
    store.commit()
    assert store.note("adapter acme owner") is None


@pytest.mark.parametrize("topic", ["", "a/#/b", "a+/b", "a\0", None])
def test_a_topic_that_would_end_the_connection_is_refused(topic):
    with pytest.raises((TypeError, ValueError)):
        checked_topic(topic)
    assert checked_topic("a/+/#") == "a/+/#"
