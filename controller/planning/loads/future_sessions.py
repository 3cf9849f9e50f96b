"""Future sessions of flexible loads, as random events in the battery's Bellman recursion.

At fixed steps a session s like a past one may begin, with a probability p(s) from arrival_rates.py.
It needs a cap of at least ẑ(s, e), which a fuller battery lowers, and under a cap z its energy
costs C(s, z). The session is modelled as instantaneous:

    V(z, e) += Σ p(s) · [ min over z' ≥ max(z, ẑ(s, e)) of  C(s, z') + V(z', e)  −  V(z, e) ]

So the plan does not defend a peak that the car will exceed anyway, and keeps energy stored for the
hours at which urgent sessions tend to begin. No state is added.
"""

from dataclasses import dataclass, field

import numpy as np

from controller.arrays import Floats, Ints, Singles
from controller.forecast.chain import Chain
from controller.planning.battery_model import BatteryModel
from controller.planning.horizon import Horizon
from controller.planning.loads.arrival_rates import expected_sessions
from controller.planning.loads.needs import DONE_KWH, EnergyNeed, LoadInputs
from controller.planning.tuning import Tuning
from controller.tariff.calendar import DAY_S
from controller.tariff.demand import Charge

_CAPS = 48
_NEAR_H, _FAR_GAP_H = 30, 8  # arrivals are hourly at first, then this far apart
_WEEK_S = 7 * DAY_S
_LONGEST_S = 2 * DAY_S
_REFILL_H = 6  # the battery is assumed to recharge over this many of a day's cheapest hours


@dataclass(frozen=True)
class SessionArrivals:
    """The sessions on one period's levels of z. The first axis of each table is the session."""

    chances: dict[int, Floats]  # by the step before which they may come
    costs: Floats  # C, by z
    below: Ints  # by e, the level under ẑ
    share: Floats  # by e, the fraction of the way from that level to the next at which ẑ lies

    _rises: dict[int, Singles] = field(default_factory=dict)

    def before(self, step: int, value: Singles, chances: Floats) -> Singles:
        """V by (x, z, e) before a step's arrivals are known. `chances` are the probabilities of x.

        The added cost hardly depends on the latest readings, so it is cached for re-solves.
        """
        if step not in self._rises:
            mean = (chances @ value.reshape(len(value), -1)).reshape(value.shape[1:])
            total = self.costs[:, :, None] + mean
            session, e = np.ogrid[: len(total), : total.shape[2]]
            low, high = total[session, self.below, e], total[session, self.below + 1, e]
            too_low = np.arange(len(mean))[:, None] <= self.below[:, None]
            total = np.where(too_low, (low + self.share * (high - low))[:, None], total)
            rise = np.minimum.accumulate(total[:, ::-1], axis=1)[:, ::-1] - mean
            self._rises[step] = np.einsum("s,sze->ze", self.chances[step], rise).astype(np.float32)
        return value + self._rises[step]


