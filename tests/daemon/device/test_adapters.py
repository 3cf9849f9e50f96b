"""Real adapters in the daemon: SunSpec as a process, and a Powerwall in this one."""

import json
import logging
import signal
import subprocess
from contextlib import contextmanager

import pytest
import structlog

from adapters import Mode
from controller.config import load_config
from controller.daemon.clock import WallClock
from controller.daemon.device.release import release_battery
from controller.daemon.faults import Faults
from controller.daemon.logs import configure_logging
from controller.daemon.service import Daemon
from controller.daemon.store.manager import managed_store
from controller.demo.broker import free_port
from tests.adapters.conftest import make_rig as make_adapter_rig  # noqa: F401
from tests.adapters.conftest import only_loopback  # noqa: F401
from tests.adapters.rigs.modbus import LIMITS, SunSpecRig
from tests.adapters.rigs.tesla import DispatchRig, LanRig
from tests.daemon.rig import write_site
from tests.support import command, peakhold, wait_for


@pytest.fixture
def plug_in(tmp_path, monkeypatch, request):
    """A software device, and a site that maps no topic for it."""

    def plug_in(kind, port, **more):
        home = kind(tmp_path, monkeypatch, request.getfixturevalue("only_loopback"))
        home.open()
        request.addfinalizer(home.shut)
        inverter = {"adapter": home.adapter_name, "options": home.options()}
        more["page"] = {"enabled": False}
        return home, write_site(tmp_path, port, 60, 0.1, (), inverter=inverter, **more)

    return plug_in


@contextmanager
def in_process(site):
    config, faults = load_config(site), Faults()
    with managed_store(config.storage.directory, faults) as store_manager:
        daemon = Daemon(config, WallClock(), store_manager, faults)
        daemon.start()
        try:
            yield daemon
        finally:
            daemon.stop()


def test_sunspec_is_checked_read_forced_and_released_after_a_kill(plug_in, listener, broker):
    home, site = plug_in(SunSpecRig, broker)
    owner, home.solar_kw = home.owner_state(), 0.5
    checked = json.loads(peakhold("check", site, "--json").stdout)
    assert (checked["ok"], home.writes) == (True, [])
    assert checked["signals"]["battery"] == {"value": -1.5, "unit": "kW", "source": "device"}

    with subprocess.Popen(command("run", site), stderr=subprocess.DEVNULL) as daemon:
        try:
            wait_for(lambda: listener.last("peakhold/state").get("load_kw") == 2, "a reading")
            listener.client.publish("peakhold/mode/set", "hold")
            wait_for(lambda: home.points[LIMITS] == 3 and home.battery_kw() == 0, "a hold")
            site.write_text((good := site.read_text()).replace("meter_unit", "metre_unit"))
            daemon.send_signal(signal.SIGHUP)
            wait_for(lambda: "config" in listener.last("peakhold/state")["faults"], "the refusal")
        finally:
            daemon.kill()
    done = peakhold("run", site)
    assert done.returncode == 2
    assert "site.toml: inverter.options.metre_unit: unknown key, did you mean" in done.stderr
    site.write_text(good)
    assert home.owner_state() != owner
    assert (peakhold("release", site).returncode, home.owner_state()) == (0, owner)


def test_a_powerwall_needs_no_topic_and_no_broker(plug_in):
    home, site = plug_in(LanRig, free_port())
    owner = home.owner_state()
    with in_process(site) as daemon:
        daemon.receive("peakhold/mode/set", b"self-consume", False)
        wait_for(lambda: home.settings["mode"] == "self_consumption", "control")
        assert daemon.snapshot.reading.soc_percent == pytest.approx(50)
        assert daemon.snapshot.faults.keys() <= {"broker"}
        home.outage = True
        wait_for(lambda: home.owner_state() == owner, "a release in an outage")
        home.outage = False
        wait_for(lambda: home.owner_state() != owner, "control again")
        assert release_battery(load_config(site)) is None
        assert home.owner_state() == owner


def test_a_dry_run_reads_and_warns_of_the_warranty_and_writes_nothing(plug_in, capfd):
    home, site = plug_in(DispatchRig, free_port(), control={"dry_run": True})
    configure_logging()
    try:
        with in_process(site) as daemon:
            wait_for(lambda: daemon.snapshot and daemon.snapshot.reading.load_kw == 2, "a reading")
            home.unplug()
            wait_for(lambda: "reading" in daemon.snapshot.faults, "the fault")
            for _ in range(3):
                logging.getLogger("library").warning("login with %s", home.options()["password"])
    finally:
        structlog.reset_defaults()
        logging.getLogger().handlers.clear()
    log = capfd.readouterr().err
    assert (log.count("warranty"), log.count("login with ***"), home.writes) == (1, 1, [])
    assert "sesame" not in log


@pytest.mark.parametrize("name", ["mqtt", "victron"])
def test_release_works_in_a_new_process_over_mqtt(request, name):
    home = request.getfixturevalue("make_adapter_rig")(name)
    owner = home.owner_state()
    home.send(Mode.HOLD)
    assert home.owner_state() != owner
    inverter = {"adapter": home.adapter_name, "options": home.options()}
    site = write_site(home.folder, home.port, 60, 5, inverter=inverter)
    assert release_battery(load_config(site)) is None
    wait_for(lambda: home.owner_state() == owner, "the owner's settings")
