"""Solves that fail, hang or go mad, in a daemon on a clock moved by hand."""

import threading

import numpy as np
import pytest

from adapters import Mode
from controller.daemon.jobs import background
from controller.planning.planner import Planner
from controller.planning.policy import ActionValues
from tests.daemon.rig import BATTERY


@pytest.mark.parametrize("slow", [False, True])
def test_a_failed_or_slow_solve_keeps_the_plan_then_self_consumes(running, monkeypatch, slow):
    finish = threading.Event()

    def broken(*_):
        finish.wait(None if slow else 0)
        raise ArithmeticError("no solution")

    with running("2025-07-01T09:00") as (live, _), monkeypatch.context() as patch:
        patch.setattr(Planner, "plan", broken)
        patch.setattr(background, "SLOW_S", 0.0)
        kept = live(300, wait=not slow)
        assert ("too long" if slow else "no solution") in kept.faults["planner"]
        assert "no plan" not in kept.decision.command.reason
        command = live(70, wait=not slow).decision.command
        assert command.mode is Mode.SELF_CONSUME
        assert command.reason == "no plan yet: supplying the home"
        finish.set()
        patch.undo()
        again = live(3)
        assert again.outlook
        assert "planner" not in again.faults


@pytest.mark.parametrize("wish_kw", [1e9, -1e9, np.nan])
def test_a_planner_gone_mad_gets_no_unsafe_command_out(running, monkeypatch, wish_kw):
    with running("2025-07-01T09:00", battery=BATTERY) as (live, _):
        monkeypatch.setattr(ActionValues, "best_kw", lambda *_: (wish_kw, wish_kw))
        assert -2 <= live(1).decision.command.battery_kw <= 0
