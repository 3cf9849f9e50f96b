"""Small sites, recordings and processes that many tests build on."""

import json
import os
import subprocess
import sys
import time
from dataclasses import replace
from datetime import datetime
from math import inf
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.config import Config
from controller.forecast.series import Series
from controller.planning.requests import BatteryRequest, OwnerMode
from controller.recordings.recording import Recording
from controller.recordings.synthetic import synthetic_house
from controller.replay.scenario import Scenario
from controller.tariff.tariff import Tariff

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the public recordings in ../shared are not here"
)

EVENING = {"hours": ["16:00-21:00"], "interval_minutes": 30, "price_per_kw": 15}
TOPS = [{}, {"top_days": 3}, {"top_days": "all"}, {"top_intervals": 4}]


def tiered(*prices_and_edges, **more):
    """An energy rule, from a price, the kWh up to which it holds, the next price, and so on."""
    prices, edges = prices_and_edges[::2], prices_and_edges[1::2]
    lower = [{"up_to_kwh": kwh, "import_price": p} for p, kwh in zip(prices, edges, strict=False)]
    return {"tiers": [*lower, {"import_price": prices[-1]}], **more}


def tables(**changes):
    """A 10 kWh battery under a flat price and an evening demand charge, with keys changed."""
    base = {
        "site": {"timezone": "UTC", "currency": "EUR"},
        "battery": {"capacity_kwh": 10, "max_charge_kw": 5, "max_discharge_kw": 5},
        "tariff": {"energy": [{"import_price": 0.2, "export_price": 0.05}], "demand": [EVENING]},
    }
    listed = {"flexible": changes.pop("flexible")} if "flexible" in changes else {}
    return listed | {n: {**base.get(n, {}), **changes.get(n, {})} for n in base | changes}


def make_config(**changes):
    return Config.model_validate(tables(**changes))


def make_tariff(timezone="UTC", **rules):
    return Tariff(make_config(tariff=rules).tariff, ZoneInfo(timezone))


def write_config(path, **changes):
    def spell(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{k} = {spell(v)}" for k, v in value.items()) + "}"
        if isinstance(value, list):
            return "[" + ", ".join(map(spell, value)) + "]"
        return json.dumps(value)

    lines = []
    for name, table in tables(**changes).items():
        if isinstance(table, list):
            lines.append(f"{name} = {spell(table)}")
        else:
            lines += [f"[{name}]", *(f"{key} = {spell(value)}" for key, value in table.items())]
    path.write_text("\n".join(lines) + "\n")
    return path


def at(local, timezone="UTC"):
    """Unix seconds of a local time."""
    return int(datetime.fromisoformat(local).replace(tzinfo=ZoneInfo(timezone)).timestamp())


def house(start="2025-06-01", days=40, step_s=1800, seed=3, timezone="UTC"):
    return synthetic_house(at(start, timezone), days, step_s, ZoneInfo(timezone), seed)


def make_scenario(home, start=None, end=None, spot=None, export_spot=None, **changes):
    spot = np.full(len(home.values), np.nan) if spot is None else spot
    listed = np.ones(len(home.values), bool)
    recording = Recording(Path("home.csv"), home, Series(home.start_s, home.step_s, spot), listed)
    if export_spot is not None:
        recording = replace(recording, export_spot=replace(home, values=export_spot))
    days = (datetime.fromisoformat(day).date() if day else None for day in (start, end))
    return Scenario.of(make_config(**changes), recording, *days)


def write_recording(path, home):
    rows = (
        f"{datetime.fromtimestamp(time_s, ZoneInfo('UTC')).isoformat()},{load:.3f},{solar:.3f}"
        for time_s, (load, solar, *_) in zip(home.times_s.tolist(), home.values, strict=True)
    )
    path.write_text("\n".join(["timestamp,load_kw,solar_kw", *rows]) + "\n")
    return path


def command(*arguments):
    return [sys.executable, "-m", "controller", *map(str, arguments)]


def peakhold(*arguments, **environment):
    return subprocess.run(
        command(*arguments),
        capture_output=True,
        text=True,
        timeout=400,
        env={**os.environ, "COLUMNS": "100", **environment},
    )


def wait_for(condition, what, timeout_s=120):
    """The first true value of `condition`. The limit only ends a hang; it is no speed test."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"never saw {what}"
        time.sleep(0.02)
    return value


def asking(mode="auto", reserve_percent=None):
    """The owner's requests, in force for good."""
    requests = [BatteryRequest(end_s=inf, mode=OwnerMode(mode))]
    return (*requests, BatteryRequest(end_s=inf, reserve_percent=reserve_percent or 0.0))
