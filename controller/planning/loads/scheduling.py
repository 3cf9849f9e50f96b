"""Choose the open sessions' energy, the battery's part and the caps together.

A linear program runs on the mean forecast from now to the last deadline:

    least  Σ energy cost + fees of the peaks that are settled by then + W(z, e)

W is the stochastic plan's own value at that deadline. It prices the charge that is left, and a
higher peak by all that the rest of the period may bring, later sessions included. Each load's
starts are then priced, by `commitment`.
"""

from dataclasses import dataclass
from math import ceil, isnan

import numpy as np

from controller.arrays import Flags, Floats, Ints
from controller.forecast.chain import Chain
from controller.planning.inputs import PlanningInputs
from controller.planning.linear_program import LinearProgram
from controller.planning.loads.commitment import RelaxedLoad, count_starts, propose_runs
from controller.planning.loads.needs import DONE_KWH, START_KWH, LoadInputs
from controller.planning.loads.schedule import Schedule, SessionPlan
from controller.planning.policy import Policy
from controller.planning.power_flows import PowerFlows, PowerVariable, add_flows
from controller.planning.value_function import PeakPeriod
from controller.tariff.demand import Charge

_AHEAD_S = 48 * 3600
_SURE_SHARE = 0.95  # the quantile of the home's load for which room is left under the fuse
# In usual prices. A missing kWh outweighs any peak, and so does an hour's delay in a hurry.
_PEAK_OVER, _HURRY, _SHORT = 1e3, 1e4, 1e6
_TIME_LIMIT_S = 20.0
_NEAR_KW = 1e-3
_BUFFER_SHARES = (
    np.inf,
    0.9,
    0.4,
)  # of the battery, by which runs may lead or lag the relaxed plan


@dataclass(frozen=True)
class _OpenSession:
    """One load's open session, and its variables in the program."""

    load: LoadInputs
    times_s: Floats  # the edges of the steps, stopping at the deadline, and then the deadline
    sure_kw: Floats  # between those
    has_no_slack: bool
    flow: PowerVariable
    start_price: float


def steps_ahead(policy: Policy, inputs: PlanningInputs) -> int:
    """From the open step through the last in which an open session may draw."""
    horizon, now_s = policy.horizon, inputs.now_s
    end_s = max(_end_s(load, now_s) for load in inputs.loads if load.is_open)
    end = ceil((min(end_s, now_s + _AHEAD_S) - horizon.start_s) / horizon.step_s)
    return min(end, policy.steps) - horizon.step_at(now_s)


