"""A cold cache is filled by a child process, which never outlives the daemon."""

import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numba
import pytest
from structlog.testing import capture_logs

from controller.daemon.jobs import compiling
from tests.support import ROOT, wait_for

needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
SOURCE = "from controller.jit import compiled\n@compiled\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives a compiled function as a new process would find it. The child compiles just that."""
    (tmp_path / "doubling.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    program = compiling._PROGRAM.partition("from")[0] + "import doubling; doubling.double(1)"
    monkeypatch.setattr(compiling, "_PROGRAM", program)

    def load():
        sys.modules.pop("doubling", None)
        return import_module("doubling").double

    return load


def run(double):
    with capture_logs() as logged:
        assert compiling.Compiler().run(lambda: double(2)) == 4
    return [entry["event"] for entry in logged]


def test_a_child_fills_a_cold_cache_and_a_warm_one_needs_none(load):
    assert len(run(cold := load())) == 1
    assert cold.stats.cache_hits
    assert run(load()) == []


def test_with_no_cache_to_share_there_is_no_child():
    assert run(numba.njit(lambda x: 2 * x)) == []


@pytest.mark.parametrize(
    ("owner", "name", "value", "cause"),
    [
        (compiling, "_PROGRAM", "raise SystemExit(3)", "status 3"),
        (compiling, "_PATIENCE_S", 0.0, "too long"),
        (sys, "executable", "/absent/python", "could be started"),
    ],
)
def test_if_the_child_fails_it_compiles_here(load, monkeypatch, owner, name, value, cause):
    monkeypatch.setattr(owner, name, value)
    assert cause in run(double := load())[-1]
    assert not double.stats.cache_hits


def living():
    """The parent of each process."""
    parents = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, parent = path.read_text().rpartition(")")[2].split()[:2]
            parents |= {} if state == "Z" else {int(path.parent.name): int(parent)}
    return parents


@needs_proc
def test_it_self_consumes_while_the_child_compiles_and_a_kill_ends_both(make_rig):
    rig = make_rig()
    rig.environment["NUMBA_CACHE_DIR"] = str(rig.folder / "cache")
    rig.start()
    (child,) = wait_for(lambda: [p for p, up in living().items() if up == rig.process.pid], "it")
    assert rig.until(lambda state: "no plan yet" in state["reason"])["mode"] == "self_consume"
    rig.kill()
    wait_for(lambda: child not in living(), "the child's end")
    assert not list(rig.folder.glob("cache/*/kernel.sweep*"))  # so it did not just finish


def test_the_rehearsal_leaves_a_real_home_nothing_to_compile_or_load():
    program = """
import gc
from dataclasses import replace
from numba.core.registry import CPUDispatcher
from controller.daemon.jobs.compiling import rehearse
from controller.replay.loop import replay
from tests.support import house, make_scenario

def loaded():
    found = (each for each in gc.get_objects() if type(each) is CPUDispatcher)
    return {(each.__name__, types) for each in found for types in each.signatures}

rehearse()
rehearsed, home = loaded(), house(days=30)
plain = make_scenario(home, "2025-06-30")
replay(plain)
replay(replace(plain, solar_forecast=replace(home, values=home.values[:, 1] * 1.1)))
assert rehearsed and loaded() == rehearsed, loaded() - rehearsed
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
