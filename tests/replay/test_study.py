import pytest

from controller.replay.names import PolicyName
from controller.replay.study import caveats
from tests.support import EVENING, house, make_scenario


@pytest.mark.parametrize(
    ("step_s", "demand", "words"),
    [(60, [EVENING], []), (300, [EVENING], ["7 %"]), (1800, [EVENING], ["16 %"]), (1800, [], [])],
)
def test_it_says_how_much_coarse_rows_may_flatter_a_demand_saving(step_s, demand, words):
    scenario = make_scenario(house(days=2, step_s=step_s), tariff={"demand": demand})
    notes = [note for note in caveats(scenario, PolicyName.PEAKHOLD) if "flatter" in note]
    assert [note.partition("up to ")[2].partition(" less")[0] for note in notes] == words