def make_schedule(policy: Policy, chain: Chain, inputs: PlanningInputs) -> Schedule:
    """`chain` is the home's own, over `steps_ahead`. `policy` must leave open sessions out."""
    horizon, battery, program = policy.horizon, policy.battery, LinearProgram()
    first = horizon.step_at(inputs.now_s)
    span = slice(first, first + len(chain.net_kw))
    edges_s = horizon.start_s + horizon.step_s * np.arange(span.start, span.stop + 1.0)
    edges_s[0] = inputs.now_s
    hours, net_kw = np.diff(edges_s) / 3600, chain.mean_kw
    import_price = horizon.import_price[span]
    export_price = np.minimum(horizon.export_price[span], import_price)  # or it would do both
    sessions = _add_sessions(program, policy, chain, inputs, edges_s)
    start_kwh = min(inputs.battery.stored_kwh, battery.capacity_kwh)
    start_kwh = battery.min_kwh if isnan(start_kwh) else start_kwh
    flows = add_flows(
        program,
        battery,
        horizon,
        np.arange(span.start, span.stop),
        hours=hours,
        start_kwh=start_kwh,
        net_kw=net_kw,
        solar_kw=chain.mean_solar_kw,
        export_price=export_price,
        loads=[session.flow for session in sessions],
    )
    peaks = _add_peaks(program, policy, chain, span, flows)
    values, _ = program.minimise(_TIME_LIMIT_S)
    runs = {}
    for session in sessions:
        _, most_kw = _caps_kw(policy, span, peaks, values)
        values, runs[session.load.name] = _commit(
            program, policy, session, flows, values, hours, most_kw
        )

    caps_kw, most_kw = _caps_kw(policy, span, peaks, values)
    battery_kw = values[flows.charge.kw] - values[flows.discharge.kw]
    grid_kw = values[flows.bought.kw] - values[flows.sold.kw]
    loads_kw = {s.load.name: values[s.flow.kw].clip(0) for s in sessions}
    session_plans, least_kw = {}, np.zeros(len(hours))
    for session in sessions:
        name = session.load.name
        each = session_plans[name] = _session_plan(
            session, values, hours, runs[name], horizon.usual_price
        )
        must_kw = (each.left_kwh[:-2] - each.sure_kwh[1:-1]) / hours
        must_kw = np.maximum(must_kw, session.load.min_kw * each.runs)
        least_kw += loads_kw[name] if each.has_no_slack else must_kw.clip(0, loads_kw[name])
    buying = (grid_kw > _NEAR_KW) & (sum(loads_kw.values()) > _NEAR_KW)
    return Schedule(
        first=first,
        edges_s=edges_s,
        session_plans=session_plans,
        loads_kw=loads_kw,
        least_kw=least_kw,
        net_kw=net_kw,
        battery_kw=battery_kw,
        stored_kwh=np.append(start_kwh, values[flows.stored_kwh]),
        caps_kw=caps_kw,
        room_kw=most_kw - battery_kw.clip(max=0),
        fills=(grid_kw > most_kw - _NEAR_KW) | (abs(grid_kw) < _NEAR_KW),
        takes_sun=export_price <= np.where(buying, import_price, export_price.min()).max(),
    )


def _caps_kw(
    policy: Policy, span: slice, peaks: list[tuple[PeakPeriod, Ints, Ints]], values: Floats
) -> tuple[dict[Charge, Floats], Floats]:
    """By step: each charge's cap, and the most import that they and the import limit allow."""
    steps, weights = span.stop - span.start, policy.horizon.demand_weights
    caps_kw = {charge: np.full(steps, np.inf) for charge in weights}
    most_kw = np.full(steps, policy.horizon.limits.import_limit_kw[span])
    for period, rows, peak in peaks:
        assert period.charge
        caps_kw[period.charge][rows] = values[peak]
        most_kw[rows] = np.minimum(most_kw[rows], values[peak] / weights[period.charge][span][rows])
    return caps_kw, most_kw


def _commit(
    program: LinearProgram,
    policy: Policy,
    session: _OpenSession,
    flows: PowerFlows,
    values: Floats,
    hours: Floats,
    most_import_kw: Floats,
) -> tuple[Floats, Flags]:
    """The solution with a session held to the runs that cost least, starts included, and those."""
    load, battery, drawn, start_price = (
        session.load,
        policy.battery,
        session.flow,
        session.start_price,
    )
    open_h, drawn_kw = np.diff(session.times_s)[:-1] / 3600, values[drawn.kw].clip(0)
    spare_kw = (most_import_kw - values[flows.bought.kw]).clip(0, load.max_kw)
    relaxed = RelaxedLoad(
        hours=open_h,
        drawn_kwh=drawn_kw * hours,
        least_kwh=load.min_kw * open_h,
        most_kwh=drawn.most_kw * hours,
        free_kwh=(drawn_kw + spare_kw) * hours,
        reduced_cost=program.reduced_costs(drawn.kw) / hours,
        is_running=load.is_running,
        may_be_slow=max(drawn_kw.max(), load.min_kw) > load.sure_kw,
    )
    if (
        session.has_no_slack
        or not (load.min_kw and start_price)
        or relaxed.starts <= (not relaxed.is_running)
    ):
        return values, relaxed.runs
    relaxed_cost, stored_kwh = program.cost, values[flows.stored_kwh]
    loss_price = policy.horizon.usual_price * (1 - battery.round_trip_efficiency)
    lag_kwh = relaxed.most_lag_kwh if np.isfinite(most_import_kw).any() else np.inf
    best_cost, best_runs = relaxed_cost + start_price * relaxed.starts, relaxed.runs
    best_bounds_kw = 0 * hours, drawn.most_kw
    for share in _BUFFER_SHARES:
        runs = propose_runs(
            relaxed,
            start_price,
            loss_price + battery.wear_cost_per_kwh,
            ahead_kwh=share * (stored_kwh - battery.min_kwh).clip(DONE_KWH),
            behind_kwh=np.minimum(
                share * (battery.capacity_kwh - stored_kwh).clip(DONE_KWH), lag_kwh
            ),
        )
        goes_on = np.arange(len(runs)) < np.flatnonzero(runs).max(initial=0)  # the last ends early
        bounds_kw = (
            np.minimum(relaxed.least_kwh / hours, drawn.most_kw) * runs * goes_on,
            drawn.most_kw * runs,
        )
        if program.minimise_within(drawn.kw, *bounds_kw) is None:
            continue
        if (
            cost := program.cost + start_price * count_starts(runs, relaxed.is_running)
        ) < best_cost:
            best_cost, best_runs, best_bounds_kw = cost, runs, bounds_kw
        if program.cost - relaxed_cost < start_price:  # so more starts could not pay
            break
    best = program.minimise_within(drawn.kw, *best_bounds_kw)
    return (values, relaxed.runs) if best is None else (best, best_runs)


