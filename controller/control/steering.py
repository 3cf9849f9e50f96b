"""From a policy for whole steps to the battery power wanted at this moment."""

from collections.abc import Callable, Sequence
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


@dataclass(frozen=True)
class Wish:
    battery_kw: float
    # What another power would cost if it lasted so many hours, in kWh at a usual price.
    cost_kwh: Callable[[float, float], float]
    cap_kw: float | None = None
    at_cap: bool = False

    @classmethod
    def at_most(cls, battery_kw: float) -> "Wish":
        """One that no plan weighs. Falling short of it is the lesser evil."""
        return cls(battery_kw, lambda kw, _: max(battery_kw - kw, 100 * (kw - battery_kw)))


class Steering:
    def __init__(self, tariff: Tariff, jumps: Jumps, misses: Misses, tick_s: float) -> None:
        self._tariff, self._jumps, self._misses, self._tick_s = tariff, jumps, misses, tick_s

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
        now_s, net_kw, timeline, tick_s = (
            reading.time_s,
            reading.net_kw - (shares.now_kw if shares else 0.0),
            policy.timeline,
            self._tick_s,
        )
        step = timeline.step_at(now_s)
        left_s = max(timeline.step_s - (now_s - timeline.start_s) % timeline.step_s, tick_s)
        _, cell = self._tariff.calendar.locate(now_s)
        demands = {m.charge: m.demand(now_s, cell, tick_s) for m in meters}
        closing_s = [3600 * demand.hours for demand in demands.values() if demand.per_kw > 0]
        # An interval that closes before the step does is decided by the load that comes first.
        ahead_s = min([left_s, *closing_s])
        move_s = max(min(_MOVE_S, _MOVE_SHARE * ahead_s), tick_s)
        futures = self._jumps.ahead(net_kw, (ahead_s if ahead_s > move_s else left_s) - move_s)
        mean_kw = net_kw + (futures.mean_kw - net_kw) * (1 - move_s / left_s)
        step_load_kw, step_solar_kw = (
            kw if isnan(past_kw) else past_kw + (kw - past_kw) * left_s / timeline.step_s
            for past_kw, kw in zip(
                so_far_kw, (mean_kw + reading.solar_kw, reading.solar_kw), strict=True
            )
        )
        if shares:
            futures = futures.through(shares.rest.on)
            mean_kw = reading.net_kw + (futures.mean_kw - reading.net_kw) * (1 - move_s / left_s)
        import_price, export_price = self._tariff.prices(
            cell, *timeline.spot_prices[:, step].tolist()
        )
        import_tier, export_tier = timeline.tier_prices[:, step].tolist()
        question = Question(
            step=step,
            hours=left_s / 3600,
            stored_kwh=policy.plant.capacity_kwh * reading.soc_percent / 100,
            net_kw=reading.net_kw,
            solar_kw=reading.solar_kw,
            futures=futures,
            step_net_kw=step_load_kw - step_solar_kw,
            import_price=float(import_price) + import_tier,
            export_price=float(export_price) + export_tier,
            demands=demands,
            step_load_kw=step_load_kw,
            miss=self._misses.after(net_kw),
        )
        weighing = Weighing(policy, question)
        battery_kw, steady_kw = weighing.best_kw(move_s / 3600)
        caps_kw = weighing.caps_kw(mean_kw + steady_kw)
        spare_kw = question.miss.kwh / question.hours + 1e-6
        binding_kw = [
            cap_kw
            for charge, cap_kw in caps_kw.items()
            if mean_kw + steady_kw + spare_kw > demands[charge].allowance_kw(cap_kw)
        ]
        cap_kw = next(iter([*binding_kw, *caps_kw.values()]), None)
        return Wish(battery_kw, weighing.cost_kwh, cap_kw, bool(binding_kw))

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
