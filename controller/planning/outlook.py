"""The published plan: what a policy would do if the mean forecast came true. Nothing acts on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from controller.arrays import Flags, Floats, Ints
from controller.forecast.intra_step import LoadScenarios
from controller.planning.battery_model import storing_kw
from controller.planning.inputs import PlanningInputs
from controller.planning.limits import AUTO, MODES, least_grid_kw
from controller.planning.peak_cost import peak_state_kw
from controller.planning.policy import ActionValues, IntervalDemand, Policy, StepState
from controller.planning.requests import OwnerMode

_AHEAD_S = 48 * 3600
_MOST_STEPS = 192


@dataclass(frozen=True)
class Outlook:
    """Arrays by step, for up to two days. Powers are means in kW."""

    times_s: Ints
    net_kw: Floats
    net_low_kw: Floats  # the 10th percentile
    net_high_kw: Floats  # and the 90th
    battery_kw: Floats
    grid_kw: Floats
    stored_kwh: Floats  # at the step's end
    import_price: Floats
    price_estimated: Flags
    in_window: Flags
    loads_kw: Mapping[str, Floats] = field(default_factory=dict)  # `net_kw` leaves them out
    reserve_kwh: Floats | None = None  # where the owner has raised it in some step
    modes: tuple[OwnerMode, ...] | None = None  # where the owner has set one


def look_ahead(policy: Policy, inputs: PlanningInputs) -> Outlook:
    horizon, chain, stored_kwh = policy.horizon, policy.chain, inputs.battery.stored_kwh
    first, hours = horizon.step_at(inputs.now_s), horizon.step_s / 3600
    span = slice(first, min(first + min(_AHEAD_S // horizon.step_s, _MOST_STEPS), policy.steps))
    today = int(horizon.days[first])
    peaks_kw = {c: peak_state_kw(c, peaks, today) for c, peaks in inputs.peaks.items()}
    net_kw, solar_kw, moves = chain.mean_kw, chain.mean_solar_kw, []
    steps, schedule = range(span.start, span.stop), policy.schedule
    loads_kw = {
        load.name: schedule.load_kw(load.name, steps) if schedule else np.zeros(len(steps))
        for load in inputs.loads
    }
    for step, whole_kw in zip(steps, sum(loads_kw.values(), net_kw[span]), strict=True):
        for period in policy.peak_grids_at(step).periods:
            if period.charge and step == period.steps.start > first:
                peaks_kw[period.charge] = 0.0
        weights = {charge: float(weight[step]) for charge, weight in horizon.demand_weights.items()}
        state = StepState(
            step=step,
            hours=hours,
            limits=(limits := horizon.limits_in(step)),
            stored_kwh=stored_kwh,
            net_kw=whole_kw,
            solar_kw=solar_kw[step],
            scenarios=LoadScenarios.steady(whole_kw),
            step_net_kw=net_kw[step],
            import_price=horizon.import_price[step],
            export_price=horizon.export_price[step],
            demands={
                charge: IntervalDemand(
                    peaks_kw[charge], 0.0, per_kw=weight, hours=hours, weight=weight
                )
                for charge, weight in weights.items()
            },
        )
        values = ActionValues(policy, state)
        battery_kw = values.best_kw(hours)[0] if limits.mode == AUTO else values.forced_kw()
        grid_kw = max(whole_kw + battery_kw, least_grid_kw(limits, whole_kw, solar_kw[step]))
        stored_kwh += storing_kw(policy.battery, battery_kw) * hours
        peaks_kw = {c: max(peaks_kw[c], weight * grid_kw) for c, weight in weights.items()}
        moves.append((battery_kw, grid_kw, stored_kwh))
    planned, reserve_kwh = np.array(moves), horizon.limits.reserve_kwh[span]
    modes = horizon.limits.mode[span].astype(int)
    return Outlook(
        times_s=horizon.start_s + horizon.step_s * np.arange(span.start, span.stop),
        net_kw=net_kw[span],
        net_low_kw=chain.quantile_kw(0.1)[span],
        net_high_kw=chain.quantile_kw(0.9)[span],
        battery_kw=planned[:, 0],
        grid_kw=planned[:, 1],
        stored_kwh=planned[:, 2],
        import_price=horizon.import_price[span],
        price_estimated=horizon.estimated[span],
        in_window=np.any([each.weight[span] > 0 for each in policy.value_functions], axis=0),
        loads_kw=loads_kw,
        reserve_kwh=reserve_kwh if (reserve_kwh > inputs.limits.usual.reserve_kwh).any() else None,
        modes=tuple(MODES[mode] for mode in modes) if (modes != AUTO).any() else None,
    )
