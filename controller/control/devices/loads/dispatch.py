"""Dispatch the flexible loads at one tick. The battery is then dispatched around their draw.

Each load gets the power that its deadline requires, as far as the fuse allows. Beyond that the
loads follow the schedule, and are curtailed before the battery exceeds its planned discharge or
import exceeds a cap.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf, isnan
from typing import NamedTuple

from controller.control.devices.loads.deadline_load import DeadlineLoad
from controller.control.devices.loads.fuses import Fuses
from controller.control.devices.loads.switching import PowerRange
from controller.control.devices.protocol import Draw, LoadCommand
from controller.control.signals import IDLE_KW, Reading
from controller.planning.loads.needs import DONE_KWH, LEAST_RUN_S, START_KWH
from controller.planning.loads.schedule import FlexibleDraw, Schedule, SessionPlan
from controller.planning.policy import IntervalDemand
from controller.tariff.demand import Charge

_SHORT_KWH = 0.01  # less than this is not worth a warning
_TRIAL_RISE = 1.5  # another trial must offer this multiple of the proven power to be worth a start
_WAKING_SHARE = 0.2  # of `max_kw`, offered to a sleeping load that has no minimum power


@dataclass(frozen=True, kw_only=True)
class Supply:
    """The site's state and limits at one tick, within which the loads are dispatched."""

    reading: Reading
    tick_s: float
    step_end_s: float
    import_limit_kw: float
    battery_in_kw: float  # its charge limit now
    battery_out_kw: float  # its discharge limit now; negative if it charges whatever is commanded
    demands: Mapping[Charge, IntervalDemand]
    schedule: Schedule | None  # if there is one for this step
    row: int  # of that schedule


class _Bid(NamedTuple):
    """The power that one load requests, ignoring the other loads."""

    load: DeadlineLoad
    must_kw: float  # required by its deadline
    wanted_kw: float
    unfused_kw: float  # the request before its fuse's limit
    reason: str
    short_kwh: float
    is_run_planned: bool  # a run is planned for now
    start_kwh: float  # the price of a start
    needs_trial: bool  # this is the last moment to find out whether it is slower than planned


def share_power(
    loads: Iterable[DeadlineLoad], supply: Supply
) -> tuple[Draw, dict[str, LoadCommand]]:
    """The loads' total draw, and each load's command by name."""
    reading, commands, bids, fixed_kw = supply.reading, {}, [], 0.0
    loads = sorted(loads, key=lambda load: load.due_s)
    fuses = Fuses(loads, reading)
    for load in loads:
        name, has_need = load.spec.name, load.left_kwh > DONE_KWH
        load.learn_room(fuses.reach_kw(load))
        if has_need:
            bids.append(_bid(load, supply, fuses.most_kw(load)))
        else:
            _stop(load, reading.time_s)
            commands[name] = LoadCommand(0.0, "ready" if load.need else "nothing is needed")
        if not (has_need and _is_steerable(load)):
            otherwise_kw = load.measured_kw * load.condition.is_over_limit
            fixed_kw += max(_measured_kw(reading, name, otherwise_kw), 0.0)
    allocator = _Allocator(
        supply, fuses, fixed_kw, [bid for bid in bids if _is_steerable(bid.load)]
    )
    commands |= {bid.load.spec.name: allocator.give(bid) for bid in bids}
    for load in loads:
        load.limit_kw = commands[load.spec.name].kw
    return Draw(allocator.now_kw, allocator.rest, fuses.spare_kw), commands


