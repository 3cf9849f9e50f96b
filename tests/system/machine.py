"""A Debian system under its own systemd, in a container that has only loopback."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path

import pytest

from tests.support import ROOT, wait_for

KEPT = ROOT / "build/system"
PACKAGES = "systemd,systemd-sysv,dbus,python3,python3-venv,mosquitto,mosquitto-clients"
PYTHON = (3, 11)  # bookworm's, which the wheels must fit


def require(*programs):
    if sys.platform != "linux" or os.geteuid():
        pytest.skip("a container needs root on Linux")
    if missing := [name for name in programs if not shutil.which(name)]:
        pytest.skip(f"not installed: {', '.join(missing)}; see docs/architecture.md")


def call(*arguments, **options):
    done = subprocess.run([*map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def base_system():
    """With every wheel that an install needs, and no index. It is kept for the next run."""
    require("mmdebstrap")
    if sys.version_info[:2] != PYTHON:
        pytest.skip("the container's wheels must be fetched by Python 3.11")
    recipe = PACKAGES + (ROOT / "constraints.txt").read_text()
    base = KEPT / f"debian-{sha256(recipe.encode()).hexdigest()[:12]}"
    if not base.exists():
        for stale in KEPT.glob("debian-*"):
            shutil.rmtree(stale)
        (part := KEPT / "debian-part").mkdir(parents=True)
        call("mmdebstrap", "--variant=minbase", f"--include={PACKAGES}", "bookworm", part)
        (part / "etc/hosts").write_text("127.0.0.1 localhost\n")
        (part / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
        fetch_wheels(ROOT, part / "wheels", "[powerwall,sunspec]")
        part.rename(base)
    return base


def fetch_wheels(checkout, folder, extras=""):
    """Those that a checkout needs, but not its own. Any that are in the folder are reused."""
    wanted = "-c", checkout / "constraints.txt", f"{checkout}{extras}", "hatchling"
    call(sys.executable, "-m", "pip", "wheel", "--wheel-dir", folder, *wanted)
    next(folder.glob("peakhold-*")).unlink()


@contextmanager
def buildah_with_base(folder):
    """Gives a function that runs buildah on storage of its own, which has the image `base`."""
    require("buildah")
    storage = f"--root={folder}/images", f"--runroot={folder}/run", "--storage-driver=vfs"

    def buildah(*arguments):
        return call(*buildah.program, *arguments).strip()

    buildah.program = "env", "BUILDAH_ISOLATION=chroot", "buildah", *storage
    try:
        buildah("add", scratch := buildah("from", "scratch"), base_system(), "/")
        buildah("commit", "--rm", scratch, "base")
        yield buildah
    finally:  # they take gigabytes
        buildah("rm", "--all")
        buildah("rmi", "--all", "--force")


def copy_checkout(folder):
    """As it stands, without what git ignores."""
    listed = call("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in filter(lambda name: (ROOT / name).is_file(), listed.split("\0")):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)


def copy_release(folder, commit):
    if subprocess.run(["git", "cat-file", "-e", commit], cwd=ROOT, capture_output=True).returncode:
        pytest.skip(f"this clone does not have release {commit}")
    call("git", "archive", "--output", archive := folder.with_suffix(".tar"), commit, cwd=ROOT)
    folder.mkdir()
    call("tar", "-xf", archive, "-C", folder)


class Machine:
    def __init__(self, root, pid):
        self.root, self._pid = root, pid
        self.config = root / "etc/peakhold/config.toml"

    def attempt(self, line):
        path = "PATH=/usr/local/bin:/usr/sbin:/usr/bin"
        command = ["nsenter", "-t", str(self._pid), "-a", "env", "-i", path, "sh", "-c", line]
        return subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)

    def run(self, line):
        done = self.attempt(line)
        assert done.returncode == 0, done.stdout + done.stderr + self.journal
        return done.stdout

    def wire_a_home(self):
        """Sensors on the example's topics, and a record of the setpoints."""
        report = "mosquitto_pub -t home/{} -m {}"
        readings = {"load": 2000, "solar": 0, "battery/soc": 60}
        reports = "; ".join(report.format(*reading) for reading in readings.items())
        listen = "mosquitto_sub -t peakhold/setpoint > /srv/setpoints"
        for line in (f"while sleep 1; do {reports}; done", listen):
            self.run(f"systemd-run sh -c {shlex.quote(line)}")

    def edit(self, old, new):
        text = self.config.read_text()
        assert old in text
        self.config.write_text(text.replace(old, new))

    def unit(self, name):
        return self.run(f"systemctl show peakhold --value -p {name}").strip()

    @property
    def journal(self):
        return self.attempt("journalctl -u peakhold -o cat").stdout

    @property
    def setpoints(self):
        *lines, _ = (self.root / "srv/setpoints").read_text().split("\n")
        return [json.loads(line) for line in lines]

    @property
    def state(self):
        return json.loads(self.attempt("peakhold status /etc/peakhold/config.toml --json").stdout)

    def until_planning(self):
        def planned():
            state = self.state
            acts = state.get("mode", "release") != "release" and "no plan" not in state["reason"]
            return acts and state

        return wait_for(planned, "a plan", 600)


@contextmanager
def booted(folder):
    require("systemd-nspawn", "nsenter")
    call("cp", "-a", base_system(), root := folder / "root")
    copy_checkout(root / "srv/checkout")
    options = "--boot", "--private-network", "--register=no", "--keep-unit", "--console=passive"
    boot = ["systemd-nspawn", "--quiet", "-D", root, *options]
    with subprocess.Popen(boot, stdout=subprocess.DEVNULL) as nspawn:

        def first_process():
            assert nspawn.poll() is None, "the container did not boot"
            children = Path(f"/proc/{nspawn.pid}/task/{nspawn.pid}/children").read_text().split()
            with suppress(OSError):  # those that prepare the container come and go
                names = {Path(f"/proc/{pid}/comm").read_text(): pid for pid in children}
                return names.get("systemd\n")

        try:
            machine = Machine(root, wait_for(first_process, "the container's systemd"))
            assert machine.run("ls /sys/class/net") == "lo\n"
            wait_for(lambda: not machine.attempt("mosquitto_pub -t a -n").returncode, "its broker")
            machine.wire_a_home()
            yield machine
        finally:
            nspawn.terminate()  # which powers it off
    shutil.rmtree(root)
