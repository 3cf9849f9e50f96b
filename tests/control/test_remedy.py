from adapters import Mode
from controller.control.remedy import Remedy


def test_a_command_is_given_again_less_and_less_often_until_a_cure_lasts():
    remedy = Remedy()
    due = [m for m in range(200) if remedy.is_due(60 * m, Mode.CHARGE, not 50 < m < 190, False)]
    assert due == [0, 3, 9, 21, 45, 190, 193, 199]
    assert not remedy.shuns(60 * 199, Mode.HOLD)


def test_a_hold_that_imports_twice_is_given_up_for_a_while():
    remedy, shunned = Remedy(), []
    for minute in range(60):
        remedy.is_due(60 * minute, Mode.HOLD, minute < 4, True)
        shunned += [minute] * remedy.shuns(60 * minute, Mode.HOLD)
    assert shunned == list(range(3, 33))
    assert not remedy.shuns(600, Mode.CHARGE)