class _Allocator:
    """Allocates the available power among the loads. `fixed_kw` is their uncontrollable draw."""

    def __init__(
        self, supply: Supply, fuses: Fuses, fixed_kw: float, steered: Sequence[_Bid]
    ) -> None:
        self._supply, self._fuses = supply, fuses
        net_kw, must_kw = supply.reading.net_kw + fixed_kw, sum(bid.must_kw for bid in steered)
        due_s = max((bid.load.due_s for bid in steered), default=inf)
        self._room_kw = _room_kw(supply, net_kw, due_s, _planned_help_kw(supply))
        self._spare_kw = self._room_kw - net_kw - must_kw
        self._carried_kw = _room_kw(supply, net_kw, due_s, supply.battery_out_kw) - net_kw - must_kw
        self._extra_kw = _extra_kw(supply, net_kw, sum(bid.wanted_kw for bid in steered))
        self._headroom_kw = supply.import_limit_kw + supply.battery_out_kw - net_kw
        self.now_kw = self._rest_kw = self._least_kw = fixed_kw

    @property
    def rest(self) -> FlexibleDraw:
        return FlexibleDraw(self._rest_kw, self._least_kw, self._room_kw)

    def give(self, bid: _Bid) -> LoadCommand:
        """Allocate to one load. Call in order of deadline, which sets priority on the fuse."""
        load, now_s, condition = bid.load, self._supply.reading.time_s, bid.load.condition
        if not _is_steerable(load):
            return self._offer(bid)
        fuse_kw, headroom_kw = self._fuses.most_kw(load), self._headroom_kw
        whole_kw = load.left_kwh * 3600 / self._supply.tick_s
        liked_kw = max(min(bid.wanted_kw + self._extra_kw, fuse_kw, whole_kw), bid.must_kw)
        self._extra_kw -= liked_kw - bid.wanted_kw
        room_kw = bid.must_kw + max(self._spare_kw, 0.0)
        trial_kw = max(load.min_kw, _TRIAL_RISE * condition.acceptance.proven_kw, IDLE_KW)
        if is_trial := bid.needs_trial and min(room_kw, fuse_kw) >= trial_kw:
            liked_kw = fuse_kw
            if now_s >= load.trial_until_s:
                load.trial_until_s = now_s + LEAST_RUN_S
        granted_kw = min(liked_kw, room_kw)
        granted_kw *= granted_kw > IDLE_KW
        carried_kw, most_kw = bid.must_kw + max(self._carried_kw, 0.0), min(fuse_kw, headroom_kw)
        power = PowerRange(granted_kw, bid.must_kw, carried_kw, max(most_kw, 0.0))
        is_run = bid.is_run_planned or is_trial
        kw = load.switch.kw(now_s, power, load.min_kw, bid.start_kwh, is_run)
        kw = load.pacer.kw(now_s, kw, power, condition.charger, condition.writes_left)
        offered_kw = min(self._fuses.left_kw(load), headroom_kw)
        self._fuses.claim(load, bid.unfused_kw, kw)
        held_kw = min(kw, load.min_kw) if is_run else 0.0
        self._take(bid, min(kw, whole_kw), max(granted_kw, held_kw), held_kw, whole_kw)
        reason = _reason(bid, kw, liked_kw, fuse_kw, headroom_kw)
        if is_trial and kw > bid.wanted_kw:
            reason = "running briefly, to see what it takes"
        limit_kw = condition.acceptance.limit_kw(load.spec, kw, offered_kw)
        return LoadCommand(limit_kw, reason, bid.short_kwh)

    def _offer(self, bid: _Bid) -> LoadCommand:
        """The command for a load that is over its limit or asleep, whose draw counts as fixed."""
        load, acceptance = bid.load, bid.load.condition.acceptance
        if load.condition.is_over_limit:  # keep the limit, to detect when it complies
            kw = max(acceptance.drawn_kw(load.limit_kw), bid.must_kw)
            reason, short_kwh = "it is not following its limit", bid.short_kwh
        else:
            kw = max(bid.must_kw, load.min_kw or _WAKING_SHARE * load.max_kw)
            reason, short_kwh = "it has not started, so it is offered power", load.left_kwh
        drawn_kw = _measured_kw(self._supply.reading, load.spec.name, 0.0)
        most_kw = min(self._fuses.most_kw(load), self._headroom_kw + drawn_kw)
        kw = min(max(kw, load.min_kw), most_kw) if kw and most_kw >= load.min_kw else 0.0
        return LoadCommand(acceptance.limit_kw(load.spec, max(kw, 0.0), kw), reason, short_kwh)

    def _take(
        self, bid: _Bid, drawn_kw: float, granted_kw: float, held_kw: float, whole_kw: float
    ) -> None:
        """Deduct a load's allocation from the power left, and add it to the totals.

        The load may be curtailed down to `held_kw`. `whole_kw` would meet its need in this tick.
        """
        supply = self._supply
        rest_s = max(supply.step_end_s - supply.reading.time_s - supply.tick_s, supply.tick_s)
        left_kw = (whole_kw - drawn_kw) * supply.tick_s / rest_s
        self._spare_kw -= drawn_kw - bid.must_kw
        self._carried_kw -= drawn_kw - bid.must_kw
        self._headroom_kw -= drawn_kw
        rest_kw = max(min(granted_kw, self._headroom_kw + drawn_kw, left_kw), 0.0)
        self.now_kw += _measured_kw(supply.reading, bid.load.spec.name, drawn_kw)
        self._rest_kw += rest_kw
        self._least_kw += min(rest_kw, max(bid.must_kw, held_kw))


def _is_steerable(load: DeadlineLoad) -> bool:
    return not (load.condition.is_over_limit or load.condition.is_asleep)


def _stop(load: DeadlineLoad, now_s: float) -> None:
    nothing, condition = PowerRange(0.0, 0.0, 0.0, 0.0), load.condition
    load.switch.kw(now_s, nothing, load.min_kw, 0.0, scheduled=False)
    load.pacer.kw(now_s, 0.0, nothing, condition.charger, condition.writes_left)


def _measured_kw(reading: Reading, name: str, otherwise_kw: float) -> float:
    kw = reading.flexible_kw.get(name, otherwise_kw)
    return otherwise_kw if isnan(kw) else kw


