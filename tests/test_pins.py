import re
import tomllib
from importlib.metadata import distributions

from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

from tests.support import ROOT


def test_every_pin_runs_on_the_oldest_python():
    """Debian 12 and Raspberry Pi OS have 3.11.2, so a pin may not need a later patch."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    oldest = project["requires-python"].removeprefix(">=")
    pins = re.findall(r"^([\w.-]+)==", (ROOT / "constraints.txt").read_text(), re.M)
    needs = {
        canonicalize_name(each.name): SpecifierSet(each.metadata.get("Requires-Python", ""))
        for each in distributions()
    }
    checked = needs.keys() & set(map(canonicalize_name, pins))
    assert "numpy" in checked
    assert [name for name in checked if oldest not in needs[name]] == []
