import json
import tomllib
from calendar import monthrange
from collections import Counter
from datetime import UTC, datetime
from math import inf

import numpy as np
import pytest

from controller.errors import InputError
from controller.setup.equipment import Equipment
from controller.setup.urdb import import_tariff
from controller.setup.urdb_record import read_record
from controller.setup.writing import Draft
from controller.tariff.bill import compute_bill
from tests.setup.urdb_records import NEVER, write_record
from tests.support import SHARED, at, make_tariff, needs_shared

TIMES_S = np.arange(at("2025-01-01"), at("2026-01-01"), 3600)

NO_EQUIPMENT = Equipment("mqtt", {}, {}, [], [])


def imported(path, export_price=None):
    keys, remarks = import_tariff(read_record(path), lambda: 60, export_price)
    tariff = tomllib.loads(Draft({}, {}, keys, remarks, [], {}, NO_EQUIPMENT).text)["tariff"]
    return make_tariff(**{"demand": [], **tariff}), " ".join(remarks)


def bill_by_the_record(record, grid_kw):
    """A year of imports, billed straight from the schedules."""

    def cost(tiers, amount):
        total = below = 0
        for tier in tiers:
            top = min(amount, tier.get("max", inf))
            total, below = total + (top - below) * (tier.get("rate", 0) + tier.get("adj", 0)), top
        return total

    total, peaks_kw, used = 12 * record.get("fixedchargefirstmeter", 0), {}, Counter()
    for time_s, kw in zip(TIMES_S.tolist(), grid_kw.tolist(), strict=True):
        when = datetime.fromtimestamp(time_s, UTC)
        month, day = when.month - 1, "weekend" if when.weekday() > 4 else "weekday"
        tiers = record["energyratestructure"][record[f"energy{day}schedule"][month][when.hour]]
        total += kw * record.get("fueladjustmentsmonthly", [0] * 12)[month]
        days = monthrange(2025, month + 1)[1] if tiers[0].get("unit") == "kWh daily" else 1
        total += days * (cost(tiers, (used[month] + kw) / days) - cost(tiers, used[month] / days))
        used[month] += kw
        periods = {}
        if "demandratestructure" in record:
            periods["demandratestructure"] = record[f"demand{day}schedule"][month][when.hour]
        if "flatdemandstructure" in record:
            periods["flatdemandstructure"] = record["flatdemandmonths"][month]
        for period in periods.items():
            peaks_kw[month, period] = max(kw, peaks_kw.get((month, period), 0))
    for (_, (structure, period)), kw in peaks_kw.items():
        total += cost(record[structure][period], kw)
    return total


def two_tiers(**first):
    return {"energyratestructure": [[{"rate": 1, **first}, {"rate": 2}]] * 2}


def assert_bills_agree(path):
    record = json.loads(path.read_text())
    grid_kw = np.random.default_rng(0).exponential(2, len(TIMES_S))
    bill = compute_bill(imported(path)[0], TIMES_S, 3600, grid_kw, 0 * grid_kw)
    assert bill.total == pytest.approx(
        bill_by_the_record(record.get("items", [record])[0], grid_kw)
    )


@pytest.mark.parametrize("seed", range(4))
def test_any_schedule_is_billed_as_the_record_says(tmp_path, seed):
    rng = np.random.default_rng(seed)
    season = rng.integers(0, 2, 12)
    schedules = {
        f"{kind}{day}schedule": rng.integers(0, 2, (2, 24))[season].tolist()
        for kind in ("energy", "demand")
        for day in ("weekday", "weekend")
    }
    path = write_record(
        tmp_path / "rate.json",
        **schedules,
        energyratestructure=[
            [{"rate": first, **limit}, {"rate": 0.25, "adj": 0.01}]
            for first in (0.1, 0.3)
            for limit in [{"max": 30, "unit": "kWh daily"} if seed % 2 else {"max": 700}]
        ],
        demandratestructure=[[{"rate": 2}], [{"max": 5, "rate": 0}, {"rate": 9, "adj": 1}]],
        flatdemandstructure=[[{"rate": 0}], [{"rate": 3}]],
        flatdemandmonths=rng.integers(0, 2, 12).tolist(),
        fueladjustmentsmonthly=(rng.integers(0, 2, 12) / 100).tolist(),
        fixedchargefirstmeter=7,
    )
    assert_bills_agree(path)


