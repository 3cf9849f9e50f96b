"""What a column's name says: its role and its unit. The words are in words.toml."""

import re
import tomllib
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

from controller.forecast.series import VARIABLES
from controller.recordings.columns import (
    BARE,
    BATTERY,
    CHARGE,
    DISCHARGE,
    EXPORT,
    EXPORT_SPOT,
    FORECAST,
    GRID,
    IGNORE,
    IMPORT,
    LOAD,
    MADE,
    SOLAR,
    SPOT,
    UNITS,
    USE,
)

PLAIN = (*VARIABLES, SPOT, EXPORT_SPOT, FORECAST)

# A role, the ideas that a name must have for it, and those that it may have besides.
_RULES = (
    (BARE, "", ""),
    (BATTERY, "charge discharge", "battery"),
    (DISCHARGE, "discharge", "battery from"),
    (DISCHARGE, "from battery", "import"),
    (CHARGE, "charge", "battery to"),
    (CHARGE, "to battery", ""),
    (BATTERY, "battery", "netted"),
    (IMPORT, "import", "grid netted from use"),
    (EXPORT, "export", "grid netted to solar made use"),
    (IMPORT, "from grid", ""),
    (IMPORT, "from netted", ""),
    (EXPORT, "to grid", ""),
    (EXPORT, "to netted", ""),
    (GRID, "netted", "grid use"),
    (GRID, "grid", ""),
    (IMPORT, "grid use", ""),
    (SOLAR, "solar", "made"),
    (MADE, "made", ""),
    (LOAD, "home", "use demand"),
    (USE, "use", ""),
)
# What a name hints at when no rule fits it, the strongest first.
_LIKELY = {
    **dict.fromkeys(("battery", "discharge", "charge"), BATTERY),
    **{"export": EXPORT, "solar": SOLAR, "made": SOLAR, "import": IMPORT},
    **{"grid": GRID, "netted": GRID, "vague": GRID, "home": LOAD, "use": LOAD},
}
_SOURCES = {"grid": IMPORT, "netted": IMPORT, "solar": SOLAR, "battery": DISCHARGE}
_SINKS = {"grid": EXPORT, "netted": EXPORT, "home": LOAD, "use": LOAD, "battery": CHARGE}
_IMPLIED_BY = {"use": "home", "made": "solar"}
_PARTS = {"tariff", "phase", "string", "number"}
_SILENT = {"filler", "power", *_PARTS}

_SPELLED = {"watt": "W", "kwatt": "kW", "kilowatt": "kW", "watthour": "Wh", "kilowatthour": "kWh"}
_UNITS = {unit.lower(): unit for unit in UNITS} | _SPELLED
_OTHER_UNIT = re.compile(r"[%°$€£]|[(\[]\s*(a|v|hz|ah)\s*[)\]]|current\W*$|w/m", re.IGNORECASE)
_PER = re.compile(r"(?:/|\b(?:per|pro|par|pr) ) *([km])wh", re.IGNORECASE)
_CENTS = {"c", "ct", "cts", "cent", "cents", "eurocent", "centimes"}
_CENTS |= {"p", "pence", "ore", "snt", "rp"}
_BRACKETED = re.compile(r"\(.*?\)|\[.*?\]")
_OBIS = re.compile(r"(?:1-\d:)?\b([12])\.(?:7|8|9|29)\.(\d)\b")
_TIME = re.compile(
    r"date|time|datum|zeit|tijd|dato|aika|heure|horodat|tidspun|\b(tid|start|end|from|period"
    r"|interval|changed|ts|epoch|unix|hour|hr|he|stunde|uur|hora|ora|timme|tunti|debut|fra)\b"
)
_END = re.compile(
    r"\b(end(e|ing|time|date|zeit)?|until|to|stop|tot|eind\w*|bis|fin|till?|slut\w*|loppu\w*)\b"
)
_START = re.compile(r"\b(start|begin|from\b|von\b|van\b|debut|fran?\b|alku)")


@dataclass(frozen=True)
class Meaning:
    role: str | None = None
    likely: str | None = None
    family: str = ""  # what the parts of one whole have in common; empty for a whole
    route: tuple[str, str] | None = None

    @property
    def is_flow(self) -> bool:
        return self.role not in (None, IGNORE, BARE) or self.route is not None


@lru_cache(4096)
def words(name: str) -> tuple[str, ...]:
    text = unicodedata.normalize("NFKD", name[:200]).casefold().replace("−", "-")
    text = re.sub("[\u0300-\u036f]", "", text).replace("ø", "o").replace("æ", "ae")
    # Meters call import A+ or 1.8.0, and export A- or 2.8.0.
    text = _OBIS.sub(lambda m: f" a{'+-'[m[1] == '2']} " + f"t{m[2]} " * (m[2] != "0"), text)
    text = re.sub(r"(?<![^\s(\[])([-+])([ap])\b", r"\2\1", text)
    text = re.sub(r"\b([ap])\+", r"\1plus ", re.sub(r"\b([ap])-(?!\w)", r"\1minus", text))
    # However a unit is split up, it is one word: "k Wh" is not Wh, and "kW-h" is not kW.
    text = re.sub(r"\b(k|m|kilo) (?=w(h|atts?|atthours?)?\b)", r"\1", re.sub(r"[\W_]+", " ", text))
    return tuple(re.sub(r"\b([km]?w|(?:kilo)?watt) (?=h\b|hours?\b)", r"\1", text).split())


def key(name: str) -> str:
    """A name without its letter case, accents, spaces and punctuation."""
    return "".join(words(name))


