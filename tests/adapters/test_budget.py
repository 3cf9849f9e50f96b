from math import inf

import pytest

from adapters import Capabilities, Command, Control, Mode
from adapters.budget import WriteBudget, is_write
from adapters.inverter import VolatileMemory

NOON_S = 20_270 * 86400 + 43_200


def test_the_count_outlives_a_restart_and_ends_with_the_utc_day():
    memory = VolatileMemory()
    assert [WriteBudget(memory, "mqtt", 2).spend(NOON_S) for _ in range(3)] == [True, True, False]
    budget = WriteBudget(memory, "mqtt", 5)
    assert (budget.left(NOON_S), budget.left(NOON_S + 43_200)) == (3, 5)
    assert WriteBudget(memory, "mqtt", None).left(NOON_S) == inf


@pytest.mark.parametrize(
    ("stored", "left"),
    [
        ('{"version": 1, "values": {"day": 20270, "used": 4}}', 1),
        ('{"version": 1, "values": {"day": 20270, "used": null}}', 5),
        ("\x00garbled", 5),
    ],
)
def test_a_released_record_counts_and_a_damaged_one_blocks_nothing(stored, left):
    (memory := VolatileMemory()).put("evcc.writes", stored)
    assert WriteBudget(memory, "evcc", 5).left(NOON_S) == left


@pytest.mark.parametrize(
    ("last", "then", "control", "writes"),
    [
        ((Mode.HOLD, 0), (Mode.RELEASE, 0), Control.WATTS, False),
        ((Mode.RELEASE, 0), (Mode.HOLD, 0), Control.WATTS, True),
        ((Mode.CHARGE, 1), (Mode.CHARGE, 2), Control.WATTS, True),
        ((Mode.CHARGE, 1), (Mode.CHARGE, 2), Control.MODES, False),
        ((Mode.SELF_CONSUME, 1), (Mode.SELF_CONSUME, 2), Control.WATTS, False),
    ],
)
def test_a_write_is_a_change_that_the_device_is_told_of(last, then, control, writes):
    commands = (Command(*each, 0, "") for each in (last, then))
    assert is_write(*commands, Capabilities(control=control)) == writes
