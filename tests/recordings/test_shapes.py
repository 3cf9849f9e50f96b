"""One invented home, written in each shape, with no vendor's names."""

import io
from datetime import UTC, timedelta, timezone
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from controller.errors import InputError
from controller.recordings.columns import Column, ColumnRole, RawReadings, SourceFile
from controller.recordings.files import paths
from controller.recordings.hints import EnergyKind
from controller.recordings.recording import read_recording, recording_of
from tests.recordings.files import BERLIN, Home, load_kw, read

H = Home()
METER = H.table("time,Import (kWh),Export (kWh)", H.bought, H.sold)
DIRECTIONS = {"Bezug": H.bought, "Einspeisung": H.sold}
DAY = np.array([7 <= time.hour < 22 for time in H.times])


def rows(*tables):
    return "".join(text.partition("\n")[2] for text in tables)


def interleaved(header, *tables):
    lines = zip(*(text.splitlines(True)[1:] for text in tables), strict=True)
    return f"{header}\n" + "".join(line for group in lines for line in group)


def labelled(label, values):
    return H.table("", [label] * len(values), values)


def days_across(slots, series=DIRECTIONS):
    lines = [["Meter", "Type", "Date", "Unit", *slots, "Total"]]
    for day in (0, 24):
        for label, kwh in series.items():
            cells = [f"{value:.2f}" for value in (*kwh[day : day + 24], kwh[day : day + 24].sum())]
            lines.append(["77", label, f"{H.times[day]:%d/%m/%Y}", "kWh", *cells])
    return "".join(",".join(line) + "\n" for line in [*lines, ["", "", "", "", *["9"] * 25]])


def blank_if(idle, values):
    return ["" if off else value for off, value in zip(idle, values, strict=True)]


def meter_with(stamp, header="time"):
    lines = zip(H.times, H.ends, H.bought, H.sold, strict=True)
    body = "".join(f"{stamp(a, b)};{bought:.2f};{sold:.2f}\n" for a, b, bought, sold in lines)
    return f"{header};Import (kWh);Export (kWh)\n{body}"


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, text in sheets.items():
        page = book.create_sheet(title)
        for line in text.splitlines():
            page.append(line.split(","))
    book.save(file := io.BytesIO())
    return file.getvalue()


