"""Replay one recording under several batteries and tariffs, and rank them by yearly cost."""

import csv
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import TextIO

from joblib import Parallel, cpu_count, delayed

from controller.config.settings import Battery
from controller.replay.device import on_configured_device
from controller.replay.loop import replay
from controller.replay.names import PolicyName
from controller.replay.scenario import Scenario
from controller.tariff.bill import Bill
from controller.text import as_cell

NO_BATTERY = "none"
_YEAR_DAYS = 365.25


@dataclass(frozen=True)
class Outcome:
    """One battery on one tariff. Money is in the site's currency."""

    tariff: str
    battery: str
    capacity_kwh: float
    bill: float  # over the span
    saving: float  # over the span, against no battery on the same tariff
    yearly_saving: float
    yearly_cost: float  # the bill, and a year's share of the battery's price
    payback_years: float | None  # None with no price, or no saving


def compare(
    scenarios: Mapping[str, Scenario],
    batteries: Mapping[str, Battery],
    policy: PolicyName,
    *,
    cost_per_kwh: float = 0.0,
    life_years: float = 10.0,
    jobs: int | None = None,
    on_replay: Callable[[], None] = lambda: None,
) -> list[Outcome]:
    """Every battery, and none, on every tariff's scenario. The cheapest comes first."""
    cases = list(product(scenarios, [NO_BATTERY, *batteries]))
    replays = (delayed(_bill)(scenarios[t], batteries.get(b), policy) for t, b in cases)
    workers = min(jobs or cpu_count(), len(scenarios) * len(batteries))
    bills = {}
    for case, bill in zip(cases, Parallel(workers, return_as="generator")(replays), strict=True):
        bills[case] = bill
        on_replay()
    outcomes = []
    for (tariff, battery), bill in bills.items():
        days, unaided = scenarios[tariff].known_days, bills[tariff, NO_BATTERY]
        capacity_kwh = batteries[battery].capacity_kwh if battery in batteries else 0.0
        price = capacity_kwh * cost_per_kwh
        yearly_saving = _yearly(unaided, days) - _yearly(bill, days)
        outcomes.append(
            Outcome(
                tariff=tariff,
                battery=battery,
                capacity_kwh=capacity_kwh,
                bill=bill.total,
                saving=unaided.total - bill.total,
                yearly_saving=yearly_saving,
                yearly_cost=_yearly(bill, days) + price / life_years,
                payback_years=price / yearly_saving if price and yearly_saving > 0 else None,
            )
        )
    return sorted(outcomes, key=lambda each: (round(each.yearly_cost, 2), each.capacity_kwh))


def _yearly(bill: Bill, days: float) -> float:
    # Even a part of a period pays a whole month's demand charge.
    by_day = bill.energy + bill.fixed + bill.top_up
    return by_day * _YEAR_DAYS / days + bill.demand * 12 / len(bill.periods)


def _bill(scenario: Scenario, battery: Battery | None, policy: PolicyName) -> Bill:
    config = scenario.config.model_copy(update={"battery": battery} if battery else {})
    # The rate at which a device charges can depend on the battery's size.
    scenario = on_configured_device(replace(scenario, config=config))
    return scenario.bill(replay(scenario, policy if battery else PolicyName.NONE).grid_kw)


def write_outcomes(file: TextIO, outcomes: list[Outcome]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(field.name for field in fields(Outcome))
    for tariff, battery, *numbers in (vars(outcome).values() for outcome in outcomes):
        spelled = ("" if number is None else f"{number:z.2f}" for number in numbers)
        writer.writerow([as_cell(tariff), as_cell(battery), *spelled])