def _bid(load: DeadlineLoad, supply: Supply, most_kw: float) -> _Bid:
    need, left_kwh, now_s = load.need, load.left_kwh, supply.reading.time_s
    assert need
    tick_h, next_s = supply.tick_s / 3600, now_s + supply.tick_s
    session_plan = supply.schedule.session_plans.get(load.spec.name) if supply.schedule else None
    if session_plan and (
        session_plan.obeys == load.condition.ignores_limit
        or not need.same_session(session_plan.need)
    ):
        session_plan = None
    left_h, acceptance = max(load.due_s - next_s, 0.0) / 3600, load.condition.acceptance
    sure_kwh = load.usual_most_kw * left_h
    short_kwh = left_kwh - load.usual_most_kw * max(need.ready_by_s - now_s, 0.0) / 3600
    if session_plan:
        sure_kwh = min(sure_kwh, session_plan.sure_at(next_s))
        short_kwh = max(short_kwh, min(session_plan.short_kwh, left_kwh))
        wanted_kw, reason = _planned_kw(session_plan, left_kwh, now_s, next_s), "running as planned"
        is_run_planned, start_kwh = bool(session_plan.runs[supply.row]), session_plan.start_kwh
        if wanted_kw > 0 and not is_run_planned:  # the plan has chosen short runs
            start_kwh = 0.0
    else:
        wanted_kw = left_kwh / max((load.due_s - now_s) / 3600, tick_h)
        reason = "no plan yet: running evenly until the deadline"
        is_run_planned, start_kwh = False, START_KWH  # so that it does not start just before a plan
    must_kwh = left_kwh if need.at_once else left_kwh - sure_kwh
    must_kw = min(must_kwh / tick_h, most_kw) if must_kwh > DONE_KWH / 2 else 0.0
    if must_kw:
        reason = "running now, as asked" if need.at_once else "running to meet the deadline"
    is_due = left_kwh >= acceptance.sure_kw * left_h or now_s < load.trial_until_s
    return _Bid(
        load=load,
        must_kw=must_kw,
        wanted_kw=max(min(wanted_kw, most_kw), must_kw),
        unfused_kw=max(wanted_kw, must_kwh / tick_h),
        reason=reason,
        short_kwh=short_kwh * (short_kwh > _SHORT_KWH),
        is_run_planned=is_run_planned,
        start_kwh=start_kwh,
        needs_trial=load.may_be_slow and is_due and session_plan is not None,
    )


def _planned_kw(session_plan: SessionPlan, left_kwh: float, now_s: float, next_s: float) -> float:
    """The scheduled power, scaled by the actual over the planned remaining energy."""
    planned_kwh = session_plan.left_at(now_s)
    if planned_kwh <= DONE_KWH:
        return 0.0
    return left_kwh * (1 - session_plan.left_at(next_s) / planned_kwh) * 3600 / (next_s - now_s)


def _planned_help_kw(supply: Supply) -> float:
    planned_kw = max(-supply.schedule.battery_kw[supply.row], 0.0) if supply.schedule else 0.0
    return min(planned_kw, supply.battery_out_kw)


def _room_kw(supply: Supply, net_kw: float, due_s: float, help_kw: float) -> float:
    """The limit on net load plus flexible loads, while the battery discharges `help_kw`."""
    schedule, room_kw = supply.schedule, supply.import_limit_kw + help_kw
    if schedule is None:
        return room_kw
    open_h = max(due_s - supply.reading.time_s, supply.tick_s) / 3600
    for charge, demand in supply.demands.items():
        if demand.per_kw > 0:
            cap_kw = max(schedule.caps_kw[charge][supply.row], demand.peak_kw)
            # Loads due before the interval ends may use all of its remaining allowance.
            free_kw = (demand.allowance_kw(cap_kw) + help_kw - net_kw) * max(
                demand.hours / open_h, 1
            )
            room_kw = min(room_kw, net_kw + free_kw)
    return float(room_kw)


def _extra_kw(supply: Supply, net_kw: float, wanted_kw: float) -> float:
    """The signed correction to the loads' scheduled power for the forecast error in net load."""
    if (schedule := supply.schedule) is None:
        return 0.0
    extra_kw = 0.0
    if schedule.fills[supply.row] and wanted_kw > IDLE_KW:
        extra_kw = schedule.net_kw[supply.row] - supply.reading.net_kw
    if schedule.takes_sun[supply.row]:
        extra_kw = max(extra_kw, -net_kw - supply.battery_in_kw - wanted_kw)
    return float(extra_kw)


def _reason(bid: _Bid, kw: float, liked_kw: float, fuse_kw: float, headroom_kw: float) -> str:
    if fuse_kw < max(bid.load.min_kw, IDLE_KW) or headroom_kw < liked_kw - IDLE_KW:
        return "held back by the fuse"
    if kw < liked_kw - IDLE_KW and liked_kw >= bid.load.min_kw:
        return "giving way to the home" if kw else "pausing, to give way to the home"
    return bid.reason if kw else "waiting for a better time"