def _end_s(load: LoadInputs, now_s: float) -> float:
    """The deadline, or else the end of a run that begins now and has no regard for one."""
    assert load.need
    if load.fixed_kw is None and not load.need.at_once and now_s < load.due_s:
        return load.due_s
    return max(now_s + max(3600 * load.left_kwh / load.max_kw, 1.0), load.due_s)


def _add_sessions(
    program: LinearProgram, policy: Policy, chain: Chain, inputs: PlanningInputs, edges_s: Floats
) -> list[_OpenSession]:
    now_s, price, tuning = inputs.now_s, policy.horizon.usual_price, policy.tuning
    loads = [load for load in inputs.loads if load.is_open]
    hours, waited_h = np.diff(edges_s) / 3600, (edges_s[:-1] - now_s) / 3600
    first = policy.horizon.step_at(now_s)
    fuse_kw = policy.horizon.limits.import_limit_kw[first : first + len(hours)]
    fuse_kw = np.append(fuse_kw, fuse_kw[-1])
    if np.isfinite(fuse_kw).any():
        high_kw = chain.quantile_kw(_SURE_SHARE)
        fuse_kw -= np.append(high_kw, high_kw.mean())
    # Ties go to hours that set no peak, where a surprise costs nothing, and then to early ones.
    exposed = sum(
        function.weight[first : first + len(hours)] for function in policy.value_functions
    )
    tie_h = waited_h + _AHEAD_S / 3600 * (exposed - np.min(exposed))
    sessions = []
    for load in sorted(loads, key=lambda load: load.due_s):
        assert load.need
        end_s = _end_s(load, now_s)
        times_s = np.append(np.minimum(edges_s, end_s), end_s)
        open_h, sure_kw = np.diff(times_s) / 3600, fuse_kw.clip(0, load.max_kw)
        sure_kwh = float(sure_kw @ open_h)
        has_no_slack = load.need.at_once or load.fixed_kw is not None or now_s >= load.due_s
        has_no_slack |= sure_kwh < load.left_kwh - DONE_KWH
        if has_no_slack:
            top_kw = load.max_kw if load.fixed_kw is None else load.fixed_kw
            most_kw, delay = np.full(len(open_h), top_kw), _HURRY * waited_h
            wanted_kwh = min(load.left_kwh, top_kw * open_h[:-1].sum())
        else:
            most_kw, delay = sure_kw, tuning.early_share * tie_h / tuning.early_h
            # A session that outlasts the program gets its share of the energy within it.
            wanted_kwh = load.left_kwh * float(sure_kw[:-1] @ open_h[:-1]) / sure_kwh
        fuse_kw = fuse_kw - (open_h > 0) * load.left_kwh / open_h.sum()
        most_kw = most_kw[:-1] * open_h[:-1] / hours
        drawn = program.variables(len(hours), cost=price * delay * hours, high=most_kw)
        short = program.variables(1, cost=price * _SHORT)
        program.add(program.require((short, 1), low=wanted_kwh, high=wanted_kwh), drawn, hours)
        start_price = price * START_KWH if load.start_cost is None else load.start_cost
        flow = PowerVariable(drawn, most_kw)
        sessions.append(_OpenSession(load, times_s, sure_kw, has_no_slack, flow, start_price))
    return sessions


