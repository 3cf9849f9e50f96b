"""Diagnose the sensors' signs and units from the balance of live powers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations, product

from controller.config.settings import Battery

POWERS = ("load", "solar", "battery", "grid")
_LEAST_ERROR_KW, _ERROR_SHARE = 0.15, 0.1  # meters disagree, and an inverter has losses
_STANDBY_KW = 0.1  # that a solar inverter may draw at night
_LEAST_LOAD_KW = 0.02
_OVER_RATING = 1.25
_LIKELY_KW, _MOST_KW = 15.0, 100.0  # of any one power in a home
_SIGNS = {
    "load": "the home's use",
    "solar": "production",
    "battery": "charging",
    "grid": "import",
}
_OTHER_UNIT = {"W": ("kW", 1e3), "kW": ("W", 1e-3)}

Powers = Mapping[str, float]
Fix = dict[str, float]  # a factor for each signal that is wrong


@dataclass
class Diagnosis:
    """The findings of the power balance check."""

    imbalance_kw: float | None = None  # load − solar + battery − grid, if all are measured
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def diagnose(kw: Powers, units: Mapping[str, str], battery: Battery) -> Diagnosis:
    """`kw` are means of the powers that are measured. `units` are of those that are mapped."""
    found = Diagnosis(_imbalance_kw(kw) if _is_whole(kw) else None)
    if found.imbalance_kw is None:
        missing = " and ".join(name for name in ("load", "battery", "grid") if name not in kw)
        found.notes.append(f"the power balance is not fully tested without a measured {missing}")
    if not (oddities := list(_oddities(kw, units, battery))):
        if found.imbalance_kw is not None:
            found.notes += [
                f"{name} is near zero just now, so its sign and unit are not tested"
                for name in kw
                if 2 * abs(kw[name]) <= _tolerance_kw(kw)
            ]
        return found
    fixes = _simplest_fixes(kw, units, battery)
    if len(fixes) == 1:
        found.problems += _advice(fixes[0], units)
        found.notes += oddities
    else:
        found.problems += oddities
        guesses = (" and ".join(_advice(fix, units)) for fix in fixes)
        found.problems += [f"one explanation: {guess}" for guess in guesses]
    return found


def _is_whole(kw: Powers) -> bool:
    return {"load", "battery", "grid"} <= kw.keys()


def _imbalance_kw(kw: Powers) -> float:
    load, solar, battery, grid = (kw.get(name, 0.0) for name in POWERS)
    return load - solar + battery - grid


def _tolerance_kw(kw: Powers) -> float:
    return max(_LEAST_ERROR_KW, _ERROR_SHARE * max(map(abs, kw.values()), default=0.0))


def _oddities(kw: Powers, units: Mapping[str, str], battery: Battery) -> Iterator[str]:
    """The implausible readings. An unmeasured power is assumed to close the balance."""
    imbalance_kw, tolerance_kw = _imbalance_kw(kw), _tolerance_kw(kw)
    for name in ("load", "solar"):
        if kw.get(name, 0.0) < -_STANDBY_KW:
            yield f"{name} is negative, at {kw[name]:.2f} kW"
    if units.get("load") == "W" and 0 < abs(kw.get("load", 0.0)) < _LEAST_LOAD_KW:
        yield f"load is only {1000 * kw['load']:.3g} W"
    if "load" not in kw and {"grid", "battery"} <= kw.keys() and imbalance_kw > tolerance_kw:
        yield f"the load works out negative, at {-imbalance_kw:.2f} kW"
    implied = "battery" not in kw and {"load", "grid"} <= kw.keys()
    battery_kw = -imbalance_kw if implied else kw.get("battery", 0.0)
    rating_kw = battery.max_charge_kw if battery_kw > 0 else battery.max_discharge_kw
    if abs(battery_kw) > _OVER_RATING * rating_kw + _LEAST_ERROR_KW:
        verb = "would have to be" if implied else "is"
        yield f"battery {verb} at {battery_kw:+.2f} kW, beyond its rating of {rating_kw:g} kW"
    if _is_whole(kw) and abs(imbalance_kw) > tolerance_kw:
        yield f"power does not balance: load - solar + battery - grid is {imbalance_kw:+.2f} kW"


def _simplest_fixes(kw: Powers, units: Mapping[str, str], battery: Battery) -> list[Fix]:
    """The fewest changes of sign or unit that leave nothing odd."""
    factors = {name: [-1.0] for name in kw}
    for name in kw.keys() & units.keys():
        _, scale = _OTHER_UNIT[units[name]]
        # Rescaling a plausible power to watts makes it nearly zero, which would fit any balance.
        if abs(kw[name]) * scale < _MOST_KW if scale > 1 else abs(kw[name]) > _LIKELY_KW:
            factors[name] += [scale, -scale]
    fixes = [
        dict(zip(names, chosen, strict=True))
        for count in range(1, len(kw) + 1)
        for names in combinations(kw, count)
        for chosen in product(*(factors[name] for name in names))
    ]
    fitting = [
        fix
        for fix in fixes
        if not any(_oddities({n: kw[n] * fix.get(n, 1.0) for n in kw}, units, battery))
    ]
    fewest = min(map(_count_changes, fitting), default=0)
    return [fix for fix in fitting if _count_changes(fix) == fewest]


def _count_changes(fix: Fix) -> int:
    """One wrong unit is often copied to every signal, so it counts once."""
    return sum(factor < 0 for factor in fix.values()) + len({abs(f) for f in fix.values()} - {1.0})


def _advice(fix: Fix, units: Mapping[str, str]) -> list[str]:
    advice = []
    for name, factor in fix.items():
        if factor < 0:
            change = f"; reverse telemetry.{name}.sign" if name in units else ""
            advice.append(f"{name}: its sign looks reversed, as {_SIGNS[name]} is positive{change}")
        if abs(factor) != 1:
            other, _ = _OTHER_UNIT[units[name]]
            advice.append(f"{name}: its unit looks like {other}, not {units[name]}")
    return advice
