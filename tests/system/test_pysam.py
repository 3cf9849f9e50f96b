"""Imported URDB records, billed beside NREL-PySAM's Utilityrate5."""

import json

import numpy as np
import pytest

from controller.tariff.bill import compute_bill
from tests.setup.test_urdb import imported
from tests.setup.urdb_records import write_record
from tests.support import SHARED, at, house, needs_shared

_WHY = "NREL-PySAM is not installed: pip install NREL-PySAM"
utility_rate = pytest.importorskip("PySAM.Utilityrate5", reason=_WHY)
rate_tools = pytest.importorskip("PySAM.UtilityRateTools", reason=_WHY)

# PySAM's year has 365 days, starts on a Monday and has no change of the clock.
TIMES_S = np.arange(at("2018-01-01"), at("2019-01-01"), 3600)
LOAD_KW, SOLAR_KW = house("2018-01-01", days=365, step_s=3600).values.T[:2]
PGE = "residential-pge-e1-tiered"
RECORDS = [
    "commercial-srp-e32-tou",
    "residential-aps-et2-tou",
    "residential-aps-r2-saver-choice-plus",
    "residential-consumers-rsp-sell-rate",
    PGE,
]


def both_bills(path, grid_kw):
    """Ours and theirs, by month."""
    (record,) = (found := json.loads(path.read_text())).get("items", [found])
    model = utility_rate.new()
    model.ElectricityRates.assign(rate_tools.URDBv8_to_ElectricityRates(record))
    model.ElectricityRates.rate_escalation = [0]
    model.Lifetime.assign(
        {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
    )
    model.SystemOutput.assign({"gen": (-grid_kw).clip(0).tolist(), "degradation": [0]})
    model.Load.load = grid_kw.clip(0).tolist()
    model.execute()
    ours = compute_bill(imported(path)[0], TIMES_S, 3600, grid_kw, 0 * grid_kw).periods
    theirs = model.Outputs.year1_monthly_utility_bill_w_sys
    return np.array([period.total for period in ours]), np.array(theirs)


def assert_agree(path, grid_kw):
    ours, theirs = both_bills(path, grid_kw)
    assert np.abs(ours - theirs).sum() < 0.02


@needs_shared
@pytest.mark.parametrize("scale", [0.02, 0.5, 2], ids=["at the minimum", "small", "large"])
@pytest.mark.parametrize("name", RECORDS)
def test_a_public_record(name, scale):
    assert_agree(SHARED / f"data/urdb/{name}.json", scale * LOAD_KW)


@needs_shared
def test_tiers_under_net_metering_while_no_month_has_a_surplus():
    assert_agree(SHARED / f"data/urdb/{PGE}.json", LOAD_KW - 0.5 * SOLAR_KW)


@pytest.mark.parametrize(
    ("dgrules", "prices"),
    [
        ("Net Billing Instantaneous", [(0.1, 0.2), (0.3, 0.6)]),
        ("Net Billing Instantaneous", [(0.2, 0.1), (0.3, 0.25)]),
        ("Net Metering", [(0.1, 0.2), (0.3, 0.4)]),
    ],
)
def test_tiers_by_time_of_use(tmp_path, dgrules, prices):
    structure = [[{"rate": low, "max": 300}, {"rate": high}] for low, high in prices]
    path = write_record(tmp_path / "rate.json", energyratestructure=structure, dgrules=dgrules)
    assert_agree(path, LOAD_KW)
