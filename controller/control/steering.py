"""From a policy for whole steps to the battery power wanted at this moment."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isnan

from controller.control.meter import DemandMeter
from controller.control.misses import Misses
from controller.control.sharing import Shares
from controller.control.signals import Reading
from controller.forecast.jumps import Jumps
from controller.planning.policy import Policy, Question, Weighing
from controller.tariff.tariff import Tariff

_MOVE_S = 60.0  # a move is weighed as if it lasted this long, which keeps it from chattering
_MOVE_SHARE = 0.25  # but for no more than this of the time that is left
_MOVED_PERCENT = 1.0  # of the charge; a third of the way between two of the plan's levels


@dataclass(slots=True)
class Wish:
    battery_kw: float
    weighing: Weighing | None = None
    cap_kw: float | None = None
    at_cap: bool = False

    def cost_kwh(self, kw: float, hours: float) -> float:
        """What another power would cost if it lasted so long, in kWh at a usual price.

        Where no plan weighs it, falling short of the wish is the lesser evil.
        """
        if self.weighing:
            return self.weighing.cost_kwh(kw, hours)
        return max(self.battery_kw - kw, 100 * (kw - self.battery_kw))


@dataclass(slots=True)
class _Standing:
    """Outside a demand window, a wish to rest, follow the load or charge from the grid lasts."""

    policy: Policy
    from_s: float
    until_s: float
    soc_percent: float
    importing: bool
    battery_kw: float | None  # None to follow the load


class Steering:
    """`paced` says that every wish will be asked what other powers would cost."""

    def __init__(
        self, tariff: Tariff, jumps: Jumps, misses: Misses, tick_s: float, paced: bool
    ) -> None:
        self._tariff, self._jumps, self._misses, self._tick_s = tariff, jumps, misses, tick_s
        self._paced, self._grain_s = paced, 60 * tariff.grain_minutes
        self._standing: _Standing | None = None

    def standing(self, policy: Policy, reading: Reading) -> Wish | None:
        """The last wish, unless something has changed enough to weigh it again."""
        last, net_kw = self._standing, reading.net_kw
        if not (
            last
            and last.policy is policy
            and last.from_s <= reading.time_s < last.until_s
            and last.importing == (net_kw > 0)
            and abs(reading.soc_percent - last.soc_percent) < _MOVED_PERCENT
        ):
            return None
        self._misses.act_on(net_kw)
        return Wish(-net_kw if last.battery_kw is None else last.battery_kw)

    def wish(
        self,
        policy: Policy,
        reading: Reading,
        meters: Sequence[DemandMeter],
        so_far_kw: tuple[float, float],
        shares: Shares | None = None,
    ) -> Wish:
        """`so_far_kw` are the mean load and solar in the open step, or NaN.

        `reading` includes the flexible loads' `shares`. The models know only the home's own load.
        """
        now_s, whole_kw, solar_kw = reading.time_s, reading.net_kw, reading.solar_kw
        net_kw = whole_kw - shares.now_kw if shares else whole_kw
        timeline, tick_s, calendar = policy.timeline, self._tick_s, self._tariff.calendar
        step, step_s = timeline.step_at(now_s), timeline.step_s
        left_s = max(step_s - (now_s - timeline.start_s) % step_s, tick_s)
        _, cell = calendar.locate(now_s)
        demands = {m.charge: m.demand(now_s, cell, tick_s) for m in meters}
        closing_s = [3600 * demand.hours for demand in demands.values() if demand.per_kw > 0]
        # An interval that closes before the step does is decided by the load that comes first.
        ahead_s = min([left_s, *closing_s])
        move_s = max(min(_MOVE_S, _MOVE_SHARE * ahead_s), tick_s)
        futures = self._jumps.ahead(net_kw, (ahead_s if ahead_s > move_s else left_s) - move_s)
        mean_kw = net_kw + (futures.mean_kw - net_kw) * (1 - move_s / left_s)
        step_load_kw = _whole_step_kw(so_far_kw[0], mean_kw + solar_kw, left_s / step_s)
        step_solar_kw = _whole_step_kw(so_far_kw[1], solar_kw, left_s / step_s)
        if shares:
            futures = futures.through(shares.rest.on)
            mean_kw = whole_kw + (futures.mean_kw - whole_kw) * (1 - move_s / left_s)
        import_price, export_price = self._tariff.prices(
            cell, *timeline.spot_prices[:, step].tolist()
        )
        import_tier, export_tier = timeline.tier_prices[:, step].tolist()
        self._misses.act_on(net_kw)
        question = Question(
            step=step,
            hours=left_s / 3600,
            stored_kwh=policy.plant.capacity_kwh * reading.soc_percent / 100,
            net_kw=whole_kw,
            solar_kw=solar_kw,
            futures=futures,
            step_net_kw=step_load_kw - step_solar_kw,
            import_price=float(import_price) + import_tier,
            export_price=float(export_price) + export_tier,
            demands=demands,
            step_load_kw=step_load_kw,
            miss=self._misses.expected,
        )
        weighing = Weighing(policy, question)
        battery_kw, steady_kw = weighing.best_kw(move_s / 3600)
        self._standing = None
        follows, from_grid = battery_kw == -net_kw != 0, battery_kw > 0 and net_kw > 0
        if (follows or from_grid or not battery_kw) and not (closing_s or self._paced or shares):
            until_s = min(now_s + left_s, calendar.floor_s(now_s, self._grain_s) + self._grain_s)
            kw = None if follows else battery_kw
            self._standing = _Standing(policy, now_s, until_s, reading.soc_percent, net_kw > 0, kw)
        return Wish(battery_kw, weighing, *weighing.cap_kw(mean_kw + steady_kw))

    def free_import_kw(self, reading: Reading, meters: Sequence[DemandMeter]) -> float:
        """The steady import that sets no new peak."""
        _, cell = self._tariff.calendar.locate(reading.time_s)
        demands = {m.charge: m.demand(reading.time_s, cell, self._tick_s) for m in meters}
        return min(
            (
                demand.allowance_kw(max(demand.peak_kw, charge.rule.floor_kw))
                for charge, demand in demands.items()
                if demand.per_kw > 0
            ),
            default=inf,
        )


def _whole_step_kw(so_far_kw: float, rest_kw: float, rest_share: float) -> float:
    return rest_kw if isnan(so_far_kw) else so_far_kw + (rest_kw - so_far_kw) * rest_share
