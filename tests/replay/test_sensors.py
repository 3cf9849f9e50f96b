"""The estimator in the replay's loop."""

from dataclasses import replace

import numpy as np
import pytest

from controller.control.estimation import Estimator
from controller.replay.loop import replay
from controller.replay.names import PolicyName
from tests.support import house, make_scenario

SENSOR = {"topic": "home/power", "unit": "kW"}


def last_evening(**changes):
    home = house(days=30, step_s=900)
    home.values[-90:-88] = np.nan
    return make_scenario(home, start="2025-06-30", control={"interval_s": 30}, **changes)


@pytest.mark.parametrize("mapped", [(), ("grid", "battery"), ("load", "solar")])
def test_sound_sensors_are_never_blamed_and_keep_most_of_the_saving(monkeypatch, mapped):
    estimates, update = [], Estimator.update

    def spy(estimator, now_s, hour, heard, *rest):
        assert heard.keys() == {"soc", *(mapped or ("load", "solar", "grid", "battery"))}
        estimates.append(update(estimator, now_s, hour, heard, *rest))
        return estimates[-1]

    monkeypatch.setattr(Estimator, "update", spy)
    exact = last_evening(telemetry=dict.fromkeys(mapped, SENSOR))
    estimated = replace(exact, is_estimated=True)
    unaided, best, found = (
        exact.bill(replay(*run).grid_kw).total
        for run in ((estimated, PolicyName.NONE), (exact,), (estimated,))
    )
    assert len(estimates) == (96 - 2) * 30
    assert [each.troubles for each in estimates if each.troubles] == []
    assert unaided - found > 0.85 * (unaided - best) > 0
