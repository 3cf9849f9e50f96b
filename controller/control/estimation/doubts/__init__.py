"""Which power sensor is wrong, when each says something possible and they do not balance.

An imbalance alone accuses nobody, since the meter may see a load that no other sensor does. A
sensor is doubted when it also shows a known way of failing: it is stuck, or its sign is reversed.
"""

from math import inf, isnan

from controller.control.estimation.balance import Balance
from controller.control.estimation.charge import Charge
from controller.control.estimation.doubts.battery import BatterySuspect
from controller.control.estimation.doubts.evidence import Doubt, Evidence, Failure, Suspect
from controller.control.estimation.doubts.grid import GridSuspect
from controller.control.estimation.doubts.house import LoadSuspect, SolarSuspect
from controller.control.estimation.witnesses import Witnesses
from controller.control.tracking import ChargeTracker


class Doubts:
    def __init__(
        self, seen: Witnesses, balance: Balance, charge: Charge, progress: ChargeTracker
    ) -> None:
        self._seen, self._balance = seen, balance
        evidence = Evidence(seen, balance)
        # Each is judged by those before it, so the meter comes after all that might belie it.
        self._suspects: dict[str, Suspect] = {
            "battery": BatterySuspect(evidence, charge, progress),
            "load": LoadSuspect(evidence),
            "grid": GridSuspect(evidence),
            "solar": SolarSuspect(evidence),
        }
        self.held: dict[str, Doubt] = {}

    def review(self) -> None:
        """Set aside each sensor that is in doubt."""
        seen = self._seen
        for name, suspect in self._suspects.items():
            if doubt := self.held.get(name):
                if not isnan(seen.traces[name].value) and suspect.is_cleared(doubt):
                    del self.held[name]
                else:
                    seen.set_aside(name)
        for name, suspect in self._suspects.items():
            trace = seen.traces[name]
            if not isnan(trace.value) and (failure := suspect.failure()):
                self.held[name] = Doubt(failure, seen.now_s, trace.value)
                self._balance.unlearn(trace.changed_s if failure is Failure.STUCK else -inf)
                seen.set_aside(name)

    def suspect_sign(self, name: str, kw: float) -> None:
        """For a value that is impossible, and whose opposite is not. Small ones will follow."""
        self.held.setdefault(name, Doubt(Failure.REVERSED, self._seen.now_s, kw))
