import pytest
from numpy.testing import assert_array_equal

from controller.replay import study as module
from controller.replay.names import PolicyName
from controller.replay.study import BOUND, caveats, study
from tests.support import EVENING, house, make_scenario


@pytest.mark.parametrize(
    ("step_s", "demand", "words"),
    [(60, [EVENING], []), (300, [EVENING], ["6 %"]), (1800, [EVENING], ["14 %"]), (1800, [], [])],
)
def test_it_says_how_much_coarse_rows_may_flatter_a_demand_saving(step_s, demand, words):
    scenario = make_scenario(house(days=2, step_s=step_s), tariff={"demand": demand})
    notes = [note for note in caveats(scenario, PolicyName.PEAKHOLD) if "flatter" in note]
    assert [note.partition("up to ")[2].partition(" less")[0] for note in notes] == words


def test_a_second_core_changes_no_result(monkeypatch):
    scenario = make_scenario(house(days=12), "2025-06-10")
    alone = study(scenario, PolicyName.PEAKHOLD, bound=True)
    monkeypatch.setattr(module, "_ROWS_FOR_A_PROCESS", 0)
    monkeypatch.setattr(module, "cpu_count", lambda: 2)
    beside = study(scenario, PolicyName.PEAKHOLD, bound=True)
    assert list(beside.grids_kw) == ["none", "self-consumption", "peakhold", BOUND]
    for name, grid_kw in alone.grids_kw.items():
        assert_array_equal(beside.grids_kw[name], grid_kw)


@pytest.mark.parametrize(("first", "said"), [("2025-06-01T04:00", True), ("2025-06-01", False)])
def test_nearly_a_week_of_history_is_not_called_a_week(first, said):
    notes = caveats(make_scenario(house(first, days=9), "2025-06-08"), PolicyName.PEAKHOLD)
    assert any("starts with 6 days" in note for note in notes) == said
