"""What each flexible load got in a replay, against what its sessions asked for."""

from dataclasses import dataclass

import numpy as np

from controller.replay.loop import Trace
from controller.replay.scenario import Scenario

_READY_KWH = 0.01


@dataclass(frozen=True)
class Readiness:
    """One load's sessions, how many were ready in time, and its energy in kWh."""

    sessions: int  # whose deadline falls within the replay
    ready: int
    energy_kwh: float
    short_kwh: float


def readiness(scenario: Scenario, trace: Trace) -> dict[str, Readiness]:
    found, times_s = {}, scenario.times_s
    for name, drawn_kw in trace.loads_kw.items():
        drawn_kwh = np.nan_to_num(drawn_kw) * scenario.row_s / 3600
        shorts_kwh = [
            need.energy_kwh
            - float(
                drawn_kwh[slice(*times_s.searchsorted([need.plugged_s, need.ready_by_s]))].sum()
            )
            for need in scenario.sessions[name]
            if times_s[0] < need.ready_by_s <= scenario.end_s
        ]
        missed_kwh = [kwh for kwh in shorts_kwh if kwh > _READY_KWH]
        ready = len(shorts_kwh) - len(missed_kwh)
        found[name] = Readiness(
            sessions=len(shorts_kwh),
            ready=ready,
            energy_kwh=float(drawn_kwh.sum()),
            short_kwh=sum(missed_kwh, 0.0),
        )
    return found
