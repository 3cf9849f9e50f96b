"""The installer and the unit, under a real systemd."""

import re

import pytest

from tests.support import wait_for
from tests.system.machine import booted


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A machine, and the configuration that the installer wrote."""
    with booted(tmp_path_factory.mktemp("service")) as machine:
        machine.run("cd /srv/checkout && deploy/install.sh")
        yield machine, machine.config.read_text()


@pytest.fixture
def fresh(installed):
    machine, config = installed
    machine.config.write_text(config)
    yield machine
    machine.run("systemctl stop peakhold")
    machine.attempt("systemctl reset-failed peakhold")


@pytest.fixture
def live(fresh):
    fresh.edit("dry_run = true", "dry_run = false")
    fresh.run("systemctl start peakhold")
    fresh.until_planning()
    fresh.run("peakhold peak /etc/peakhold/config.toml --set 4.2")
    return fresh


def peak_kw(machine):
    return machine.until_planning()["demand"][0]["peak_kw"]


def test_a_fresh_install_plans_at_once_as_its_own_user_and_commands_nothing(fresh):
    before = fresh.setpoints
    fresh.run("systemctl enable --now peakhold")
    state = fresh.until_planning()
    assert (state["dry_run"], state["faults"]) == (True, {})
    assert "compiling" not in fresh.journal
    assert fresh.run(f"stat -c %U /proc/{fresh.unit('MainPID')}") == "peakhold\n"
    fresh.run("systemctl stop peakhold")
    assert (fresh.unit("Result"), fresh.setpoints) == ("success", before)


def test_a_reload_takes_a_good_file_and_refuses_a_bad_one(live):
    pid = live.unit("MainPID")
    live.edit('"on-peak"', '"evening"')
    live.run("systemctl reload peakhold")
    wait_for(lambda: "evening" in str(live.state.get("demand")), "the new name")
    live.edit("capacity_kwh", "capacity_kw")
    live.run("systemctl reload peakhold")
    wait_for(lambda: "did you mean 'capacity_kwh'" in live.journal, "the refusal")
    live.edit("capacity_kw ", "capacity_kwh ")
    assert (peak_kw(live), live.unit("MainPID")) == (4.2, pid)
    assert "config" in live.state["faults"]


@pytest.mark.parametrize(("signal", "result"), [("KILL", "signal"), ("STOP", "watchdog")])
def test_a_dead_or_frozen_daemon_is_released_and_restarted_with_its_peak(live, signal, result):
    pid, count = live.unit("MainPID"), len(live.setpoints)
    live.run(f"kill -{signal} {pid}")
    wait_for(lambda: live.unit("MainPID") not in (pid, "0"), "a new daemon", 400)
    assert "released by command" in [setpoint["reason"] for setpoint in live.setpoints[count:]]
    assert f"Failed with result '{result}'" in live.journal
    assert peak_kw(live) == 4.2


def test_a_stop_releases(live):
    count = len(live.setpoints)
    live.run("systemctl stop peakhold")
    assert "stopping" in [setpoint["reason"] for setpoint in live.setpoints[count:]]
    assert (live.setpoints[-1]["mode"], live.unit("Result")) == ("release", "success")


def test_a_wrong_configuration_stops_the_unit_which_says_why(fresh):
    fresh.edit("capacity_kwh", "capacity_kw")
    assert fresh.attempt("systemctl start peakhold").returncode
    assert fresh.unit("SubState") == "failed"  # and not "auto-restart"
    said = fresh.attempt("systemctl status peakhold --full").stdout
    assert re.search(r"Status: .*config.toml: battery: unknown key", said), said
    fresh.edit("capacity_kw ", "capacity_kwh ")
    fresh.run("systemctl start peakhold")


def test_the_release_after_a_crash_has_the_credentials_too(fresh):
    (credential := fresh.root / "etc/peakhold/credentials/mqtt.prefix").write_text("private")
    fresh.edit("dry_run = true", "dry_run = false")
    fresh.run("systemd-run sh -c 'mosquitto_sub -t private/setpoint > /srv/private'")
    fresh.run("systemctl start peakhold")
    fresh.until_planning()
    fresh.run("systemctl kill -s KILL peakhold")
    try:
        wait_for(lambda: "by command" in (fresh.root / "srv/private").read_text(), "the release")
    finally:
        credential.unlink()


def test_a_crash_with_a_spoiled_configuration_still_releases(live):
    count = len(live.setpoints)
    live.edit("capacity_kwh", "capacity_kw")
    live.run("systemctl kill -s KILL peakhold")
    wait_for(lambda: live.unit("SubState") == "failed", "the unit to stop")
    assert live.setpoints[count:][-1]["reason"] == "released by command"
