import ast
import subprocess
import sys
from collections import Counter

import pytest

from tests.support import ROOT

# In each package, a part may import only from those on later floors.
FLOORS = {
    "controller": [
        "__main__",
        "cli",
        "demo",
        "daemon replay setup",
        "recordings",
        "control",
        "planning",
        "forecast",
        "tariff dp",
        "config theme",
        "jit text",
        "arrays errors",
    ],
    "controller.daemon": [
        "main",
        "service check page",
        "control_loop",
        "control_session estimation",
        "replanning publishing wiring",
        "loads",
        "feeds device commands",
        "store telemetry jobs mqtt_connection local_socket",
        "supervisor",
        "faults",
        "logs clock",
    ],
    "controller.recordings": [
        "energy_dashboard inspection session_column synthetic",
        "recording sessions",
        "files flows",
        "tables power",
        "vendor_layouts roles",
        "cells",
        "columns bad_rows",
        "hints",
    ],
}


def imported(path):
    """Every name that a file or a folder imports, in full."""
    for file in [path] if path.is_file() else path.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file}: a relative import would hide from this test"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("package", FLOORS)
def test_every_part_has_a_floor_and_imports_run_one_way(package):
    depths = {name: depth for depth, floor in enumerate(FLOORS[package]) for name in floor.split()}
    folder = ROOT.joinpath(*package.split("."))
    parts = [*folder.glob("*.py"), *(init.parent for init in folder.glob("*/__init__.py"))]
    parts = {path.stem: path for path in parts if path.stem != "__init__"}
    assert parts.keys() == depths.keys()
    for name, path in parts.items():
        inside = (full for full in imported(path) if full.startswith(f"{package}."))
        used = {full.removeprefix(f"{package}.").partition(".")[0] for full in inside} - {name}
        assert {other for other in used if depths[other] <= depths[name]} == set(), name


def test_adapters_know_nothing_of_the_controller():
    assert not any(name.startswith("controller") for name in imported(ROOT / "adapters"))


def test_every_class_has_a_name_of_its_own_and_every_public_one_a_docstring():
    files = [*ROOT.glob("controller/**/*.py"), *ROOT.glob("adapters/**/*.py")]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text())))
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]
    assert [name for name, uses in Counter(c.name for c in classes).items() if uses > 1] == []
    assert [c.name for c in classes if c.name[0] != "_" and not ast.get_docstring(c)] == []


def test_tests_mirror_the_source():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    homes = ROOT, ROOT / "controller"
    strays = {str(f) for f in folders if not any((home / f).is_dir() for home in homes)}
    assert strays <= {"promises", "system"}


def test_the_daemon_loads_no_heavy_library():
    program = "import sys, controller.cli, controller.daemon.service; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert {"highspy", "matplotlib", "amqtt", "holidays", "pandas", "plotly"} & set(loaded) == set()


def test_the_product_imports_no_plotting_library():
    """The tests' own environment has these for the benchmarks, and an owner's does not."""
    packages = {name.partition(".")[0] for name in imported(ROOT / "controller")}
    assert {"matplotlib", "PIL"} & packages == set()


def test_the_theme_loads_no_heavy_library():
    program = "import sys, controller.theme; print(*sys.modules)"
    assert (
        "numpy" not in subprocess.check_output([sys.executable, "-c", program], text=True).split()
    )
