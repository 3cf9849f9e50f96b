"""The installer and its unit, under a root of their own."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest

from controller.config import load_config
from tests.support import ROOT

UNIT = ROOT / "deploy" / "peakhold.service"
# In place of the real one, which tests/system runs.
REHEARSAL = """
def rehearse():
    os.mkdir(os.path.join(os.environ["NUMBA_CACHE_DIR"], os.path.basename(sys.prefix)))
"""
needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="no systemd here")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the installer is for Linux")


def make_wheel(folder, version, rehearsal=REHEARSAL):
    """The checkout with no dependencies declared, so that installing it needs no network."""
    path, info = folder / f"peakhold-{version}-py3-none-any.whl", f"peakhold-{version}.dist-info"
    with zipfile.ZipFile(path, "w") as wheel:
        for source in [*ROOT.glob("controller/**/*.py"), *ROOT.glob("adapters/**/*.py")]:
            text = source.read_text() + (rehearsal if source.name == "compiling.py" else "")
            wheel.writestr(str(source.relative_to(ROOT)), text)
        wheel.writestr("borrowed.pth", sysconfig.get_path("purelib"))
        for name, text in {
            "METADATA": f"Metadata-Version: 2.1\nName: peakhold\nVersion: {version}\n",
            "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
            "entry_points.txt": "[console_scripts]\npeakhold = controller.cli:main\n",
            "RECORD": "",
        }.items():
            wheel.writestr(f"{info}/{name}", text)
    return path


def run(*arguments, **environment):
    return subprocess.run(arguments, capture_output=True, text=True, env=os.environ | environment)


def test_an_upgrade_keeps_configuration_and_state_and_a_failed_one_changes_nothing(tmp_path):
    root = tmp_path / "a root"
    program, config = root / "usr/local/bin/peakhold", root / "etc/peakhold/config.toml"

    def install(wheel):
        options = "--root", root, "--python", sys.executable, "--package", wheel
        return run(ROOT / "deploy" / "install.sh", *options, PIP_NO_INDEX="1", PIP_COMPILE="0")

    done = install(make_wheel(tmp_path, 1))
    assert done.returncode == 0, done.stderr
    assert load_config(config).control.dry_run
    config.write_text(edited := config.read_text().replace("on-peak", "mine"))
    assert run(program, "peak", config, "--set", "4").returncode == 0
    assert (root / "var/lib/peakhold/peakhold.db").is_file()
    assert (root / "etc/peakhold/credentials").stat().st_mode & 0o077 == 0

    def compiled():
        return [path.name for path in root.glob("var/cache/peakhold/release-*")]

    assert "Upgraded" in install(make_wheel(tmp_path, 2)).stdout
    assert compiled() == [(root / "opt/peakhold/current").readlink().name]
    broken = install(make_wheel(tmp_path, 3, "\nrehearse = None"))
    assert (broken.returncode, "could not be compiled" in broken.stderr) == (1, True)
    assert compiled() == [(root / "opt/peakhold/current").readlink().name]
    assert run(program, "--version").stdout == "peakhold 2\n"
    assert len(list(root.glob("opt/peakhold/release-*"))) == 2
    assert config.read_text() == edited
    demand = json.loads(run(program, "status", config, "--json").stdout)["demand"]
    assert (demand[0]["name"], demand[0]["peak_kw"]) == ("mine", 4)
    unit = (root / "etc/systemd/system/peakhold.service").read_text()
    named = re.findall(r"[ :=-]/((?:opt|etc)/\S+)", unit)
    assert len(named) == 5
    assert all((root / path).exists() for path in named)


@needs_systemd
def test_the_unit_verifies(tmp_path):
    unit = tmp_path / UNIT.name  # verify looks for the program, which is not installed here
    unit.write_text(UNIT.read_text().replace("/opt/peakhold/current/bin/peakhold", sys.executable))
    done = run("systemd-analyze", "verify", unit)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@needs_systemd
def test_the_unit_is_locked_down():
    report = run("systemd-analyze", "security", "--offline=true", UNIT).stdout
    assert float(re.search(r"Overall exposure level .*: (\d+\.\d)", report)[1]) <= 2.0