@needs_shared
def test_the_public_records_are_billed_as_they_say():
    paths = sorted((SHARED / "data/urdb").glob("*.json"))
    assert paths
    for path in paths:
        assert_bills_agree(path)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (two_tiers(max=9, unit="kWh/kW"), "energy tiers up to 9 kWh/kW"),
        (two_tiers(), "energy tiers up to 0 kWh"),
        (two_tiers(max=9, sell=0.5), "export prices by tier"),
        ({"mincharge": 5, "minchargeunits": "$/year"}, "the minimum bill in $/year"),
        ({"coincidentratestructure": [[{"rate": 1}]]}, "the charge at the network's own peak"),
        ({"demandrateunit": "kVA"}, "demand in kVA"),
        ({"demandrateunit": "kW yearly"}, "demand in kW yearly"),
        ({"demandrateunit": " "}, "demand in "),
        ({"lookbackPercent": 0.5}, "this form of demand ratchet"),
        ({"dgrules": "Buy All Sell All"}, "Buy All Sell All"),
        ({"surcharge": 3}, "a field that Peakhold does not know (surcharge)"),
    ],
)
def test_what_is_not_modelled_is_named(tmp_path, changes, words):
    assert "Not modelled" not in imported(write_record(tmp_path / "rate.json"))[1]
    assert f"Not modelled: {words}" in imported(write_record(tmp_path / "rate.json", **changes))[1]


def test_the_minimum_and_whether_tiers_are_net(tmp_path):
    def rules(export_price=None, **changes):
        return imported(write_record(tmp_path / "rate.json", **changes), export_price)[0].rules

    assert (rules().minimum_bill, rules(minmonthlycharge=5).minimum_bill) == (None, 5)
    assert rules(mincharge=0.3, minchargeunits="$/day").minimum_bill_per_day == 0.3
    netted = two_tiers(max=9) | {"dgrules": "Net Metering"}
    assert rules(**netted).tiers_net
    assert not rules(0.03, **netted).tiers_net
    assert not rules(**two_tiers(max=9)).tiers_net


def test_export_prices_the_interval_the_ratchet_and_a_daily_fee(tmp_path):
    path = write_record(
        tmp_path / "rate.json",
        energyratestructure=[[{"rate": 0.1, "sell": 0.03}], [{"rate": 0.2}]],
        dgrules="Net Metering",
        demandwindow=15,
        flatdemandstructure=[[{"rate": 3}]],
        lookbackpercent=0.6,
        lookbackrange=11,
        fixedchargefirstmeter=0.5,
        fixedchargeunits="$/day",
    )
    rules = imported(path)[0].rules
    assert {(r.import_price, r.export_price) for r in rules.energy} == {(0.1, 0.03), (0.2, 0.2)}
    flat = rules.demand[-1]
    assert (flat.interval_minutes, flat.ratchet.percent, rules.fixed_per_day) == (15, 60, 0.5)
    assert {rule.export_price for rule in imported(path, 0.07)[0].rules.energy} == {0.07}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
        ('{"items": [{}, {}]}', "holds 2 records"),
        ('{"label": "a"}', "energyratestructure: is missing"),
        ({"energyweekendschedule": NEVER[:11]}, "energyweekendschedule: .*12"),
        ({"demandweekendschedule": [[2] * 24] * 12}, "names a period that has no rate"),
        ({"energyratestructure": [[{"rate": "x"}]]}, r"energyratestructure\[0\]\[0\]\.rate"),
    ],
    ids=range(7),
)
def test_a_bad_record_names_the_place(tmp_path, content, message):
    path = tmp_path / "rate.json"
    path.write_text(content) if isinstance(content, str) else write_record(path, **content)
    with pytest.raises(InputError, match=rf"rate\.json: .*{message}"):
        read_record(path)
