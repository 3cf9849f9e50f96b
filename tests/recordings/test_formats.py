"""Each download: a small one written here, and the public samples where they are at hand."""

import json
import random
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.errors import InputError
from controller.recordings.hints import Hints
from controller.recordings.inspection import describe
from controller.recordings.recording import read_recording
from controller.recordings.vendor_layouts import catalogue
from tests.recordings.files import BERLIN, load_kw, moments, read, solar_kw, table
from tests.support import SHARED, at, needs_shared

ROUNDS = 25


def espi(flow, power, *values):
    meter = f"/meter/{flow}"
    readings = "".join(
        f"<e:IntervalReading><e:timePeriod><e:duration>1800</e:duration>\n"
        f"<e:start>{at('2025-02-03') + 1800 * i}</e:start></e:timePeriod>\n"
        f"<e:value>{value}</e:value></e:IntervalReading>\n"
        for i, value in enumerate(values)
    )
    return f"""
    <entry><link rel="self" href="{meter}/block"/>
      <content><e:IntervalBlock>{readings}</e:IntervalBlock></content></entry>
    <entry><link rel="self" href="{meter}"/><link rel="related" href="/type/{flow}"/>
      <content><e:MeterReading/></content></entry>
    <entry><link rel="self" href="/type/{flow}"/><content><e:ReadingType>
      <e:flowDirection>{flow}</e:flowDirection><e:uom>72</e:uom>
      <e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier></e:ReadingType></content></entry>"""


def nem12(suffix, unit, *values):
    day = ",".join(map(str, [*values, *[0] * (48 - len(values))]))
    return f"200,NMI1,E1B1,1,{suffix},N1,M1,{unit},30,\n300,20250203,{day},V,,,,\n400,3,48,N,,\n"


# In each, the home draws 2 kW for half an hour and then sends out 1 kW for another.
DOWNLOADS = {
    "Green Button XML": '<feed xmlns:e="http://naesb.org/espi">'
    f"{espi(1, 0, 1000, 0)}{espi(19, -3, 0, 500_000)}</feed>",
    "NEM12": "100,NEM12,202502040000,A,B\n"
    + nem12("E1", "kWh", 0.75, 0)
    + nem12("E2", "Wh", 250, 0)
    + nem12("B1", "kWh", 0, 0.5)
    + nem12("Q1", "kVArh", 9, 9)
    + "900\n",
}


SAMPLES = [*DOWNLOADS.items(), *((layout.name, layout.sample) for layout in catalogue())]
each_sample = pytest.mark.parametrize(("name", "sample"), SAMPLES, ids=[n for n, _ in SAMPLES])


@each_sample
def test_each_download_is_recognised_and_read_with_no_flag(tmp_path, name, sample):
    found = read(tmp_path, sample)
    net_kw = np.subtract(load_kw(found), solar_kw(found))
    first = np.isfinite(net_kw).argmax()
    flows_out = any(kwh for role, kwh in found.origin.totals_kwh.items() if role[0] in "es")
    assert list(found.origin.formats.values()) == [name]
    assert found.home.times_s[first] == at("2025-02-03", "Etc/GMT-10" if name == "NEM12" else "UTC")
    assert net_kw[first : first + 2] == pytest.approx([2, -1 if flows_out else 1])
    assert flows_out or name in ("Enedis", "e-distribuzione", "SRP", "DTE")


def test_two_meters_in_one_file_are_not_added_up_unasked(tmp_path):
    content = nem12("E1", "kWh", 1, 1) + nem12("E1", "kWh", 2, 2).replace("NMI1", "NMI2")
    with pytest.raises(InputError, match="any of 'NMI1 E1', 'NMI2 E1'; add --column import="):
        read(tmp_path, content)
    assert read(tmp_path, content, columns=("import=NMI2",)).origin.totals_kwh == {"import_kwh": 4}


@each_sample
def test_a_damaged_download_is_read_or_refused_and_never_crashes(tmp_path, name, sample):
    rng, refused = random.Random(name), 0
    pieces = ["", "", ",", ";", "\n", '"', "-", "9", "0", ":", ".", " to ", "e99", "inf", "é"]
    for _ in range(ROUNDS):
        text = sample
        for _ in range(rng.randint(1, 3)):
            place = rng.randrange(len(text) + 1)
            text = text[:place] + rng.choice(pieces) + text[place + rng.choice([0, 1, 3, 40]) :]
        try:
            json.dumps(describe(read(tmp_path, text), BERLIN), allow_nan=False)
        except InputError as error:
            assert "part0.csv" in str(error)
            refused += 1
    assert 0 < refused < ROUNDS


