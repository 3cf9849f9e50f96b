"""What a policy would do if the mean forecast came true. For people to read, not to act on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from controller.arrays import Flags, Floats, Ints
from controller.forecast.jumps import Futures
from controller.planning.plant import least_grid_kw, storing_kw
from controller.planning.policy import Demand, Policy, Question, Weighing
from controller.planning.situation import Situation
from controller.planning.stakes import peak_state_kw

_AHEAD_S = 48 * 3600
_MOST_STEPS = 192


@dataclass(frozen=True)
class Outlook:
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


def look_ahead(policy: Policy, situation: Situation, stored_kwh: float) -> Outlook:
    timeline, chain = policy.timeline, policy.chain
    first, hours = timeline.step_at(situation.now_s), timeline.step_s / 3600
    span = slice(first, min(first + min(_AHEAD_S // timeline.step_s, _MOST_STEPS), policy.steps))
    today = int(timeline.days[first])
    peaks_kw = {c: peak_state_kw(c, peaks, today) for c, peaks in situation.peaks.items()}
    net_kw, solar_kw, moves = chain.mean_kw, chain.mean_solar_kw, []
    steps, schedule = range(span.start, span.stop), policy.schedule
    loads_kw = {
        claim.name: schedule.load_kw(claim.name, steps) if schedule else np.zeros(len(steps))
        for claim in situation.claims
    }
    for step, whole_kw in zip(steps, sum(loads_kw.values(), net_kw[span]), strict=True):
        for lane in policy.lanes:
            leg = lane.leg_at(step)
            if leg.charge and step == leg.steps.start > first:
                peaks_kw[leg.charge] = 0.0
        weights = {charge: float(weight[step]) for charge, weight in timeline.weights.items()}
        question = Question(
            step=step,
            hours=hours,
            stored_kwh=stored_kwh,
            net_kw=whole_kw,
            solar_kw=solar_kw[step],
            futures=Futures.steady(whole_kw),
            step_net_kw=net_kw[step],
            import_price=timeline.import_price[step],
            export_price=timeline.export_price[step],
            demands={c: Demand(peaks_kw[c], 0.0, w, hours, w) for c, w in weights.items()},
        )
        battery_kw, _ = Weighing(policy, question).best_kw(hours)
        grid_kw = max(whole_kw + battery_kw, least_grid_kw(policy.plant, whole_kw, solar_kw[step]))
        stored_kwh += storing_kw(policy.plant, battery_kw) * hours
        peaks_kw = {c: max(peaks_kw[c], weight * grid_kw) for c, weight in weights.items()}
        moves.append((battery_kw, grid_kw, stored_kwh))
    planned = np.array(moves)
    return Outlook(
        times_s=timeline.start_s + timeline.step_s * np.arange(span.start, span.stop),
        net_kw=net_kw[span],
        net_low_kw=chain.quantile_kw(0.1)[span],
        net_high_kw=chain.quantile_kw(0.9)[span],
        battery_kw=planned[:, 0],
        grid_kw=planned[:, 1],
        stored_kwh=planned[:, 2],
        import_price=timeline.import_price[span],
        price_estimated=timeline.estimated[span],
        in_window=np.any([lane.weight[span] > 0 for lane in policy.lanes], axis=0),
        loads_kw=loads_kw,
    )
