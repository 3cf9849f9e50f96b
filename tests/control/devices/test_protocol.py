"""A new kind of device needs a class and a line in `KINDS`, and nothing else."""

from dataclasses import replace

import pytest

from controller.control import controller as controller_module
from controller.control.devices import KINDS
from controller.control.devices.protocol import Draw, LoadCommand
from controller.control.signals import Reading, Sample
from controller.control.span import Span
from controller.planning.loads.schedule import FlexibleDraw
from tests.control.test_controller import planned
from tests.support import at

NOW = "2025-07-02T18:00"


class Pump:
    """It runs at 2 kW whenever storage could carry that, and halves the plan's import limit."""

    def __init__(self, context):
        self.calls = []

    def record(self, sample):
        self.calls.append("record")

    def add_to(self, inputs):
        usual = inputs.limits.usual._replace(import_limit_kw=5.0)
        return inputs._replace(limits=replace(inputs.limits, usual=usual))

    def balancing_kw(self, tick):
        return Span(0.0, 0.0)

    def dispatch(self, tick):
        kw = 2.0 * (tick.balancing_kw().low <= -2.0)
        tick.take(Draw(kw, FlexibleDraw(kw, kw, 0.0)), {"pump": LoadCommand(kw, "running")})

    def release(self, reading):
        self.calls.append("release")


@pytest.mark.parametrize("flexible", [[], [{"name": "car", "max_kw": 7}]])
def test_a_new_kind_reaches_the_plan_and_the_battery_balances_its_share(monkeypatch, flexible):
    monkeypatch.setattr(controller_module, "KINDS", [Pump, *KINDS])
    controller = planned(NOW, peak_kw=1.0, flexible=flexible, site={"import_limit_kw": 10})
    assert set(controller.policy.horizon.limits.import_limit_kw) == {5.0}

    full, empty = (controller.decide(Reading(at(NOW), 1.0, 0.0, soc)) for soc in (100, 0))
    assert (full.loads["pump"].kw, empty.loads["pump"].kw) == (2, 0)
    assert full.command.grid_kw == pytest.approx(1.0 + 2.0 + full.command.battery_kw)
    assert full.command.battery_kw < -1.0  # more than the home's own load
    assert full.loads.keys() == {"pump", *(load["name"] for load in flexible)}

    (pump,) = controller.devices(Pump)
    controller.record(Sample(at(NOW), at(NOW) + 5, 1.0, 0.0, 1.0))
    assert controller.decide(Reading(at(NOW) + 5, 1.0, 0.0, 50, outage=True)).loads == {}
    assert pump.calls[-2:] == ["record", "release"]
