"""What a column's name says: its role and its unit."""

import re
import unicodedata

from controller.forecast.series import VARIABLES
from controller.recordings.columns import (
    BATTERY,
    EXPORT,
    EXPORT_SPOT,
    FORECAST,
    GRID,
    IMPORT,
    LOAD,
    SOLAR,
    SPOT,
    UNITS,
)

PLAIN = (*VARIABLES, SPOT, FORECAST, EXPORT_SPOT)
USE = "use"  # the load in a file that also has solar, and else what a meter imported

_PHRASES = {
    LOAD: "load, home, house, household, consumed, home load, house load, home usage, "
    "house usage, home consumption, house consumption, load consumption, hausverbrauch",
    USE: "consumption, usage, use, verbruik, verbrauch",
    SOLAR: "solar, pv, produced, production, generation, generated, yield, solar production, "
    "solar generation, solar yield, pv production, pv generation, pv yield, erzeugung",
    IMPORT: "import, imported, grid import, from grid, imported from grid, import from grid, "
    "grid consumption, offtake, afname, netzbezug, bezug",
    EXPORT: "export, exported, grid export, to grid, exported to grid, export to grid, feed in, "
    "grid feed in, injection, injectie, teruglevering, einspeisung",
    GRID: "grid, net, net grid, net usage, net consumption",
    BATTERY: "stored in batteries, battery charge, to powerwall",
    f"-{BATTERY}": "discharged from batteries, battery discharge, from powerwall, powerwall",
}
_ROLES = {phrase: role for role, phrases in _PHRASES.items() for phrase in phrases.split(", ")}
_FILLER = re.compile(
    r"sensor|energy|power|electricity|real|active|actief|ac|mean|average|avg|total|today|daily|s|"
    r"lifetime|cumulative|counter|meter|reading|register|[km]?wh?|(kilo)?watt(hour)?s?"
)
_REGISTER = re.compile(r"[tl]\d|\d|tariff|phase|day|night|dag|nacht|peak|off|high|low")
_SPELLED = {"watt": "W", "kilowatt": "kW", "watthour": "Wh", "kilowatthour": "kWh"}
_UNITS = {unit.lower(): unit for unit in UNITS} | _SPELLED


def words(name: str) -> list[str]:
    spaced = re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", name).casefold())
    # However a unit is split up, it is one word: "k Wh" is not Wh, and "kW-h" is not kW.
    spaced = re.sub(r"\b(k|m|kilo) (?=w(h|atts?|atthours?)?\b)", r"\1", spaced)
    return re.sub(r"\b([km]?w|(?:kilo)?watt) (?=h\b|hours?\b)", r"\1", spaced).split()


def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return "".join(words(name))


def plain_role(name: str) -> str | None:
    return next((role for role in PLAIN if key(role) == key(name)), None)


def role_of(name: str) -> tuple[str | None, int]:
    """The role and the sign. Every word must fit, so a fridge's consumption is not the home's."""
    name = re.sub(r"\(.*?\)|\[.*?\]", " ", unicodedata.normalize("NFKC", name))
    kept = [w for w in words(name) if not _FILLER.fullmatch(w) and not _REGISTER.fullmatch(w)]
    role = _ROLES.get(" ".join(kept))
    return (role[1:], -1) if role and role[0] == "-" else (role, 1)


def meter_of(name: str) -> str:
    """What the registers of one meter have in common."""
    return " ".join(word for word in words(name) if not _REGISTER.fullmatch(word))


def is_bare(name: str) -> bool:
    """Whether a name says only that there is power or energy."""
    return all(_FILLER.fullmatch(word) or word == "value" for word in words(name))


def unit_of(name: str) -> str | None:
    return next(filter(None, map(as_unit, reversed(words(name)))), None)


def as_unit(text: str) -> str | None:
    """The unit, if the text is nothing else."""
    return _UNITS.get(key(text).removesuffix("s"))