SHAPES = {
    "a row for each direction": interleaved(
        "time,Richtung,kWh", *(labelled(*pair) for pair in DIRECTIONS.items())
    ),
    "a row only for the direction that flowed": H.table(
        "time,Flow,Value (kWh)", np.where(H.net > 0, "Import", "Export"), np.abs(H.net)
    ),
    "a row for each device": interleaved(
        "time,Device,Power (kW)",
        labelled("House", H.load),
        labelled("Oven", H.load / 3),
        labelled("Solar", H.solar),
    ),
    "a row for each meter code": "time,OBIS,Wert [kWh]\n"
    + rows(labelled("1-1:1.29.0", H.bought), labelled("1-1:2.29.0", H.sold)),
    "days across, by start": days_across([f"{hour:02}:00" for hour in range(24)]),
    "days across, by end": days_across([f"{(hour + 1) % 24}:00" for hour in range(24)]),
    "days across, by range": days_across([f"{hour:02}:00-{hour + 1:02}:00" for hour in range(24)]),
    "days across, by number": days_across([f"HR{hour + 1}" for hour in range(24)]),
    "days across, by a.m.": days_across([f"{time:%-I %p}" for time in H.times[:24]]),
    "blocks under titles": "".join(
        f"{label}\n{H.table('time,kWh', kwh)}\n" for label, kwh in DIRECTIONS.items()
    ),
    "blocks under headers": H.table("time,Afname (kWh)", H.bought)
    + H.table("time,Injectie (kWh)", H.sold),
    "blocks by sign": "".join(H.table("time,Usage (kWh)", v) for v in (-H.sold, H.bought, H.net)),
    "worksheets": workbook(
        Summary="Date,kWh\n2025-05-13,30\n2025-05-14,31\n2025-05-15,32",
        Import=H.table("time,kWh", H.bought),
        Export=H.table("time,kWh", H.sold),
    ),
    "a preamble like a header": "Account,Start date,End date\n42,2025-05-13,2025-05-15\n" + METER,
    "a totals row with no label": METER + ",31.2,33\n",
    "totals above the rows": METER.replace("\n", "\nSum,31.2,33\n", 1),
    "an idle direction left blank": H.table(
        "time,Import (kWh),Export (kWh)",
        blank_if(H.net < 0, H.bought),
        blank_if(H.net >= 0, H.sold),
    ),
    "an idle register left blank": H.table(
        "time,Bezug HT (kWh),Bezug NT (kWh),Einspeisung (kWh)",
        blank_if(~DAY, H.bought),
        blank_if(DAY, H.bought),
        H.sold,
    ),
    "solar blank at night": H.table(
        "time,Load (kW),PV (kW)", H.load, blank_if(H.solar == 0, H.solar)
    ),
    "a whole beside its parts": H.table(
        "time,Import kWh,Import T1 kWh,Import T2 kWh,Export kWh",
        *(H.bought, H.bought * DAY, H.bought * ~DAY, H.sold),
    ),
    "power beside energy": H.table(
        "time,Import (W),Import (kWh),Export (kWh)", H.bought * 1000, H.bought, H.sold
    ),
    "a counter beside energy": H.table(
        "time,Usage (kWh),Meter reading (kWh),Export (kWh)",
        H.bought,
        50 + H.bought.cumsum(),
        H.sold,
    ),
    "a name twice": H.table("time,Load (kW),Solar (kW),Load (kW)", H.load, H.solar, H.load),
    "names that differ in a sign": H.table("time,+A [kWh],-A [kWh]", H.bought, H.sold),
    "signed phases": H.table(
        "time,Grid L1 (kW),Grid L2 (kW),Grid L3 (kW)", H.load / 2 - H.solar, H.load / 4, H.load / 4
    ),
    "units that vary by cell": H.table(
        "time,Load,Solar",
        [f"{kw:.2f} kW" if kw > 1 else f"{kw * 1000:.0f} W" for kw in H.load],
        [f"{kw:.2f} kW" for kw in H.solar],
    ),
    "1:0 AM": meter_with(lambda t, _: f"{t:%m/%d/%Y;%-I}:0 {t:%p}", "Date;Hour"),
    "1 a.m.": meter_with(lambda t, _: f"{t:%Y-%m-%d %-I} {'ap'[t.hour // 12]}.m."),
    "a weekday": meter_with(
        lambda t, _: f"{['Di.', 'mercredi'][t.day % 2]} {t:%d.%m.%Y %H:%M} Uhr"
    ),
    "a weekday after": meter_with(lambda t, _: f"{t:%d/%m/%Y %a %H:%M}"),
    "a Dutch month": meter_with(lambda t, _: f"{t.day} mei {t:%Y %H:%M}"),
    "no-break spaces": meter_with(lambda t, _: f"{t:%b\xa0%d,\xa0%Y\xa0%I:%M\u202f%p}"),
    "a range": meter_with(lambda a, b: f"{a:%d.%m.%Y %H:%M}-{b:%H:%M}"),
    "a range of hours": meter_with(lambda a, b: f"{a:%d.%m.%Y;%H} - {b:%H}", "Dato;Time"),
    "ends, unnamed": meter_with(lambda _, end: f"{end:%Y-%m-%d %H:%M}"),
    "ends up to 24:00": meter_with(lambda t, _: f"{t:%Y-%m-%d};{t.hour + 1:02}:00", "Date;Time"),
    "ends up to the same date's 00:00": meter_with(lambda a, b: f"{a:%Y-%m-%d} {b:%H:%M}"),
    "the date only once a day": meter_with(
        lambda t, _: f"{f'{t:%Y-%m-%d}' * (t.hour == 0)};{t:%H:%M}", "Date;Time"
    ),
    "a zone in the header": meter_with(
        lambda t, _: f"{t.astimezone(timezone(timedelta(hours=1))):%Y-%m-%d %H:%M}", "Start (UTC+1)"
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_home(tmp_path, shape):
    assert H.fits(read(tmp_path, SHAPES[shape]))


@pytest.mark.parametrize(
    "names",
    [
        "Home usage,Solar generation,Purchased,Feed-in,Battery charging,Battery discharging",
        "Hausverbrauch,PV-Erzeugung,Netzbezug,Netzeinspeisung,Batterieladung,Batterieentladung",
        "Verbruik,Opwek,Afname,Teruglevering,Batterij laden,Batterij ontladen",
        "Consommation,Production solaire,Soutirage,Injection,Charge batterie,Décharge batterie",
        "Forbruk,Solproduksjon,Kjøpt,Solgt,Batterilading,Batteriutlading",
        "Förbrukning,Solproduktion,Köpt el,Såld el,Batteriladdning,Batteri urladdning",
        "Elforbrug,Produktion,Købt,Eksport,Batteri opladning,Batteri afladning",
        "Kulutus,Tuotanto,Osto,Myynti,Akku lataus,Akku purku",
    ],
    ids=lambda names: names[:8],
)
def test_the_usual_words(tmp_path, names):
    flows = H.load, H.solar, *(v.clip(0) for v in (H.grid, -H.grid, H.battery, -H.battery))
    header = ",".join(["time", *(f"{name} (kWh)" for name in names.split(","))])
    found = read(tmp_path, H.table(header, *flows))
    assert H.fits(found)
    roles = [use.role for use in found.origin.uses]
    assert roles == ["load", "solar", "import", "export", "battery", "battery"]


def test_phases_are_added_before_the_sum_is_split_by_sign(tmp_path):
    totals = read(tmp_path, SHAPES["signed phases"]).origin.totals_kwh
    assert totals == pytest.approx({"import_kwh": H.bought.sum(), "export_kwh": H.sold.sum()})


@pytest.mark.parametrize("count", [0.4, 731])
def test_a_counter_at_rest_is_no_energy(tmp_path, count):
    content = H.table("time,Import kWh,Export kWh", 20 + H.load.cumsum(), [count] * 48)
    assert read(tmp_path, content).origin.totals_kwh["export_kwh"] == 0


def test_energy_that_climbs_each_day_is_no_counter_beside_energy_by_the_row(tmp_path):
    charge = np.array([max(t.hour - 7, 0) * 0.1 * (t.hour < 16) for t in H.times])
    discharge = np.roll(charge, 5)
    net = H.load + charge - discharge
    header = "time,Grid (kWh),Battery charge (kWh),Battery discharge (kWh)"
    assert H.fits(read(tmp_path, H.table(header, net, charge, discharge)), H.load)


ODD_ROWS = {
    "a word for a number": "{stamp},oops,0",
    "a cell too many": "{stamp},1,2,3",
    "cut short": "{stamp}",
    "a wrapped register": "{stamp},4294967295,0",
    "no such date": "2025-13-45 10:00,1,0",
    "no such time": "2025-05-13 77:00,1,0",
    "a lost clock": "2000-01-01 00:00,1,0",
    "the time twice": "{stamp},1,0\n{stamp},2,0",
    "rubbish": "\x1a\x1a,7,x",
}


@pytest.mark.parametrize("odd", ODD_ROWS)
@pytest.mark.parametrize("place", [1, 2, 30])
def test_one_odd_row_is_a_gap_and_a_note(tmp_path, odd, place):
    lines = METER.splitlines()
    lines[place + 1] = ODD_ROWS[odd].format(stamp=lines[place + 1][:16])
    found = read(tmp_path, "\n".join(lines))
    assert np.flatnonzero(np.isnan(load_kw(found))).tolist() == [place]
    assert H.fits(found) is False and found.home.start_s == H.times[0].timestamp()
    assert any(f"row {place + 2}" in n or f"row {place + 3}" in n for n in found.origin.notes)


def test_many_odd_rows_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"row 2: .*'x0.*' is not a number, and \d+ more rows"):
        read(tmp_path, H.table("time,load_kw", [f"x{kw}" if kw < 9 else kw for kw in H.load / 10]))


SPRING, AUTUMN = Home("2025-03-29", 3, 15), Home("2025-10-25", 3, 15)


def spelled(home, stamp, header="time"):
    lines = zip(home.times, home.ends, home.load, strict=True)
    return f"{header},Load (kW)\n" + "".join(f"{stamp(a, b)},{kw:.2f}\n" for a, b, kw in lines)


def by_clock_of(hour_ago):
    """Stamps by the clock as it stood a little before or after."""
    return lambda time: time.astimezone(
        timezone((time.astimezone(UTC) - timedelta(hours=hour_ago)).astimezone(BERLIN).utcoffset())
    )


@pytest.mark.parametrize("hours", [1, 0.1, -1])
def test_a_clock_that_changes_late_or_early_in_spring(tmp_path, hours):
    content = spelled(SPRING, lambda start, _: f"{by_clock_of(hours)(start):%Y-%m-%d %H:%M}")
    assert SPRING.fits(read(tmp_path, content), SPRING.load)


@pytest.mark.parametrize("home", [SPRING, AUTUMN], ids=["spring", "autumn"])
@pytest.mark.parametrize(("start_lag", "end_lag"), [(0, 0), (0, 0.1), (0.1, 0.1)])
def test_a_start_and_an_end_on_either_side_of_a_change(tmp_path, home, start_lag, end_lag):
    def stamp(start, end):
        return f"{by_clock_of(start_lag)(start):%Y-%m-%d,%H:%M},{by_clock_of(end_lag)(end):%H:%M}"

    assert home.fits(read(tmp_path, spelled(home, stamp, "Date,From,To")), home.load)


@pytest.mark.parametrize("first", ["2025-03-29", "2025-10-25"])
def test_hours_counted_from_midnight(tmp_path, first):
    home = Home(first, 3)

    def stamp(start, _):
        elapsed_s = start.timestamp() - start.replace(hour=0, fold=0).timestamp()
        return f"{start:%Y-%m-%d},{elapsed_s // 3600 + 1:.0f}"

    assert home.fits(read(tmp_path, spelled(home, stamp, "Date,Hour")), home.load)


@pytest.mark.parametrize("given", ["", "*.csv", "day-*"])
def test_a_folder_or_a_pattern_of_daily_files_is_one_recording(tmp_path, given):
    home = Home("2025-05-11", 3)
    header, *lines = home.table("time,Load (kW)", home.load, form="%d/%m/%Y %H:%M").splitlines(True)
    for day in range(3):  # only the last shows which is the day; each ends on the next one's start
        closing = f"{12 + day}/05/2025 00:00,0\n" * (day < 2 and day != 1)
        text = "".join([header, *lines[24 * day : 24 * day + 24], closing])
        (tmp_path / f"day-{3 - day}.csv").write_text(text)
    (tmp_path / "config.toml").write_text("[site]")
    assert home.fits(read_recording(tmp_path / given, BERLIN), home.load)


def test_a_folder_with_nothing_or_too_much_is_refused(tmp_path, monkeypatch):
    for given, cause in (("", "holds no file that ends in .csv"), ("*.csv", "no file fits")):
        with pytest.raises(InputError, match=cause):
            read_recording(tmp_path / given, BERLIN)
    monkeypatch.setattr(paths, "MAX_FILES", 1)
    read(tmp_path, METER, METER)
    with pytest.raises(InputError, match="limit of 1 files"):
        read_recording(tmp_path, BERLIN)


def test_times_with_no_date_take_it_from_the_files_name_as_the_refusal_advises(tmp_path):
    content = H.table("Time,Load (kW)", H.load, form="%H:%M")
    with pytest.raises(InputError, match=r"date in the file's name, like part0-2025-03-01\.csv"):
        read(tmp_path, content)
    path = (tmp_path / "part0.csv").rename(tmp_path / "part0-2025-05-13.csv")
    assert H.fits(read_recording(path, BERLIN), H.load)


@pytest.mark.parametrize(
    ("name", "scale", "field"),
    [
        ("Day-ahead (EUR/MWh)", 1000, "spot"),
        ("Spotpris (öre/kWh)", 100, "spot"),
        ("Börsenpreis [ct/kWh]", 100, "spot"),
        ("Market price ($/kWh)", 1, "spot"),
        ("export_spot_price", 1, "export_spot"),
        ("Feed-in price (c/kWh)", 100, "export_spot"),
        ("Export price EUR per MWh", 1000, "export_spot"),
    ],
)
def test_a_price_is_read_in_its_unit(tmp_path, name, scale, field):
    prices = H.net / 10
    found = read(tmp_path, H.table(f"time,load_kw,{name}", H.load, prices * scale))
    assert getattr(found, field).values == pytest.approx(prices, abs=1e-4)
    assert (found.export_spot is None) == (field == "spot")


def test_readings_that_come_from_no_file():
    times_s = np.array([time.timestamp() for time in [*H.times, H.ends[-1]]])
    readings = RawReadings(times_s, np.append(0, H.load.cumsum()), np.arange(49))
    name = Path("statistics")
    column = Column(
        name, "sensor.house", lambda: readings, ColumnRole.LOAD, "kWh", energy=EnergyKind.COUNTER
    )
    assert H.fits(recording_of([SourceFile(name, "statistics", [column])], BERLIN), H.load)


def test_a_year_of_hours_side_by_side_is_not_held_to_the_limits_of_a_line(tmp_path):
    home = Home(days=365)
    stamps = ",".join(time.isoformat() for time in home.times)
    content = f"name,unit,{stamps}\nHouse,kWh,{','.join(f'{kwh:.2f}' for kwh in home.load)}\n"
    assert home.fits(read(tmp_path, content), home.load)


@pytest.mark.parametrize(("files", "shown", "more"), [(20, 20, 0), (21, 21, 0), (30, 20, 10)])
def test_notes_on_many_files_are_counted_and_crowd_out_no_other(tmp_path, files, shown, more):
    contents = []
    for day in range(1, files + 1):
        home = Home(f"2025-05-{day:02}", days=1)
        flows = home.load, home.solar, home.net + 0.2, ["on"] * 24, home.load + 10
        header = "time,load_kw,solar_kw,Grid (kW),Mode,Outside (°C)"
        contents.append(home.table(header, *flows) + ",9,9,9,,9\n")
    notes = read(tmp_path, *contents).origin.notes
    assert sum("left out as totals" in note for note in notes) == shown
    counts = [note for note in notes if "more such" in note]
    assert counts == [f"There are {more} more such notes."] * bool(more)
    assert any(note.startswith("The power balance is off") for note in notes)
    assert "Not used: Outside (°C)." in notes
