"""numba's cache, from an install that its user cannot write to."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.support import ROOT

NOBODY = {"user": 65534, "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}
PROGRAM = """
import os, controller.daemon.main
import numpy as np
from controller.planning.intra_step import expected_values
assert os.geteuid() and not os.access(controller.__path__[0], os.W_OK)
expected_values(np.full((1, 1, 1), 2, "f"), np.ones((1, 1), "f"), 0, 0.0, table := np.empty((1, 1)))
assert table == 2
print(len(expected_values.stats.cache_hits))
"""


@pytest.fixture
def folder():
    with TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o777)
        for package in ("controller", "adapters"):
            ignore = shutil.ignore_patterns("*.nb?")
            shutil.copytree(ROOT / package, folder / "install" / package, ignore=ignore)
        subprocess.run(["chmod", "-R", "a=rX", folder / "install"], check=True)
        yield folder


def run_as_nobody(folder, **more):
    paths = f"{folder / 'install'}{os.pathsep}{sysconfig.get_path('purelib')}"
    environment = {"PYTHONPATH": paths, "HOME": str(folder / "install"), "TMPDIR": str(folder)}
    options = {"cwd": folder, "env": environment | more, "capture_output": True, **NOBODY}
    for python in (sys.executable, f"/usr/bin/python3.{sys.version_info.minor}"):
        try:
            subprocess.run([python, "-c", "import numpy"], check=True, **options)
        except (OSError, subprocess.CalledProcessError):
            continue
        done = subprocess.run([python, "-c", PROGRAM], text=True, **options)
        assert done.returncode == 0, done.stderr
        return int(done.stdout)
    pytest.skip("only root can read this Python")


@pytest.mark.parametrize("variable", [True, False])
def test_a_second_start_finds_the_cache_and_a_torn_one_is_rebuilt(folder, variable):
    more = {"NUMBA_CACHE_DIR": str(folder / "cache")} if variable else {}
    assert run_as_nobody(folder, **more) == 0
    (index,) = folder.glob(f"{'cache' if variable else 'peakhold-cache-*'}/*/*.nbi")
    index.write_bytes(b"")
    assert [run_as_nobody(folder, **more) for _ in range(2)] == [0, 1]


def test_a_change_in_a_neighbouring_file_is_not_hidden_by_the_cache(tmp_path):
    header = "from controller.jit import compiled\n"
    (tmp_path / "outer.py").write_text(
        f"{header}from inner import inner\n@compiled\ndef outer(): return inner()\nprint(outer())"
    )
    for number in (1, 22):
        (tmp_path / "inner.py").write_text(f"{header}@compiled\ndef inner(): return {number}")
        printed = subprocess.check_output([sys.executable, "-c", "import outer"], cwd=tmp_path)
        assert int(printed) == number
