"""What planning on the expected marginal price of energy tiers obtains, beside ignoring them.

    python -m benchmarks.tiers [TARIFF ...]

The prices are invented, to make tiers matter. Each home's edge is a share of its mean daily load
before the replay. The figures go in docs/benchmarks.md.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.cases import scenario
from controller.forecast.series import LOAD
from controller.replay.bound import perfect_foresight
from controller.replay.loop import replay
from controller.replay.names import PolicyName
from controller.replay.scenario import Scenario

Keys = dict[str, Any]
HOMES = {
    "Fontana": ("us-fontana-citylearn-01", "America/Los_Angeles", "2017-01-01", "2017-05-01"),
    "Kelowna": ("ca-kelowna", "America/Vancouver", "2022-09-01", "2023-01-01"),
    "West Europe": ("eu-west-enphase", "Europe/Brussels", "2024-02-01", "2024-06-01"),
    "Sydney": ("au-sydney-ausgrid-012", "Australia/Sydney", "2012-01-01", "2012-05-01"),
}
EDGE_SHARE = 0.4
EVENING = {"hours": ["16:00-21:00"]}


def rule(kwh: float, first: float, second: float, sold: float, **window: Any) -> Keys:
    tiers = [{"up_to_kwh": kwh, "import_price": first}, {"import_price": second}]
    return {"tiers": tiers, "export_price": sold, **window}


TARIFFS: dict[str, Callable[[float], Keys]] = {
    "rising": lambda kwh: {"energy": [rule(kwh, 0.26, 0.33, 0.05)]},
    "rising, dear export": lambda kwh: {"energy": [rule(kwh, 0.12, 0.30, 0.15)]},
    "falling": lambda kwh: {"energy": [rule(kwh, 0.30, 0.12, 0.15)]},
    "time of use": lambda kwh: {
        "energy": [rule(kwh, 0.20, 0.50, 0.05, **EVENING), rule(kwh, 0.18, 0.24, 0.05)]
    },
    "daily": lambda kwh: {"energy": [rule(kwh, 0.12, 0.30, 0.15)], "tiers_per": "day"},
    "net, minimum": lambda kwh: {
        "energy": [rule(kwh, 0.40, 0.50, 0.40, **EVENING), rule(kwh, 0.30, 0.40, 0.30)],
        "tiers_net": True,
        "minimum_bill": 10,
    },
}


def case(home: str, tariff: Keys) -> Scenario:
    name, zone, start, end = HOMES[home]
    return scenario(
        "time-of-use",
        site={"timezone": zone},
        simulation={"data": f"../data/homes/{name}.csv.gz", "start": start, "end": end},
        tariff={"tiers_per": "mean day", **tariff},
    )


def at_first_tier(tariff: Keys) -> Keys:
    flat = [
        {**r, "tiers": [], "import_price": r["tiers"][0]["import_price"]} for r in tariff["energy"]
    ]
    return {"energy": flat}


def shares(home: str, name: str) -> str:
    """Of the saving with perfect foresight: planned, ignoring the tiers, and self-consuming."""
    plain = case(home, {})
    day_kwh = 24 * float(np.nanmean(plain.home.values[: plain.rows.start, LOAD]))
    tariff = TARIFFS[name](round(EDGE_SHARE * day_kwh, 1))
    tiered, flat = case(home, tariff), case(home, at_first_tier(tariff))
    bound = perfect_foresight(tiered)
    traces = replay(tiered), replay(flat), replay(tiered, PolicyName.SELF_CONSUMPTION)
    unaided = tiered.bill(replay(tiered, PolicyName.NONE).grid_kw).total
    possible = unaided - tiered.bill(bound.grid_kw).total + bound.gap
    saved = (unaided - tiered.bill(trace.grid_kw).total for trace in traces)
    return " / ".join(f"{100 * each / possible:z.0f}" for each in saved) + f" of {possible:.0f}"


def main() -> None:
    print("| Tariff | " + " | ".join(HOMES) + " |\n|---|" + "---|" * len(HOMES))
    for name in sys.argv[1:] or TARIFFS:
        print(f"| {name} | " + " | ".join(shares(home, name) for home in HOMES) + " |", flush=True)


if __name__ == "__main__":
    main()
