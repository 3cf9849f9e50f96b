import ast
import subprocess
import sys

from tests.support import ROOT

# A package may import only from those on later lines.
LAYERS = [
    {"cli"},
    {"demo"},
    {"daemon", "replay", "setup"},
    {"recordings"},
    {"control"},
    {"planning"},
    {"forecast"},
    {"tariff", "dp"},
    {"config", "theme"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def imported(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield node.module
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def test_imports_run_one_way():
    for name, depth in DEPTH.items():
        modules = imported(ROOT / "controller" / name)
        used = {module.split(".")[1] for module in modules if module.startswith("controller.")}
        assert {other for other in used - {name} if DEPTH.get(other, 99) <= depth} == set(), name
    assert not any(module.startswith("controller") for module in imported(ROOT / "adapters"))


def test_the_daemon_loads_no_heavy_library():
    program = "import sys, controller.cli, controller.daemon.service; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert {"highspy", "matplotlib", "amqtt", "holidays", "pandas", "plotly"} & set(loaded) == set()


def test_plotlys_script_is_found_without_importing_plotly():
    program = "import sys, controller.theme as p; print(p.plotly_script().is_file(), *sys.modules)"
    found, *loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert found == "True"
    assert {"plotly", "pandas", "numpy"} & set(loaded) == set()
