"""Infer a column's role and unit from its name. The vocabulary is in column_names.toml."""

import re
import tomllib
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

from controller.forecast.series import VARIABLES
from controller.recordings.columns import PRICE_ROLES, UNITS, ColumnRole

# The columns of Peakhold's own format.
NATIVE_ROLES = (*map(ColumnRole, VARIABLES), *PRICE_ROLES, ColumnRole.FORECAST)

# A role, the concepts that a name must have for it, and those that it may have besides.
_RULES = (
    (ColumnRole.UNNAMED, "", ""),
    (ColumnRole.BATTERY, "charge discharge", "battery"),
    (ColumnRole.DISCHARGE, "discharge", "battery from"),
    (ColumnRole.DISCHARGE, "from battery", "import"),
    (ColumnRole.CHARGE, "charge", "battery to"),
    (ColumnRole.CHARGE, "to battery", ""),
    (ColumnRole.BATTERY, "battery", "net"),
    (ColumnRole.IMPORT, "import", "grid net from consumption"),
    (ColumnRole.EXPORT, "export", "grid net to solar production consumption"),
    (ColumnRole.IMPORT, "from grid", ""),
    (ColumnRole.IMPORT, "from net", ""),
    (ColumnRole.EXPORT, "to grid", ""),
    (ColumnRole.EXPORT, "to net", ""),
    (ColumnRole.GRID, "net", "grid consumption"),
    (ColumnRole.GRID, "grid", ""),
    (ColumnRole.IMPORT, "grid consumption", ""),
    (ColumnRole.SOLAR, "solar", "production"),
    (ColumnRole.PRODUCTION, "production", ""),
    (ColumnRole.LOAD, "home", "consumption demand"),
    (ColumnRole.CONSUMPTION, "consumption", ""),
)
# What a name hints at when no rule fits it, the strongest first.
_LIKELY = {
    **dict.fromkeys(("battery", "discharge", "charge"), ColumnRole.BATTERY),
    "export": ColumnRole.EXPORT,
    **dict.fromkeys(("solar", "production"), ColumnRole.SOLAR),
    "import": ColumnRole.IMPORT,
    **dict.fromkeys(("grid", "net", "vague"), ColumnRole.GRID),
    **dict.fromkeys(("home", "consumption"), ColumnRole.LOAD),
}
# The role at each end of a flow like "solar to battery".
_SOURCES = {"solar": ColumnRole.SOLAR, "battery": ColumnRole.DISCHARGE}
_SOURCES |= dict.fromkeys(("grid", "net"), ColumnRole.IMPORT)
_SINKS = {"home": ColumnRole.LOAD, "consumption": ColumnRole.LOAD, "battery": ColumnRole.CHARGE}
_SINKS |= dict.fromkeys(("grid", "net"), ColumnRole.EXPORT)
_IMPLIED_BY = {"consumption": "home", "production": "solar"}
_PARTS = {"tariff", "phase", "string", "number"}
_NEUTRAL = {"filler", "power", *_PARTS}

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
class NameMeaning:
    """What a column's name says of it: its role, or else the one that it hints at."""

    role: ColumnRole | None = None
    likely_role: ColumnRole | None = None
    family: str = ""  # what the parts of one whole have in common; empty for a whole
    route: tuple[ColumnRole, ColumnRole] | None = None

    @property
    def is_flow(self) -> bool:
        return bool(self.route) or self.role not in (None, ColumnRole.IGNORE, ColumnRole.UNNAMED)


@lru_cache(4096)
def words(name: str) -> tuple[str, ...]:
    """A name's words, in lower case and without accents. OBIS codes and units are normalised."""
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


def is_native_column(name: str) -> bool:
    """Whether it is a column of Peakhold's own format, whose role is never guessed."""
    return name.lower().partition(" #")[0] in NATIVE_ROLES


def native_role(name: str) -> ColumnRole | None:
    """The role of a native column. All but load and solar may be spelled with other separators."""
    role = next((role for role in NATIVE_ROLES if key(role) == key(name)), None)
    by_words = role in (ColumnRole.LOAD, ColumnRole.SOLAR)
    return role if is_native_column(name) or not by_words else None


