"""Any battery that evcc controls, by its modes.

A request lapses after a minute, and reaches the battery on evcc's next loop.
"""

from math import inf

from adapters.budget import WriteBudget
from adapters.evcc.api import Api
from adapters.evcc.options import EvccKeys, EvccOptions
from adapters.evcc.state import NO_MODE, EvccState, mode_name
from adapters.guards import vetted
from adapters.inverter import Capabilities, Command, Context, Control, DeviceReading, Mode
from adapters.options import read_options

_MODES = {
    Mode.CHARGE: "charge",
    Mode.HOLD: "hold",
    Mode.DISCHARGE: "normal",  # the nearest that it has
    Mode.SELF_CONSUME: "normal",
}
_LAPSE_S, _RENEW_S = 60.0, 15.0
_LOOPS_TO_APPLY = 2.5  # one loop may fail, and another take long


class Evcc:
    """The `evcc` adapter, which asks evcc for an external battery mode and renews it."""

    signals = frozenset({"load", "solar", "grid", "battery", "soc"})
    longest_tick_s = _LAPSE_S / 2  # so that a request outlives one lost tick

    def __init__(self, context: Context) -> None:
        self._context = context
        self._options = options = read_options(EvccOptions, context)
        self.capabilities, self._api = self.capabilities_for(context), Api(options, context.now_s)
        self.slowest_send_s = 2 * options.timeout_s
        self.budget = WriteBudget(context.memory, "evcc", options.writes_per_day)
        self._wanted, self._released = NO_MODE, False
        self._counted = NO_MODE  # a change that is in the budget, and not yet seen at the battery
        self._renewed_s, self._waiting_since_s = -inf, inf

    @staticmethod
    def capabilities_for(context: Context) -> Capabilities:
        options = read_options(EvccKeys, context)
        return Capabilities(
            control=Control.MODES,
            grid_charge_kw=options.grid_charge_kw or context.battery.max_charge_kw,
            hold_stores_solar=options.hold_stores_solar,
            dwell_s=max(options.dwell_s, options.loop_s),  # a briefer request may never be seen
            writes_per_day=options.writes_per_day,
            lag_s=options.loop_s,
        )

    def send(self, command: Command) -> None:
        mode = vetted(command, self._context).mode
        if mode is Mode.RELEASE:
            self._release()
        elif mode is Mode.CHARGE and not self._context.allow_grid_charge:
            self._keep(_MODES[Mode.HOLD if self._options.hold_stores_solar else Mode.SELF_CONSUME])
        else:
            self._keep(_MODES[mode])

    def read(self) -> DeviceReading:
        return self._state().reading

    def close(self) -> None:
        self._api.close()

    def _keep(self, wanted: str) -> None:
        state, now_s, same = self._state(), self._context.now_s(), wanted == self._wanted
        if not state.takes:
            raise self._api.error("has no battery that it can control; see its battery's template")
        if wanted not in state.takes:  # evcc would quietly use another
            self._release()
            raise self._api.error(f"has no battery that takes the mode {wanted}")
        self._count(wanted, state, now_s)
        if state.applied == wanted:
            self._waiting_since_s = inf
        elif not same or self._waiting_since_s > now_s or now_s - self._renewed_s > _LAPSE_S:
            self._waiting_since_s = now_s
        self._wanted, self._released = wanted, False
        if not same or state.requested != wanted or not 0 <= now_s - self._renewed_s < _RENEW_S:
            self._request("POST", f"/api/batterymode/{wanted}", wanted)
            self._renewed_s = now_s
        if now_s - self._waiting_since_s > _LOOPS_TO_APPLY * self._options.loop_s:
            raise self._api.error(f"has the battery at {state.applied}, not {wanted}; see its log")

    def _count(self, wanted: str, state: EvccState, now_s: float) -> None:
        """evcc writes to the inverter only when the mode changes, so a renewal is free."""
        if state.applied == wanted:
            self._counted = NO_MODE
        elif self._counted != wanted:
            if not self.budget.spend(now_s):
                self._release()
                raise self.budget.spent_error()
            self._counted = wanted

    def _release(self) -> None:
        """Once is enough, since no request outlasts a minute or a restart of evcc."""
        self._wanted = NO_MODE
        if not self._released:
            self._request("DELETE", "/api/batterymode", NO_MODE)
            self._released = True

    def _request(self, method: str, path: str, wanted: str) -> None:
        if (kept := mode_name(self._api.call(method, path))) != wanted:
            raise self._api.error(f"kept its request at {kept}, not {wanted}")

    def _state(self) -> EvccState:
        return EvccState.of(self._api.state())
