"""The recipes and the third-party adapter, taken from the pages as printed."""

import re
import tomllib

import pytest

from adapters import Command, Context, DeviceError, Mode, SetupError, find_adapter
from tests.support import ROOT, make_config


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def context(**fields):
    return Context(battery=make_config().battery, now_s=lambda: 0.0, **fields)


RECIPES = blocks("guides/other-batteries.md", "toml")


@pytest.mark.parametrize("recipe", range(len(RECIPES)))
def test_every_recipe_builds_and_touches_nothing(recipe, tmp_path):
    inverter, sent = tomllib.loads(RECIPES[recipe])["inverter"], []
    options = inverter["options"]
    site = context(options=options, state_directory=tmp_path, publish=lambda *m: sent.append(m))
    adapter = find_adapter(inverter["adapter"])(site)
    assert (sent, list(tmp_path.iterdir())) == ([], [])
    adapter.send(Command(Mode.CHARGE, 1, 30, "test"))
    assert [topic for topic, _ in sent[:-1]] == [m["topic"] for m in options["charge"]]
    adapter.close()


def test_an_adapter_from_another_package(tmp_path, monkeypatch):
    (source,), (project,) = (blocks("reference/adapters.md", kind) for kind in ("python", "toml"))
    ((group, points),) = tomllib.loads(project)["project"]["entry-points"].items()
    (tmp_path / "acme_battery.py").write_text(source)
    installed = tmp_path / "acme_battery-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: acme-battery\nVersion: 1.0\n")
    lines = [f"[{group}]", *(f"{name} = {target}" for name, target in points.items())]
    (installed / "entry_points.txt").write_text("\n".join(lines))
    monkeypatch.syspath_prepend(tmp_path)

    with pytest.raises(SetupError, match=r"options\.file"):
        find_adapter("acme")(context())
    adapter = find_adapter("acme")(context(options={"file": "power"}, config_directory=tmp_path))
    with pytest.raises(DeviceError, match="No such file"):
        adapter.send(Command(Mode.HOLD, 0, 30, "test"))
    (tmp_path / "power").touch()
    for mode, kw, text in [(Mode.DISCHARGE, -1.2, "-1200"), (Mode.RELEASE, 0, "auto")]:
        adapter.send(Command(mode, kw, 30, "test"))
        assert (tmp_path / "power").read_text() == text
