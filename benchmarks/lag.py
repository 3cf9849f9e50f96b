"""What evcc's lag costs on minute rows, with and without the controller's allowance for it.

python benchmarks/lag.py
"""

from dataclasses import replace
from datetime import date
from unittest.mock import patch

from cases import scenario

from adapters.simulator import Simulator
from controller.replay.device import on_configured_device
from controller.replay.loop import replay
from controller.replay.names import PolicyName
from controller.replay.scenario import Scenario

MONTH = {"start": date(2014, 11, 1), "end": date(2014, 12, 1)}


def bill(case: Scenario, lag_s: float, allowed_s: float) -> float:
    real, told = (replace(case.device, lag_s=each) for each in (lag_s, allowed_s))
    with patch(
        "controller.replay.loop.Simulator",
        lambda context, capabilities: Simulator(context, capabilities=real),
    ):
        return case.bill(replay(replace(case, device=told)).grid_kw).total


if __name__ == "__main__":
    print("| Case | No battery | No lag | Lag, ignored | Lag, allowed for |")
    for name in ("hard/minutes-evening", "hard/minutes-all-hours"):
        case = on_configured_device(scenario(name, simulation=MONTH, inverter={"adapter": "evcc"}))
        lag_s, unaided = case.device.lag_s, case.bill(replay(case, PolicyName.NONE).grid_kw).total
        bills = unaided, bill(case, 0, 0), bill(case, lag_s, 0), bill(case, lag_s, lag_s)
        print(f"| `{name}` |", " | ".join(f"{each:.2f}" for each in bills), "|", flush=True)
