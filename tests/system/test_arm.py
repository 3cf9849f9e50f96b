"""The planner on a 64-bit ARM processor, as in a Raspberry Pi 4, under qemu-user."""

import json
import os
import shutil
import sys
import tomllib
from hashlib import sha256

import pytest

from tests.support import ROOT, house, peakhold, write_config, write_recording
from tests.system.machine import KEPT, call, require

PACKAGES = "python3.11,libstdc++6,zlib1g"
PLATFORMS = [f"--platform=manylinux{glibc}_aarch64" for glibc in ("2014", "_2_27", "_2_28")]


@pytest.fixture(scope="module")
def arm_python():
    """Runs Debian's Python for ARM, with the ARM wheels. They are kept for the next run."""
    require("mmdebstrap", "qemu-aarch64")
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    recipe = PACKAGES + (ROOT / "constraints.txt").read_text()
    root = KEPT / f"arm64-{sha256(recipe.encode()).hexdigest()[:12]}"
    if not root.exists():
        for stale in KEPT.glob("arm64-*"):
            shutil.rmtree(stale)
        (part := KEPT / "arm64-part").mkdir(parents=True)
        unpack = "--variant=extract", "--architectures=arm64", "--skip=check/qemu"
        call("mmdebstrap", *unpack, f"--include={PACKAGES}", "bookworm", part)
        install = "install", "--only-binary=:all:", "--python-version=3.11", *PLATFORMS
        where = "--target", part / "site", "-c", ROOT / "constraints.txt"
        call(sys.executable, "-m", "pip", *install, *where, *wanted, "pytest")
        part.rename(root)
    environment = {
        "PYTHONHOME": str(root / "usr"),
        "PYTHONPATH": f"{ROOT}{os.pathsep}{root / 'site'}",
        "NUMBA_CACHE_DIR": str(root / "numba"),
        "PYTHONWARNINGS": "error::UserWarning",  # the plain kernel must not stand in unseen
    }
    emulator = shutil.which("qemu-aarch64"), "-cpu", "cortex-a72", "-L", root
    return lambda *words: call(
        *emulator, root / "usr/bin/python3.11", *words, env=environment, cwd=ROOT
    )


def test_both_kernels_agree_with_the_slow_solutions(arm_python):
    assert arm_python("-c", "import platform; print(platform.machine())") == "aarch64\n"
    tests = "tests/planning/bellman/test_kernels.py", "tests/planning/test_library.py"
    assert " passed" in arm_python("-m", "pytest", "--noconftest", "-p", "no:cacheprovider", *tests)


def test_a_replay_gives_the_bill_that_it_gives_here(arm_python, tmp_path):
    write_recording(tmp_path / "home.csv", house(days=21))
    write_config(site := tmp_path / "site.toml")
    words = "simulate", site, "--data", tmp_path / "home.csv", "--start", "2025-06-15", "--json"
    there, here = json.loads(arm_python("-m", "controller", *words)), peakhold(*words).stdout
    assert there["bill"]["total"] == pytest.approx(json.loads(here)["bill"]["total"], rel=0.01)