# The totals were summed from the files with awk.
@needs_shared
@pytest.mark.parametrize(
    ("name", "zone", "totals_kwh"),
    [
        ("aps/hourly-usage.csv", "America/Phoenix", {"import": 1607.9}),
        ("enphase/15min-dst-autumn.csv", "America/Chicago", {"load": 344.858, "solar": 109.323}),
        (
            "enphase/hourly-with-grid.csv",
            "Europe/Amsterdam",
            {"load": 243.751, "solar": 243.431, "import": 136.928, "export": 136.608},
        ),
        ("fluvius/english-15min.csv", "Europe/Brussels", {"import": 155.199, "export": 14.987}),
        (
            "green-button-csv/united-power-hourly.csv",
            "America/Denver",
            {"import": 72.61, "export": 40.59},
        ),
        ("green-button-xml/standard-sample-nine-days.xml", "America/New_York", {"import": 199.563}),
        ("home-assistant-history/history.csv", "America/Chicago", {"load": 1.935}),
        ("homewizard/p1-15min.csv", "Europe/Amsterdam", {"import": 135.641, "export": 86.882}),
        ("nem12/multiple-quality.csv", "Australia/Sydney", {"import": 896.99}),
        ("nem12/solar-month-5min.csv", "Australia/Sydney", {"import": 270.738, "export": 589.172}),
        ("net-power-5s/one-day.csv", "UTC", {"import": 1.728, "export": 0.622}),
        ("octopus/consumption.csv", "Europe/London", {"import": 66.062}),
    ],
)
def test_the_public_samples(name, zone, totals_kwh):
    hints = {"history.csv": Hints(("load=fridge",), ("kWh",)), "one-day.csv": Hints(units=("W",))}
    path = SHARED / "data/exports" / name
    found = read_recording(path, ZoneInfo(zone), hints.get(path.name))
    expected = {f"{role}_kwh": kwh for role, kwh in totals_kwh.items()}
    assert found.origin.totals_kwh == pytest.approx(expected, abs=1e-3)
    assert describe(found, ZoneInfo(zone))["gaps"] == []


@needs_shared
def test_teslas_daily_download_is_too_coarse():
    with pytest.raises(InputError, match="a day apart, which is too coarse"):
        read_recording(SHARED / "data/exports/tesla/daily-2025-03.csv", BERLIN)


CASES = SHARED / "cases/files"
EXPECTED = json.loads((CASES / "expected.json").read_text()) if CASES.is_dir() else {"none": {}}


@needs_shared
@pytest.mark.parametrize("name", EXPECTED)
def test_owners_downloads_need_no_flag(name):
    expected = EXPECTED[name]
    zone, paths = ZoneInfo(expected["timezone"]), expected.get("files", [name])
    found = describe(read_recording([CASES / path for path in paths], zone), zone)

    def totals(facts):
        return {
            key: kwh for key, kwh in facts.items() if key.endswith("_kwh") and "spot" not in key
        }

    assert totals(found) == pytest.approx(totals(expected), abs=0.011)
    assert (found["start"], found["gaps"]) == (expected["start"], [])
    assert found["step_minutes"] == expected["step_minutes"]
    assert found["prices"].get("spot") == pytest.approx(expected.get("mean_spot_per_kwh"))


def test_a_remark_makes_a_blank_a_zero_among_any_number_of_other_remarks(tmp_path):
    times = moments("2025-02-03", 1000, 15)
    volumes, remarks = ["1,0"] * 1000, [f"Gemeten door lezer {n}" for n in range(1000)]
    volumes[500], remarks[500] = "", "Geen verbruik"
    columns = ["Afname Dag"] * 1000, volumes, ["kWh"] * 1000, remarks
    header = "Van;Register;Volume;Eenheid;Omschrijving"
    found = read(tmp_path, table(header, times, *columns, separator=";"))
    assert load_kw(found)[499:502] == [4, 0, 4]