class FutureSessions:
    """Prices the sessions that may come, for each charge and each of its periods."""

    def __init__(
        self,
        loads: tuple[LoadInputs, ...],
        horizon: Horizon,
        chain: Chain,
        battery: BatteryModel,
        tuning: Tuning,
    ) -> None:
        self._horizon, self._battery, self._tuning = horizon, battery, tuning
        self._net_kw = chain.mean_kw
        hours = np.append(np.arange(_NEAR_H), np.arange(_NEAR_H, len(horizon), _FAR_GAP_H))
        marks = np.unique(hours * 3600 // horizon.step_s)
        self._marks = marks[marks < len(horizon)]
        self._sessions: list[tuple[EnergyNeed, float]] = []
        chances = [np.empty((0, len(self._marks)))]
        for load in loads:
            needs, by_step = expected_sessions(load, horizon, tuning)
            self._sessions += [(need, load.max_kw) for need in needs]
            chances.append(np.add.reduceat(by_step, self._marks, axis=1))
        self._chances = np.vstack(chances)
        self._chances /= np.maximum(self._chances.sum(axis=0), 1.0)
        self._refill_kw = self._refill()
        self._priced: dict[Charge, tuple[Floats, Floats, Floats]] = {}

    def on(self, charge: Charge, steps: range, levels_kw: Floats) -> SessionArrivals | None:
        if not self._sessions:
            return None
        if charge not in self._priced:
            weight = self._horizon.demand_weights[charge]
            top_kw = (
                self._net_kw.max() + self._refill_kw.max() + max(kw for _, kw in self._sessions)
            )
            caps_kw = np.linspace(0, max(top_kw, 1.0) * weight.max(), _CAPS)
            priced = [self._price(need, max_kw, weight, caps_kw) for need, max_kw in self._sessions]
            costs, least_kw = map(np.array, zip(*priced, strict=True))
            self._priced[charge] = caps_kw, costs, least_kw
        caps_kw, costs, least_kw = self._priced[charge]
        place = np.interp(least_kw, levels_kw, np.arange(len(levels_kw)))
        below = np.minimum(place.astype(np.int64), len(levels_kw) - 2)
        marks = zip(self._marks.tolist(), self._chances.T, strict=True)
        return SessionArrivals(
            {step: chances for step, chances in marks if step in steps and chances.any()},
            np.array([np.interp(levels_kw, caps_kw, cost) for cost in costs]),
            below,
            place - below,
        )

    def _refill(self) -> Floats:
        """By step, the rough power at which the battery charges for the day's dear hours."""
        horizon, battery = self._horizon, self._battery
        hours, refill_kw = horizon.step_s / 3600, np.zeros(len(horizon))
        kept = battery.round_trip_efficiency
        for start in range(0, len(horizon), DAY_S // horizon.step_s):
            day = slice(start, start + DAY_S // horizon.step_s)
            price, net_kw = horizon.import_price[day], self._net_kw[day]
            cheap = price.argsort(kind="stable")[: round(_REFILL_H / hours)]
            dear_kwh = net_kw.clip(0)[price * kept > price[cheap].mean()].sum() * hours
            wanted_kwh = min(dear_kwh, battery.usable_kwh) / kept
            bought_kwh = max(wanted_kwh + net_kw.clip(max=0).sum() * hours, 0.0)
            refill_kw[start + cheap] = min(
                bought_kwh / _REFILL_H, horizon.limits.grid_charge_kw[start]
            )
        return refill_kw

    def _price(
        self, need: EnergyNeed, max_kw: float, weight: Floats, caps_kw: Floats
    ) -> tuple[Floats, Floats]:
        """C by cap and ẑ by stored energy, if the session recurs at the same time of the week.

        A horizon too short for that uses the same time of day.
        """
        horizon, battery = self._horizon, self._battery
        length_s = 0.0 if need.at_once else min(need.ready_by_s - need.plugged_s, _LONGEST_S)
        length_s = min(max(length_s, 3600 * need.energy_kwh / max_kw), _LONGEST_S)
        fits = len(horizon) * horizon.step_s >= _WEEK_S + _LONGEST_S
        from_s = (need.plugged_s - horizon.start_s) % (_WEEK_S if fits else DAY_S)
        edges_s = horizon.step_s * np.arange(len(horizon) + 1)
        hours = np.diff(edges_s.clip(from_s, from_s + length_s)) / 3600
        steps = np.flatnonzero(hours)
        hours, net_kw, price = hours[steps], self._net_kw[steps], horizon.import_price[steps]
        energy_kwh = min(need.energy_kwh, max_kw * hours.sum())
        most_kw = (caps_kw[:, None] + 1e-6) / np.maximum(weight[steps], 1e-12)
        room_kw = np.minimum(most_kw, horizon.limits.import_limit_kw[steps]) - net_kw

        # Fill the cheapest steps first. Spare sun is there under any cap, and is taken before all.
        sun_kw, order = (-net_kw).clip(0, max_kw), price.argsort()
        free_kw = (room_kw - self._refill_kw[steps]).clip(sun_kw, max_kw) - sun_kw
        bought_kwh = max(energy_kwh - sun_kw @ hours, 0.0)
        filled_kwh = np.minimum((free_kw * hours)[:, order].cumsum(axis=1), bought_kwh)
        rest_price = price.max() + abs(price.max()) * (1 - battery.discharge_efficiency)
        cost = np.diff(filled_kwh, prepend=0.0) @ (price[order] - rest_price)

        unaided_kwh = room_kw.clip(0, max_kw) @ hours
        aided_kwh = (room_kw + horizon.limits.max_discharge_kw[steps]).clip(0, max_kw) @ hours
        usable_kwh = battery.usable_kwh * battery.discharge_efficiency
        help_kwh = np.linspace(0, usable_kwh, self._tuning.charge_levels)
        # A slight slope breaks ties towards the lowest cap.
        slope, wanted_kwh = 1e-9 * caps_kw, min(energy_kwh, aided_kwh[-1]) - DONE_KWH
        least_kw = np.maximum(
            np.interp(
                np.minimum(wanted_kwh - help_kwh, unaided_kwh[-1] - DONE_KWH),
                unaided_kwh + slope,
                caps_kw,
            ),
            np.interp(wanted_kwh, aided_kwh + slope, caps_kw),
        )
        return cost - cost[-1], least_kw