def _add_peaks(
    program: LinearProgram, policy: Policy, chain: Chain, span: slice, flows: PowerFlows
) -> list[tuple[PeakPeriod, Ints, Ints]]:
    """For each period with a charge: the rows that count, and the variable for its peak."""
    battery, last, peaks = policy.battery, span.stop - 1, []
    for function in policy.value_functions:
        for period in (
            period for period in function.peak_periods if span.start < period.steps.stop
        ):
            if period.steps.start > last:
                break
            table = period.peak_cost.fees[:, None]
            if last in period.steps:
                table = np.tensordot(chain.chances[-1], function.cost_to_go[last], 1)
                if (
                    function is not policy.value_functions[0]
                ):  # the first function values the energy
                    table = table.mean(axis=1, keepdims=True)
            # A mixture of the table's points, which gives its convex envelope.
            mix = program.variables(table.size, cost=(table - table.min()).ravel())
            program.add(program.constraints(1, low=1, high=1), mix, 1)
            if table.shape[1] > 1:
                levels_kwh = np.linspace(battery.min_kwh, battery.capacity_kwh, table.shape[1])
                left = program.require((flows.stored_kwh[-1:], -1), low=0, high=0)
                program.add(left, mix, np.tile(levels_kwh, len(table)))
            if period.charge:
                steps = np.arange(
                    max(period.steps.start, span.start), min(period.steps.stop, span.stop)
                )
                steps = steps[function.weight[steps] > 0]
                peak = _add_peak(program, period, mix, policy.horizon.usual_price)
                bought = flows.bought.kw[steps - span.start]
                program.require((bought, function.weight[steps]), (peak, -1), high=0)
                peaks.append((period, steps - span.start, peak))
    return peaks


def _add_peak(program: LinearProgram, period: PeakPeriod, mix: Ints, price: float) -> Ints:
    levels_kw = period.peak_cost.levels_kw
    level = np.repeat(np.arange(len(levels_kw)), len(mix) // len(levels_kw))
    peak, over = program.variables(1), program.variables(1, cost=price * _PEAK_OVER)
    program.add(program.require((peak, -1), (over, 1), low=0, high=0), mix, levels_kw[level])
    if period.charge and period.charge.rule.steps:  # no mixture of two steps can be had
        _, step = np.unique(period.peak_cost.fees, return_inverse=True)
        chosen = program.variables(step.max() + 1, high=1, whole=True)
        program.add(program.require((chosen, -1), low=0, high=0)[step[level]], mix, 1)
    return peak


def _session_plan(
    session: _OpenSession, values: Floats, hours: Floats, runs: Flags, price: float
) -> SessionPlan:
    load, times_s = session.load, session.times_s
    assert load.need
    left_kwh = load.left_kwh - np.append(0.0, values[session.flow.kw] * hours).cumsum()
    sure_kwh = np.append(session.sure_kw * np.diff(times_s) / 3600, 0.0)[::-1].cumsum()[::-1]
    left_kwh = np.append(left_kwh, left_kwh[-1] * (times_s[-1] == times_s[-2])).clip(0)
    margin_kwh = load.max_kw * max(load.need.ready_by_s - times_s[-1], 0.0) / 3600
    short_kwh = max(float(np.interp(load.need.ready_by_s, times_s, left_kwh) - margin_kwh), 0.0)
    return SessionPlan(
        need=load.need,
        times_s=times_s,
        left_kwh=left_kwh,
        sure_kwh=sure_kwh,
        short_kwh=short_kwh,
        has_no_slack=session.has_no_slack,
        obeys=load.fixed_kw is None,
        max_kw=load.max_kw,
        due_s=load.due_s,
        runs=runs,
        start_kwh=session.start_price / price,
    )
