import subprocess
import sys
import traceback

import pytest

from adapters import Context, DeviceError, SetupError, find_adapter
from adapters.guards import Record
from tests.support import make_config

SECRET = "-".join(["open", "sesame"])
LAN = {"host": "127.0.0.1", "password": SECRET, "key_file": "key.pem"}
GX = {"host": "127.0.0.1", "portal_id": "c0ffee", "password": SECRET}
SAY = [{"topic": "set", "payload": "1"}]
SCRIPT = {"charge": SAY, "discharge": SAY, "hold": SAY, "release": SAY}


def context(options=(), **battery):
    return Context(battery=make_config(battery=battery).battery, options=dict(options))


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("powerwall", {}, "host is required"),
        ("powerwall", {**LAN, "host": ""}, "options.host: "),
        ("powerwall", {**LAN, "pasword": SECRET}, "pasword: unknown key, did you mean 'password'"),
        ("powerwall", {**LAN, "password": [SECRET]}, "options.password: "),
        ("powerwall", {**LAN, "route": "fleet"}, "host has no use"),
        ("powerwall", {**LAN, "watt_dispatch": True}, "warranty"),
        ("powerwall", {"route": "fleet", "watt_dispatch": True}, "needs the lan route"),
        ("powerwall", {**LAN, "watt_dispatch": True, "poll_s": 60}, "poll_s must be at most"),
        ("powerwall", {**LAN, "key_file": None, "watt_dispatch": True}, "and key_file"),
        ("sunspec", {}, "options.host: is required"),
        ("sunspec", {"host": "127.0.0.1", "timeout_s": float("nan")}, "options.timeout_s: "),
        ("victron", {**GX, "portal_id": "#"}, "options.portal_id: "),
        ("victron", {**GX, "port": 0}, "options.port: "),
        ("evcc", {}, "options.host: is required"),
        ("evcc", {"host": "127.0.0.1", "token": f"{SECRET}\n"}, "options.token: must be ASCII"),
        ("evcc", {"host": "127.0.0.1", "loop_s": 90}, "options.loop_s: "),
        ("simulator", {"profile": "fast"}, "options.profile: "),
        ("mqtt", {"charge": SAY}, "release needs"),
        ("mqtt", {"control": "modes"}, "grid_charge_kw is required"),
        ("mqtt", {**SCRIPT, "hold": SAY * 2}, "hold names set twice"),
        ("mqtt", {**SCRIPT, "hold": [{"topic": "a/#", "payload": ""}]}, "hold.0.topic: "),
        ("mqtt", {**SCRIPT, "hold": [{"topic": "a", "payload": "$watts"}]}, "hold.0.payload: "),
        ("mqtt", {**SCRIPT, "release": [{"topic": "a", "payload": "$grid"}]}, "cannot use $grid"),
    ],
)
def test_a_wrong_option_is_named_and_no_secret_is(name, options, words):
    with pytest.raises(SetupError) as raised:
        find_adapter(name)(context(options))
    assert words in str(raised.value)
    assert SECRET not in "".join(traceback.format_exception(raised.value)) + repr(context(options))


def test_a_password_may_be_all_digits():
    adapter = find_adapter("victron")(context({**GX, "password": 1234}))
    assert adapter._link._options.password.get_secret_value() == "1234"


def test_a_powerwall_reserve_in_the_gap_is_refused_for_the_cloud():
    with pytest.raises(SetupError, match="reserve_percent"):
        find_adapter("powerwall")(context({"route": "fleet"}, reserve_percent=85))


@pytest.mark.parametrize(
    ("name", "module"), [("powerwall", "pypowerwall"), ("sunspec", "sunspec2")]
)
def test_a_missing_library_gives_the_install_command(name, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(SetupError, match=rf"pip install '\.\[{name}\]'"):
        find_adapter(name)(context())


def test_importing_an_adapter_loads_no_device_library():
    program = "import sys, adapters.powerwall, adapters.sunspec; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"pypowerwall", "sunspec2"} & set(loaded)


def test_a_record_that_is_damaged_or_too_new_is_refused():
    site = Context(battery=make_config().battery)
    for text in ['{"version": 2, "values": {}}', "[]", "{"]:
        site.memory.put("owner", text)
        with pytest.raises(DeviceError, match="stored owner"):
            Record(site.memory, "owner").load()
