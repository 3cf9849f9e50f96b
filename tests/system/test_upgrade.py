"""From each release to this checkout with the store in use, and back, under a real systemd."""

import re
import sqlite3
from contextlib import closing
from dataclasses import replace
from time import time

import pytest

from controller.daemon.store.schema import MIGRATIONS
from tests.promises.conftest import RELEASES
from tests.support import ROOT, house, write_recording
from tests.system.machine import booted, copy_release, fetch_wheels

CONFIG = "/etc/peakhold/config.toml"


def kept(machine):
    """What the owner would miss."""
    state = machine.until_planning()
    history = machine.run(f"peakhold export {CONFIG}").splitlines()[:200]
    controls = {key: value for key, value in state["controls"].items() if value}
    return state["demand"][0]["peak_kw"], controls, state["learning"], history


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_an_upgrade_plans_at_once_and_keeps_everything_and_can_be_rolled_back(tmp_path, release):
    with booted(tmp_path) as machine:
        copy_release(machine.root / "srv/release", release.name)
        fetch_wheels(machine.root / "srv/release", machine.root / "wheels")  # it may need others
        machine.run("cd /srv/release && deploy/install.sh")
        machine.config.write_text(machine.config.read_text().replace("run = true", "run = false"))
        start_s = int(time()) // 3600 * 3600 - 11 * 86400
        write_recording(machine.root / "srv/home.csv", replace(house(days=10), start_s=start_s))
        machine.run(f"peakhold import {CONFIG} /srv/home.csv && peakhold peak {CONFIG} --set 4.2")
        machine.run("systemctl enable --now peakhold")
        machine.until_planning()
        machine.run("mosquitto_pub -t peakhold/reserve/set -m 35; sleep 6")
        before, old, log = (
            kept(machine),
            machine.run("readlink /opt/peakhold/current"),
            machine.journal,
        )
        assert (before[0], before[1]["reserve_percent"], before[2]) == (4.2, 35, False)

        said = machine.run("cd /srv/checkout && deploy/install.sh")
        assert old.strip() in said
        assert kept(machine) == before
        new = machine.run("readlink /opt/peakhold/current")
        assert new.strip() in machine.run(f"cat /proc/{machine.unit('MainPID')}/cmdline")
        assert "compiling" not in machine.journal.removeprefix(log)

        schema = schema_version(release)
        switch, restore = rollback_steps(old.strip(), schema)
        if schema == len(MIGRATIONS):
            machine.run(switch)
        else:
            machine.run("systemctl stop peakhold")
            migrated = (store := machine.root / "var/lib/peakhold/peakhold.db").read_bytes()
            assert machine.attempt(switch).returncode
            assert (machine.unit("SubState"), store.read_bytes()) == ("failed", migrated)
            assert "written by a newer Peakhold" in machine.journal
            assert machine.setpoints[-1]["mode"] == "release"
            machine.run(restore)
        assert old.strip() in machine.run(f"cat /proc/{machine.unit('MainPID')}/cmdline")
        assert kept(machine) == before


def schema_version(release):
    store = f"{(release / 'peakhold.db').as_uri()}?immutable=1"
    with closing(sqlite3.connect(store, uri=True)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def rollback_steps(folder, schema):
    """The guide's two scripts: switch to the old release, and put its store back."""
    section = (ROOT / "docs/guides/going-live.md").read_text().partition("### Rolling back")[2]
    section = section.replace("release-XXXXXX", folder).replace("schema-N", f"schema-{schema}")
    blocks = re.findall(r"```sh\n(.*?)```", section, re.S)[:2]
    return ["set -e\n" + block.replace("sudo ", "") for block in blocks]
