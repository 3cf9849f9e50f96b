"""The shipped batteries and tariffs, as the tables of a configuration."""

import re
import tomllib
from functools import cache
from math import sqrt
from pathlib import Path
from typing import Any

from controller.config.loading import PRESETS, preset_names
from controller.config.table import suggest
from controller.errors import InputError

Keys = dict[str, Any]
_SIZE = re.compile(r"(\d+\.?\d*) ?(?:kwh)?(?::(\d+\.?\d*) ?(?:kw)?)?")


@cache
def batteries() -> dict[str, Keys]:
    return tomllib.loads(Path(__file__).with_name("batteries.toml").read_text("utf-8"))


def battery_keys(choice: str) -> Keys:
    """The keys of [battery] for a preset's name, a size in kWh, or KWH:KW."""
    choice = choice.strip().lower().replace(",", ".")
    if size := _SIZE.fullmatch(choice):
        capacity_kwh, power_kw = float(size[1]), float(size[2] or 1)
        if not (0.01 <= capacity_kwh <= 1e6 and 0 < power_kw <= 1e6):
            raise InputError(f"--battery {choice}: the size or the power is out of range")
        powers = dict.fromkeys(("max_charge_kw", "max_discharge_kw"), power_kw) if size[2] else {}
        return {"capacity_kwh": capacity_kwh, **powers}
    if choice not in batteries():
        raise InputError(
            f"--battery: {choice!r} is neither a size like 10 or 10:5 (kWh:kW) nor a preset"
            f"{suggest(choice, list(batteries()))}"
        )
    keys = {key: value for key, value in batteries()[choice].items() if key != "name"}
    each_way = round(sqrt(keys.pop("round_trip")), 3)
    return {**keys, "charge_efficiency": each_way, "discharge_efficiency": each_way}


def tariff_keys(name: str, *others: str) -> Keys:
    """The keys of a preset's [tariff]. `others` are further choices to offer for a wrong name."""
    if name not in preset_names():
        raise InputError(f"--tariff: no preset {name!r}{suggest(name, [*preset_names(), *others])}")
    return tomllib.loads((PRESETS / f"{name}.toml").read_text("utf-8"))["tariff"]


def tariff_remarks(name: str) -> list[str]:
    """A preset's opening comment, which says what it leaves out."""
    opening = (PRESETS / f"{name}.toml").read_text("utf-8").partition("\n\n")[0]
    return [" ".join(line.removeprefix("# ") for line in opening.splitlines())]


def uses_spot(tariff: Keys) -> bool:
    return "spot" in tariff or ("preset" in tariff and "spot" in tariff_keys(tariff["preset"]))
