"""One policy's replay, billed beside the baselines and the bound."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any
from warnings import catch_warnings, filterwarnings

import numpy as np
from joblib import Parallel, cpu_count, delayed

from controller.arrays import Floats
from controller.forecast.profiles import LEARNING_DAYS
from controller.forecast.series import LOAD
from controller.replay.device import device_notes
from controller.replay.loop import Trace, replay
from controller.replay.names import PolicyName
from controller.replay.readiness import Readiness, readiness
from controller.replay.scenario import Scenario
from controller.tariff.bill import Bill, PeriodBill, split_periods
from controller.tariff.calendar import DAY_S

if TYPE_CHECKING:
    from controller.replay.bound import Bound

BOUND = "perfect-foresight"
_LEAST_SAVING = 0.005
_ROWS_FOR_A_PROCESS = 5000  # a shorter replay ends before a worker process has started
_FULL_COVER = 0.9
_FINE_S = 120
# By longest row in seconds: the most saving lost, in %, in benchmarks/coarse_rows.py.
_COARSE_ROW_BIAS = ((600, "5-minute rows", 6), (inf, "rows as long as the demand interval", 14))


@dataclass(frozen=True)
class Study:
    """The traces of one scenario under a policy and the baselines, with their bills."""

    scenario: Scenario
    policy: PolicyName
    traces: dict[str, Trace]  # by policy
    grids_kw: dict[str, Floats]  # by policy, and BOUND if it was asked for
    bound_gap: float = 0.0  # how much lower the true bound may be

    @cached_property
    def bills(self) -> dict[str, Bill]:
        return {name: self.scenario.bill(grid_kw) for name, grid_kw in self.grids_kw.items()}

    @property
    def trace(self) -> Trace:
        return self.traces[self.policy]

    @property
    def bill(self) -> Bill:
        return self.bills[self.policy]

    @cached_property
    def loads(self) -> dict[str, Readiness]:
        return readiness(self.scenario, self.trace)

    def saving(self, name: str) -> float:
        return self.bills[PolicyName.NONE].total - self.bills[name].total

    def share(self, name: str) -> float | None:
        """The part of the perfect-foresight saving that a policy obtains."""
        if BOUND not in self.bills or self.saving(BOUND) < _LEAST_SAVING:
            return None
        return self.saving(name) / self.saving(BOUND)

    def cycles(self, name: str, rows: slice = slice(None)) -> float:
        """Equivalent full cycles: the energy drawn from the cells, divided by the capacity."""
        battery, hours = self.scenario.config.battery, self.scenario.row_s / 3600
        delivered_kwh = float(np.nansum((-self.traces[name].battery_kw[rows]).clip(0))) * hours
        return delivered_kwh / battery.discharge_efficiency / battery.capacity_kwh

    @property
    def notes(self) -> list[str]:
        """What a reader should know before trusting the figures."""
        notes = caveats(self.scenario, self.policy)
        notes += [
            f"{name} was not ready in {load.sessions - load.ready} of {load.sessions} sessions, "
            f"for the import limit or a gap in the data. "
            f"The bill lacks those {load.short_kwh:,.1f} kWh."
            for name, load in self.loads.items()
            if load.short_kwh
        ]
        if topped := sum(period.top_up >= _LEAST_SAVING for period in self.bill.periods):
            notes.append(
                f"The minimum bill adds {self.bill.top_up:,.2f}, in {topped} of "
                f"{len(self.bill.periods)} periods. Using less would save nothing in those."
            )
        if self.bound_gap:
            notes.append(
                "The search for the perfect-foresight bill ran out of time. The true one may be "
                f"up to {self.bound_gap:,.2f} lower, and the share with it."
            )
        return notes

    def summary(self) -> dict[str, Any]:
        """The object that `simulate --json` prints."""
        return {
            "policy": self.policy,
            "currency": self.scenario.config.site.currency,
            "bill": {**_totals(self.bill), "periods": [_period(p) for p in self.bill.periods]},
            "saving": self.saving(self.policy),
            "share": self.share(self.policy),
            "cycles": self.cycles(self.policy),
            "bound_gap": self.bound_gap if BOUND in self.bills else None,
            "yardsticks": {n: _totals(b) for n, b in self.bills.items() if n != self.policy},
            "flexible": {name: vars(load) for name, load in self.loads.items()},
            "notes": self.notes,
        }


def study(
    scenario: Scenario,
    policy: PolicyName,
    *,
    bound: bool = False,
    on_rows: Callable[[int], None] = lambda done: None,
    on_bound: Callable[[], None] = lambda: None,
) -> Study:
    """Replay a policy. The bound and the baselines run in parallel, if a core is free."""
    names = [name for name in (PolicyName.NONE, PolicyName.SELF_CONSUMPTION) if name != policy]
    # A single job, since a worker's imports take as long as its work.
    job = delayed(_baselines)(scenario, names, bound=bound)
    workers = min(cpu_count(), 2) if len(scenario.times_s) >= _ROWS_FOR_A_PROCESS else 1
    parallel = Parallel(workers, return_as="generator", max_nbytes=None)
    with catch_warnings(), closing(parallel([job])) as results:
        filterwarnings("ignore", module="joblib")  # it warns of a job dropped at Ctrl-C
        trace = replay(scenario, policy, on_rows=on_rows)
        if bound:
            on_bound()
        [(traces, best)] = results
    traces[policy] = trace
    grids_kw = {name: trace.grid_kw for name, trace in traces.items()}
    if best is None:
        return Study(scenario, policy, traces, grids_kw)
    gap = best.gap if best.gap >= _LEAST_SAVING else 0.0
    return Study(scenario, policy, traces, {**grids_kw, BOUND: best.grid_kw}, gap)


def _baselines(
    scenario: Scenario, names: list[PolicyName], *, bound: bool
) -> "tuple[dict[str, Trace], Bound | None]":
    traces: dict[str, Trace] = {name: replay(scenario, name) for name in names}
    if not bound:
        return traces, None
    from controller.replay.bound import perfect_foresight  # the solver is slow to import

    return traces, perfect_foresight(scenario)


def caveats(scenario: Scenario, policy: PolicyName) -> list[str]:
    """What the data lacks, and what was assumed in its place."""
    notes = [*scenario.origin.notes, *(device_notes(scenario) if policy.plans else ())]
    if names := ", ".join(scenario.sessions):
        notes.append(
            f"With no battery, and under the simple rules, each flexible load ({names}) runs at "
            "full power from plug-in."
            + " The saving includes that of scheduling it."
            * policy.plans
        )
    history_days = np.isfinite(scenario.home.values[: scenario.rows.start, LOAD]).sum()
    history_days *= scenario.row_s / DAY_S
    if history_days < LEARNING_DAYS and policy.plans:
        notes.append(
            f"The replay starts with {int(history_days)} days of history, so the controller "
            f"is still learning until it has {LEARNING_DAYS}."
        )
    if gaps := len(scenario.gaps):
        notes.append(
            f"{(~scenario.known).sum()} of {len(scenario.known)} rows, in {gaps} "
            f"gap{'s' * (gaps > 1)}, have no data and are not billed."
        )
    days, _ = scenario.tariff.calendar.locate_all(scenario.times_s[scenario.known])
    billed_days = sum(len(period.days) for period, _ in split_periods(scenario.tariff, days))
    if scenario.tariff.charges and scenario.known_days < _FULL_COVER * billed_days:
        notes.append(
            f"The data covers {scenario.known_days:.0f} of its billing periods' {billed_days} "
            "days, but their demand charges count whole."
        )
    grain_s = max(scenario.row_s, scenario.origin.grain_s)
    interval_s = min((charge.interval_s for charge in scenario.tariff.charges), default=grain_s)
    if grain_s > 1.1 * interval_s:
        notes.append(
            f"Rows of {grain_s / 60:.0f} minutes are longer than the {interval_s // 60}-minute "
            "demand interval, so peaks are understated."
        )
    if scenario.tariff.charges and policy.plans and grain_s > _FINE_S:
        rows, percent = next(found for most_s, *found in _COARSE_ROW_BIAS if grain_s <= most_s)
        notes.append(
            f"Rows of {grain_s / 60:.0f} minutes may flatter the saving: they hide short spikes, "
            "and show the controller each mean as it begins. In a home measured by the minute, "
            f"the saving was up to {percent} % less than on {rows}."
        )
    return notes


def _totals(bill: Bill | PeriodBill) -> dict[str, float]:
    return {item: getattr(bill, item) for item in ("energy", "demand", "fixed", "top_up", "total")}


def _period(period: PeriodBill) -> dict[str, Any]:
    return {
        **vars(period),
        **_totals(period),
        "start": period.start.isoformat(),
        "end": period.end.isoformat(),
        "charges": [vars(item) for item in period.charges],
    }
