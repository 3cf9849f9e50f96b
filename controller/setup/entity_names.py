"""Tell what an entity is from its id, and a sensor's sign from the balance of powers."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product

from adapters.home_assistant.client import State
from adapters.home_assistant.signals import KW_PER, number

# In an entity's id, in English, German, Dutch, French and the Nordic languages.
_WORDS = {
    "load": "load|house|home|consumption|hausverbrauch|verbrauch|verbruik|consommation|forbruk",
    "solar": "solar|pv|zon|solaire|sol",
    "grid": "grid|meter|mains|net|netz|reseau|nett|p1",
    "battery": "batter[a-z]*|akku|accu|speicher",
    "soc": "soc|state_of_charge|state_of_energy|percentage_charged|batter[a-z]*_level|ladestand",
}
_NOT_A_READING = r"forecast|max|maximum|min|limit|peak|target|rated|phase|l[123]|peakhold|average"
_NOT_A_READING += r"|force|forced|forcible|setpoint|command|cmd"  # these repeat a command
_ONE_WAY = r"import|export|charge|discharge|charging|discharging|delivered|returned"
_BALANCE = {"load": 1, "solar": -1, "battery": 1, "grid": -1}
_BALANCE_TOLERANCE_KW = 0.2


def nearest(entities: Iterable[str], others: Iterable[str]) -> list[str]:
    """The entities whose ids share the longest prefix with any of `others`, as one device's do."""
    names = [other.partition(".")[2].split("_") for other in others]

    def shared(entity: str) -> int:
        own = entity.partition(".")[2].split("_")
        return max((n for name in names for n in (1, 2) if own[:n] == name[:n]), default=0)

    scores = {entity: shared(entity) for entity in sorted(entities)}
    return [entity for entity, score in scores.items() if score == max(scores.values())]


def matching(
    pattern: str, entities: Iterable[str], related: list[str]
) -> tuple[list[str], list[str]]:
    """The matches on the device most like `related`, and the numbered matches on other devices.

    In a pattern, `*` is any text and `?` the number of a unit.
    """
    expression = re.escape(pattern).replace(r"\*", "(.*)").replace(r"\?", r"\d")
    found = {e: fit.groups() for e in sorted(entities) if (fit := re.fullmatch(expression, e))}
    best = min(nearest(found, related), key=len, default="")
    own = [entity for entity in found if found[entity] == found[best]]
    return own, [entity for entity in found if entity not in own and "?" in pattern]


def likely_sensors(
    name: str, sensors: list[str], related: list[str], device_ids: Mapping[str, str | None]
) -> list[str]:
    """The sensors whose ids name the signal, and are most like the `related` entities' ids."""

    def says(words: str, entity: str) -> bool:
        return bool(re.search(rf"[._]({words})(_|$)", entity))

    def last_keyword_matches(entity: str) -> bool:
        """Whether the last keyword names the signal, so `solar_x_grid_power` is the grid's."""
        ends = {
            signal: max((m.end() for m in re.finditer(rf"[._]({words})(?=_|$)", entity)), default=0)
            for signal, words in _WORDS.items()
        }
        return ends[name] > 0 and (name == "soc" or ends[name] == max(ends.values()))

    named = [s for s in sensors if last_keyword_matches(s) and not says(_NOT_A_READING, s)]
    if name in ("grid", "battery"):
        named = [s for s in named if not says(_ONE_WAY, s) or "charge_discharge" in s]
    devices = {device_ids.get(entity) for entity in related} - {None}
    return nearest([s for s in named if device_ids.get(s) in devices] or named, related)


def balancing_signs(
    signals: Mapping[str, list[str]], unsigned: Sequence[str], states: Mapping[str, State]
) -> dict[str, int] | None:
    """The signs under which the present powers balance, or None unless exactly one choice does."""
    if not {"load", "grid", "battery"} <= signals.keys():
        return None

    def kw(term: str) -> float:
        state = states[term.lstrip("-")]
        return number(state.text) * KW_PER[state.unit] * (-1 if term[0] == "-" else 1)

    parts = {name: sign * sum(map(kw, signals.get(name, ()))) for name, sign in _BALANCE.items()}
    choices = (dict(zip(unsigned, s, strict=True)) for s in product((1, -1), repeat=len(unsigned)))
    fitting = [
        signs
        for signs in choices
        if abs(sum(signs.get(name, 1) * part for name, part in parts.items()))
        < _BALANCE_TOLERANCE_KW
    ]
    return fitting[0] if len(fitting) == 1 else None
