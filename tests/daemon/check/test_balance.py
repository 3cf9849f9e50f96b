import pytest

from controller.daemon.check.balance import POWERS, diagnose
from tests.support import make_config

BATTERY = make_config().battery
HOME = {"load": 3.1, "solar": 1.3, "battery": -1.1, "grid": 0.72}
WATTS = dict.fromkeys(POWERS, "W")


def problems(kw, units=WATTS):
    return diagnose(kw, units, BATTERY).problems


def test_a_home_that_balances_passes_and_says_what_is_untested():
    assert problems(HOME) == []
    night = diagnose({"load": 1, "solar": -0.01, "battery": 0, "grid": 1}, WATTS, BATTERY)
    assert (night.problems, [note.split()[0] for note in night.notes]) == ([], ["solar", "battery"])
    assert diagnose({"load": 1}, WATTS, BATTERY).imbalance_kw is None


@pytest.mark.parametrize("name", POWERS)
@pytest.mark.parametrize(("factor", "advice"), [(-1, "sign looks"), (1e-3, "unit looks like kW")])
def test_one_wrong_signal_is_named_alone(name, factor, advice):
    (problem,) = problems(HOME | {name: HOME[name] * factor})
    assert problem.startswith(f"{name}: its {advice}")


def test_watts_read_as_kilowatts_are_named_even_when_possible():
    kw = {"load": 0.56, "solar": 0, "battery": -0.5, "grid": 60}
    assert problems(kw, WATTS | {"grid": "kW"}) == ["grid: its unit looks like W, not kW"]


def test_one_wrong_unit_on_every_signal_is_found_though_it_balances():
    found = problems({name: kw / 1000 for name, kw in HOME.items()})
    assert found == [f"{name}: its unit looks like kW, not W" for name in POWERS]


def test_two_explanations_are_both_given():
    found = problems({"load": 2, "solar": 2, "battery": 1.5, "grid": -1.5})
    assert "does not balance" in found[0]
    assert [guess.split(": ")[1] for guess in found[1:]] == ["battery", "grid"]


def test_what_a_missing_signal_would_have_to_be_is_tested():
    assert "grid: its sign" in problems({"load": 4, "solar": 0, "grid": -4})[0]
    assert "battery: its sign" in problems({"solar": 0, "battery": 2, "grid": 0})[0]