@lru_cache(4096)
def meaning(name: str) -> NameMeaning:
    """Match a name against `_RULES`. Every word must fit, so "fridge consumption" has no role."""
    concepts = _concepts(_BRACKETED.sub(" ", name[:200]))
    for text in _BRACKETED.findall(name[:200]):
        concepts += [concept for concept in _concepts(text) if concept != "unknown"]
    present = [concept for concept in concepts if concept not in _NEUTRAL]
    if {"price", "market"} & set(present) or _PER.search(name):
        return _price_meaning(set(present), price_unit(name))
    if "other" in present or _OTHER_UNIT.search(name):
        return NameMeaning(ColumnRole.IGNORE)
    if "demand" in present and not {"home", "consumption"}.intersection(present):
        return NameMeaning(ColumnRole.IGNORE, likely_role=ColumnRole.LOAD)  # each row's maximum
    ends = [concept for concept in present if _IMPLIED_BY.get(concept) not in present]
    if len(ends) == 3 and ends[1] in ("to", "from"):
        source, _, sink = ends if ends[1] == "to" else ends[::-1]
        if source in _SOURCES and sink in _SINKS:
            return NameMeaning(route=(_SOURCES[source], _SINKS[sink]))
    parts = sorted(_PARTS.intersection(concepts))
    wholes = (word for word in words(name) if not _PARTS.issuperset(_split(word)))
    for role, needed, allowed in _RULES:
        if set(needed.split()) <= set(present) <= {*needed.split(), *allowed.split()}:
            family = " ".join([*parts, *sorted(set(present))]) if parts else ""
            return NameMeaning(role, family=family)
    likely_role = next((role for concept, role in _LIKELY.items() if concept in present), None)
    return NameMeaning(likely_role=likely_role, family=" ".join([*parts, *wholes]) if parts else "")


def _price_meaning(present: set[str], unit: str | None) -> NameMeaning:
    if "export" in present:
        by_energy = unit or "market" in present
        return NameMeaning(ColumnRole.EXPORT_SPOT if by_energy else ColumnRole.IGNORE)
    market = "market" in present and (unit or "price" in present or len(present) == 1)
    if market or unit == "/MWh":
        return NameMeaning(ColumnRole.SPOT)
    return NameMeaning(ColumnRole.IGNORE, likely_role=ColumnRole.SPOT)  # perhaps a retail price


def names_a_device(name: str) -> bool:
    return "device" in _concepts(name)


def says_power(name: str) -> bool:
    return "power" in _concepts(name)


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
    priced = {"price", "market"}.intersection(_concepts(name))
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
    concepts = tomllib.loads(Path(__file__).with_name("column_names.toml").read_text("utf-8"))
    units = {f"{unit}{plural}": "filler" for unit in _UNITS for plural in ("", "s")}
    return units | {word: concept for concept, text in concepts.items() for word in text.split()}


def _concepts(name: str) -> list[str]:
    rest = re.sub(r"\b\d+ ?min\w*", "", " ".join(words(name))).split()
    concepts: list[str] = []
    while rest:
        pair = len(rest) > 1 and rest[0] + rest[1] in _vocabulary()
        concepts += _split(rest.pop(0) + (rest.pop(0) if pair else ""))
    return concepts


@lru_cache(4096)
def _split(word: str) -> tuple[str, ...]:
    """The concepts in a word. An unknown word keeps those of the longer known words inside it."""
    if whole := _split_compound(word):
        return whole
    held = (concept for part, concept in _vocabulary().items() if len(part) > 4 and part in word)
    return "unknown", *(concept for concept in held if concept in _LIKELY)


@lru_cache(4096)
def _split_compound(word: str) -> tuple[str, ...]:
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
                if (len(tail) > 2 or tail[-1:].isdigit()) and (concepts := _split_compound(tail)):
                    return known[first], *concepts
    return ()
