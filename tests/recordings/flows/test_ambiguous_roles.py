"""Names that could mean two things, and the values that decide between them."""

import pytest

from controller.recordings.hints import UnclearError
from tests.recordings.files import Home, read

H = Home()

# The header, its columns, and the role that each is read as.
RESOLVED = {
    "a grid column that is never negative, beside export": (
        "Grid (kW),Export (kW)",
        [H.bought, H.sold],
        ["import", "export"],
    ),
    "a signed charge with no discharge column": (
        "Grid (kW),Charge (kW),Solar (kW)",
        [H.grid, H.battery, H.solar],
        ["grid", "battery", "solar"],
    ),
    "a signed discharge with no charge column": (
        "Grid (kW),Discharge (kW),Solar (kW)",
        [H.grid, -H.battery, H.solar],
        ["grid", "battery", "solar"],
    ),
    "a load that stops whenever there is export": (
        "Load (kW),Export (kW)",
        [H.bought, H.sold],
        ["import", "export"],
    ),
    "energy beside returned energy": (
        "Energy (kWh),Returned energy (kWh)",
        [H.bought, H.sold],
        ["import", "export"],
    ),
    "import written below zero": (
        "Import (kW),Export (kW)",
        [-H.bought, H.sold],
        ["import", "export"],
    ),
}


@pytest.mark.parametrize("case", RESOLVED)
def test_the_values_give_the_role(tmp_path, case):
    header, columns, roles = RESOLVED[case]
    found = read(tmp_path, H.table(f"time,{header}", *columns))
    assert H.fits(found)
    assert [use.role for use in found.origin.uses] == roles


def test_consumption_that_flows_only_by_day_is_asked_about(tmp_path):
    with pytest.raises(UnclearError, match="flows only by day"):
        read(tmp_path, H.table("time,Consumption (kW)", H.solar))


def test_consumption_is_asked_about_if_no_export_shows_what_it_is(tmp_path):
    header = "time,Consumption (kW),Solar (kW),Export (kW)"
    with pytest.raises(UnclearError, match="could be the load or the import"):
        read(tmp_path, H.table(header, H.load, H.solar / 20, H.sold * 0))
