"""The replays that bills are measured on. The recordings are public, and are read from ../shared.

The scenarios are the targets. The cases in cases.toml put other homes, years and tariffs together,
to show whether a change helps in general.
"""

import inspect
import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from joblib import Memory

from controller.config import Config
from controller.planning.power_flows import add_flows
from controller.recordings.recording import read_recording
from controller.replay.bound import perfect_foresight
from controller.replay.loop import replay
from controller.replay.names import PolicyName
from controller.replay.scenario import Scenario

SHARED = Path(__file__).resolve().parents[2] / "shared"
FIRST = (
    "trondheim",
    "solarhome",
    "srp-e27",
    "srp-e16",
    "aps-r3",
    "flanders",
    "ausgrid",
    "time-of-use",
)
HARD = tuple(
    f"hard/{name}"
    for name in ("minutes-evening", "minutes-all-hours", "five-minutes", "heat-pump", "night-load")
)
_BOUND_SOURCE = "".join(
    Path(inspect.getfile(f)).read_text() for f in (perfect_foresight, add_flows)
)
_LISTED = tomllib.loads(Path(__file__).with_name("cases.toml").read_text())
_CASES = {name: case for group in _LISTED.values() for name, case in group.items()}
GROUPS = {"first": FIRST, "hard": HARD, **{name: tuple(group) for name, group in _LISTED.items()}}


def scenario(name: str, **changes: dict[str, Any]) -> Scenario:
    """A case by name, with any keys of its tables changed."""
    other = dict(_CASES.get(name, {"like": name}))
    path = SHARED / f"scenarios/{other.pop('like')}.toml"
    tables = tomllib.loads(path.read_text())
    folder = SHARED / "scenarios" if "data" in other.get("simulation", {}) else path.parent
    for table, keys in [*other.items(), *changes.items()]:
        tables[table] = {**tables.get(table, {}), **keys}
    config = Config.model_validate(tables, context={"folder": folder})
    assert config.simulation.data
    return Scenario.of(config, _recording(config.simulation.data, config.site.zone))


def limits(case: Scenario, *keys: str) -> tuple[float, float]:
    """The bill with no battery, and with perfect foresight. `keys` tell like cases apart."""
    unaided_kw = replay(case, PolicyName.NONE).grid_kw
    keys = case.config.model_dump_json(), _BOUND_SOURCE, *keys
    return case.bill(unaided_kw).total, _bound(case, *keys)


@Memory(Path(__file__).parents[1] / "build", verbose=0).cache(ignore=["case"])
def _bound(case: Scenario, *keys: str) -> float:
    """Kept on disk, since one on minute rows takes minutes."""
    return case.bill(perfect_foresight(case).grid_kw).total


_recording = cache(read_recording)
