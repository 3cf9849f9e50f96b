"""The live sensors that Home Assistant's Energy dashboard names."""

from collections.abc import Collection, Mapping
from typing import Any

Source = Mapping[str, Any]
# The sign of each key of a `power_config`. The dashboard counts import and discharge as positive.
_POWER_SIGNS = {
    **dict.fromkeys(("stat_rate", "stat_rate_from", "stat_rate_to_home", "stat_rate_to_grid"), 1),
    **dict.fromkeys(
        ("stat_rate_inverted", "stat_rate_to", "stat_rate_from_grid", "stat_rate_from_solar"), -1
    ),
}


def sources_of(energy: Mapping[str, Any] | None, kind: str) -> list[Source]:
    """The dashboard's sources of one kind: grid, solar or battery."""
    return [each for each in (energy or {}).get("energy_sources", ()) if each.get("type") == kind]


def energy_statistics(node: Any) -> list[str]:
    """Every meter in the preferences, but for those of single appliances."""
    if isinstance(node, dict):
        own = [v for key, v in node.items() if key.startswith("stat_energy") and isinstance(v, str)]
        return own + energy_statistics([v for k, v in node.items() if not k.startswith("device_")])
    return (
        [name for each in node for name in energy_statistics(each)]
        if isinstance(node, list)
        else []
    )


def power_terms(
    energy: Mapping[str, Any] | None, signal: str, usable: Collection[str]
) -> list[str]:
    """The signal as a sum of sensors, with Peakhold's signs. Some may not be in `usable`.

    For all but a plain `power_config`, Home Assistant derives a sensor and names it in `stat_rate`.
    That sensor may be disabled, or lack a unit while a source is unavailable, and its sources are
    then used instead.
    """
    terms = []
    for source in sources_of(energy, signal):
        for meter in source.get("power") or [source]:  # a grid source was a list before 2026.3
            own = meter.get("power_config") if meter.get("stat_rate") not in usable else None
            for key, sensor in (own or {"stat_rate": meter.get("stat_rate")}).items():
                if sensor and key in _POWER_SIGNS:
                    is_reversed = (_POWER_SIGNS[key] < 0) != (signal == "battery")
                    terms.append("-" * is_reversed + sensor)
    return terms
