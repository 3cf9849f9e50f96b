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
from tests.recordings.files import BERLIN, load_kw, read, solar_kw
from tests.support import SHARED, at, needs_shared

ROUNDS = 150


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
    "Enphase": "Date/Time,Energy Produced (Wh),Energy Consumed (Wh)\n"
    "02/03/2025 01:00,0,1000\n02/03/2025 01:30,700,200\n",
    "Tesla": "Date time,Home (kW),Vehicle (kW),Solar (kW),Powerwall (kW),Grid (kW)\n"
    "2025-02-03T01:00:00+01:00,0.5,1.5,0,2,0\n2025-02-03T01:30:00+01:00,1,0,2,-1,0\n",
    "Home Assistant history": "entity_id,state,last_changed\n"
    "sensor.house_power_w,2000,2025-02-03T00:00:00.000Z\n"
    "sensor.house_power_w,500,2025-02-03T00:30:00.000Z\n"
    "sensor.house_power_w,unavailable,2025-02-03T01:00:00.000Z\n"
    "sensor.solar_power_w,0,2025-02-03T00:00:00.000Z\n"
    "sensor.solar_power_w,1500,2025-02-03T00:30:00.000Z\n"
    "switch.lamp,on,2025-02-03T00:10:00.000Z\n",
    "Fluvius": "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Meter;Metertype;Register;"
    "Volume;Eenheid;Validatiestatus\n"
    "03-02-2025;01:00:00;03-02-2025;01:30:00;1;M;D;Afname Nacht;1,000;kWh;Gevalideerd\n"
    "03-02-2025;01:00:00;03-02-2025;01:30:00;1;M;D;Injectie Nacht;;kWh;Geen verbruik\n"
    "03-02-2025;01:30:00;03-02-2025;02:00:00;1;M;D;Afname Dag;;kWh;Geen verbruik\n"
    "03-02-2025;01:30:00;03-02-2025;02:00:00;1;M;D;Injectie Dag;0,500;kWh;Gevalideerd\n",
    "Green Button CSV": "Name,A\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST\n"
    "Electric usage,2025-02-03,01:00,01:29,1,kWh,$0.30\n"
    "Electric usage,2025-02-03,01:30,01:59,-0.5,kWh,$0.00\n",
    "Green Button XML": '<feed xmlns:e="http://naesb.org/espi">'
    f"{espi(1, 0, 1000, 0)}{espi(19, -3, 0, 500_000)}</feed>",
    "Octopus": "Consumption (kWh), Start, End\n"
    "1, 2025-02-03T00:00:00Z, 2025-02-03T00:30:00Z\n"
    "-0.5, 2025-02-03T00:30:00Z, 2025-02-03T01:00:00Z\n",
    "APS": "sep=,\nDate,Time,Usage(kWh),Demand(kW)\n"
    '"02/03/2025","1:30 AM ","-0.5","0"\n"02/03/2025","1:00 AM ","1","2"\n',
    "HomeWizard": "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh\n"
    "2025-02-03 01:00,10,20,5,6\n2025-02-03 01:30,10.5,20.5,5,6\n"
    "2025-02-03 02:00,10.5,20.5,5,6.5\n",
    "NEM12": "100,NEM12,202502040000,A,B\n"
    + nem12("E1", "kWh", 0.75, 0)
    + nem12("E2", "Wh", 250, 0)
    + nem12("B1", "kWh", 0, 0.5)
    + nem12("Q1", "kVArh", 9, 9)
    + "900\n",
}


@pytest.mark.parametrize("name", DOWNLOADS)
def test_each_download_is_recognised_and_read(tmp_path, name):
    found = read(tmp_path, DOWNLOADS[name])
    net_kw = np.subtract(load_kw(found), solar_kw(found))
    assert list(found.origin.formats.values()) == [name]
    assert found.home.start_s == at("2025-02-03", "Etc/GMT-10" if name == "NEM12" else "UTC")
    assert (found.home.step_s, net_kw[:2].tolist()) == (1800, [2, pytest.approx(-1)])
    assert np.isnan(net_kw[2:]).all()


def test_two_meters_in_one_file_are_not_added_up_unasked(tmp_path):
    content = nem12("E1", "kWh", 1, 1) + nem12("E1", "kWh", 2, 2).replace("NMI1", "NMI2")
    with pytest.raises(InputError, match="any of 'NMI1 E1', 'NMI2 E1'; add --column import="):
        read(tmp_path, content)
    assert read(tmp_path, content, columns=("import=NMI2",)).origin.totals_kwh == {"import_kwh": 4}


@pytest.mark.parametrize("name", DOWNLOADS)
def test_a_damaged_download_is_read_or_refused_and_never_crashes(tmp_path, name):
    rng, refused = random.Random(name), 0
    pieces = ["", "", ",", ";", "\n", '"', "-", "9", "0", ":", ".", " to ", "e99", "inf", "é"]
    for _ in range(ROUNDS):
        text = DOWNLOADS[name]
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
