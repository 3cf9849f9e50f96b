"""What each ingredient is worth: the change in share, in points, when it alone is changed.

    python benchmarks/ingredients.py [planner] [regimes] [interval] [weather] [forecast] [modes]

Each takes some minutes.
"""

import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from statistics import fmean

import numpy as np
from cases import FIRST, GROUPS, limits, scenario
from joblib import Parallel, delayed

from adapters.profiles import powerwall_modes
from controller.forecast.series import SOLAR, known_mean
from controller.planning.tuning import Tuning
from controller.replay.loop import replay
from controller.replay.scenario import Scenario
from controller.tariff.calendar import DAY_S

Variant = Callable[[Scenario], tuple[Scenario, Tuning]]


def tuned(**changes: object) -> Variant:
    return lambda case: (case, replace(Tuning(), **changes))  # type: ignore[arg-type]


def with_forecast(error: float | None) -> Variant:
    """A synthetic forecast: the real sun with an error for each day, or with no skill at all.

    The one with no skill is the last week's mean for each time of day, with the same errors.
    """

    def variant(case: Scenario) -> tuple[Scenario, Tuning]:
        sun_kw, slots = case.home.values[:, SOLAR], DAY_S // case.row_s
        if error is None:
            earlier = [np.pad(sun_kw, (day * slots, 0))[: len(sun_kw)] for day in range(1, 8)]
            sun_kw = known_mean(np.array(earlier), axis=0)
        local_days, _ = case.tariff.calendar.locate_all(case.home.times_s)
        errors = np.random.default_rng(0).normal(0, error or 0.4, local_days.max() + 1)
        forecast = replace(case.home, values=sun_kw * np.exp(errors[local_days]))
        return replace(case, solar_forecast=forecast), Tuning()

    return variant


def modes_only(case: Scenario) -> tuple[Scenario, Tuning]:
    return replace(case, device=powerwall_modes(case.config.battery)), Tuning()


PLANNER = {
    "Mean forecast only": tuned(stochastic=False),
    "Only solar is uncertain": tuned(spread=(0.0, 1.0), load_regimes=False),
    "Horizon of four days": tuned(to_period_end=False),
}
REGIMES = {
    "No regimes": tuned(load_regimes=False),
    "56 days of regimes": tuned(history_days=56),
    "No surprises": tuned(surprise_days=1e9),
}
INTERVAL = {
    "No spikes in the scenarios": tuned(spike_caution=0.0),
    "Spikes at face value": tuned(spike_caution=1.0),
}
MINUTES = [name for name in GROUPS["hard"] + GROUPS["varied"] if "minutes-" in name]
HEAVY = [name for name in GROUPS["hard"] + GROUPS["varied"] if name not in MINUTES]
STUDIES: dict[str, tuple[Iterable[str], Mapping[str, Variant]]] = {
    "planner": (FIRST, PLANNER),
    "regimes": (HEAVY, REGIMES),
    "interval": (MINUTES, INTERVAL),
    "weather": (("kelowna-e27", "kelowna-tou"), {"Without weather": tuned(weather=False)}),
    "forecast": (
        ("solarhome", "time-of-use", "srp-e16", "kelowna-tou"),
        {"Good forecast": with_forecast(0.1), "Useless forecast": with_forecast(None)},
    ),
    "modes": (FIRST, {"Modes only": modes_only}),
}


def changes(name: str, variants: Mapping[str, Variant]) -> list[float]:
    case = scenario(name)
    unaided, best = limits(case)
    base, *others = (
        case.bill(replay(varied, tuning=tuning).grid_kw).total
        for varied, tuning in (variant(case) for variant in (tuned(), *variants.values()))
    )
    points = [100 * (base - bill) / (unaided - best) for bill in others]
    cells = (f"{bill:.2f} ({p:+.1f})" for bill, p in zip(others, points, strict=True))
    print(f"| `{name}` | {base:.2f} | {' | '.join(cells)} |", flush=True)
    return points


def main(studies: list[str]) -> None:
    for names, variants in map(STUDIES.__getitem__, studies or STUDIES):
        print(f"\n| Case | Default | {' | '.join(variants)} |", flush=True)
        measured = Parallel(n_jobs=-1)(delayed(changes)(name, variants) for name in names)
        for label, points in zip(variants, np.transpose(measured), strict=True):
            print(f"| {label} | {fmean(points):+.1f} | {(points < 0).sum()} of {len(points)} |")


if __name__ == "__main__":
    main(sys.argv[1:])