def is_plain(name: str) -> bool:
    """Whether it is a column of Peakhold's own format, of which nothing is ever guessed."""
    return name.lower().partition(" #")[0] in PLAIN


def plain_role(name: str) -> str | None:
    """The role of such a column. Those that no words name may also be spelled with spaces."""
    role = next((role for role in PLAIN if key(role) == key(name)), None)
    return role if is_plain(name) or role not in (LOAD, SOLAR) else None


@lru_cache(4096)
def meaning(name: str) -> Meaning:
    """A role needs every word to fit, so that a fridge's consumption is not the home's."""
    ideas = _ideas(_BRACKETED.sub(" ", name[:200]))
    ideas += [i for text in _BRACKETED.findall(name[:200]) for i in _ideas(text) if i != "unknown"]
    said = [idea for idea in ideas if idea not in _SILENT]
    if {"price", "market"} & set(said) or _PER.search(name):
        return _price_meaning(set(said), price_unit(name))
    if "other" in said or _OTHER_UNIT.search(name):
        return Meaning(IGNORE)
    if "demand" in said and not {"home", "use"}.intersection(said):
        return Meaning(IGNORE, LOAD)  # a meter's highest in each row
    ends = [idea for idea in said if _IMPLIED_BY.get(idea) not in said]
    if len(ends) == 3 and ends[1] in ("to", "from"):
        source, _, sink = ends if ends[1] == "to" else ends[::-1]
        if source in _SOURCES and sink in _SINKS:
            return Meaning(route=(_SOURCES[source], _SINKS[sink]))
    parts = sorted(_PARTS.intersection(ideas))
    wholes = (word for word in words(name) if not _PARTS.issuperset(_split(word)))
    for role, needed, allowed in _RULES:
        if set(needed.split()) <= set(said) <= {*needed.split(), *allowed.split()}:
            return Meaning(role, family=" ".join([*parts, *sorted(set(said))]) if parts else "")
    likely = next((role for idea, role in _LIKELY.items() if idea in said), None)
    return Meaning(None, likely, " ".join([*parts, *wholes]) if parts else "")


def _price_meaning(said: set[str], unit: str | None) -> Meaning:
    if "export" in said:
        return Meaning(EXPORT_SPOT if unit or "market" in said else IGNORE)
    if unit == "/MWh" or ("market" in said and (unit or "price" in said or len(said) == 1)):
        return Meaning(SPOT)
    return Meaning(IGNORE, SPOT)  # perhaps a retail price


def names_a_device(name: str) -> bool:
    return "device" in _ideas(name)


def says_power(name: str) -> bool:
    return "power" in _ideas(name)


def unit_of(name: str) -> str | None:
    """The unit of power, energy or price that a name holds."""
    glued = re.search(r"[a-z]{3}(kwh)\b", " ".join(words(name)))
    found = next(filter(None, map(as_unit, reversed(words(name)))), None)
    return price_unit(name) or found or (as_unit(glued[1]) if glued else None)


def as_unit(text: str) -> str | None:
    """The unit of power or energy, if the text is nothing else."""
    return _UNITS.get(key(text).removesuffix("s"))


def price_unit(name: str) -> str | None:
    spaced = name.replace("_", " ")
    priced = {"price", "market"}.intersection(_ideas(name))
    if not (per := _PER.search(spaced) or (priced and re.search(r"(?i)([km])wh\b", spaced))):
        return None
    if per[1] in "mM":
        return "/MWh"
    return "cents/kWh" if "¢" in name or _CENTS.intersection(words(name)) else "/kWh"


def names_a_time(name: str) -> bool:
    return bool(_TIME.search(" ".join(words(name)))) and not unit_of(name)


def names_an_end(name: str) -> bool:
    return bool(_END.search(" ".join(words(name))))


def names_a_start(name: str) -> bool:
    return bool(_START.search(" ".join(words(name))))


@cache
def _vocabulary() -> dict[str, str]:
    ideas = tomllib.loads(Path(__file__).with_name("words.toml").read_text("utf-8"))
    units = {f"{unit}{plural}": "filler" for unit in _UNITS for plural in ("", "s")}
    return units | {word: idea for idea, text in ideas.items() for word in text.split()}


def _ideas(name: str) -> list[str]:
    rest = re.sub(r"\b\d+ ?min\w*", "", " ".join(words(name))).split()
    ideas: list[str] = []
    while rest:
        pair = len(rest) > 1 and rest[0] + rest[1] in _vocabulary()
        ideas += _split(rest.pop(0) + (rest.pop(0) if pair else ""))
    return ideas


@lru_cache(4096)
def _split(word: str) -> tuple[str, ...]:
    """The ideas in a word. One that is not wholly known keeps those of its longer parts."""
    if whole := _compound(word):
        return whole
    held = (idea for part, idea in _vocabulary().items() if len(part) > 4 and part in word)
    return "unknown", *(idea for idea in held if idea in _LIKELY)


@lru_cache(4096)
def _compound(word: str) -> tuple[str, ...]:
    known = _vocabulary()
    if word in known:
        return (known[word],)
    if numbered := re.fullmatch(r"([tl]?)\d", word):
        return ({"t": "tariff", "l": "phase", "": "number"}[numbered[1]],)
    if word.isdecimal():
        return ("filler",)
    for cut in range(min(len(word) - 1, 20), 1, -1):
        first, rest = word[:cut], word[cut:]
        if first in known and (cut > 2 or first in ("pv", "el", "to")):
            for tail in (rest, rest.removeprefix("s")):  # Verbrauch-s-wert
                if (len(tail) > 2 or tail[-1:].isdigit()) and (ideas := _compound(tail)):
                    return known[first], *ideas
    return ()
