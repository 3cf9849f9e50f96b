"""Spellings, clocks, kinds of reading, ambiguity and limits."""

import io
import zipfile
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from controller.errors import InputError
from controller.recordings.files import format_detection
from controller.recordings.hints import DateOrder, DecimalMark, EnergyKind, IntervalEdge
from controller.recordings.inspection import describe
from controller.recordings.tables import sheet
from tests.recordings.files import BERLIN, load_kw, moments, read, solar_kw, table
from tests.support import at

TIMES = moments("2025-03-04 22:00", 4)
KW = [1.5, 0.25, 2.0, 1.25]
PLAIN = table("timestamp,load_kw", TIMES, KW)
NAN = float("nan")


def assert_is_plain(recording):
    assert (recording.home.start_s, recording.home.step_s) == (TIMES[0].timestamp(), 3600)
    assert load_kw(recording) == KW


@pytest.mark.parametrize(
    "form",
    [
        "%Y/%m/%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.000%z",
        "%Y-%m-%d %H:%M %Z",
        "%Y%m%d%H%M",
        "%Y%m%dT%H%M%S",
        "%d.%m.%Y %H:%M",
        "%d/%m/%y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%Y %H:%M",
        '"%a, %d %B %Y %H:%M:%S"',
        '"%b %d, %Y %I:%M%p"',
    ],
)
def test_any_spelling_of_the_date(tmp_path, form):
    assert_is_plain(read(tmp_path, table("time,load_kw", TIMES, KW, form=form)))


@pytest.mark.parametrize(
    "spell",
    [
        lambda time: int(time.timestamp()),
        lambda time: int(time.timestamp()) * 1000,
        lambda time: f"{(time.timestamp() + 3600) / 86400 + 25569:.8f}",
    ],
)
def test_times_as_numbers(tmp_path, spell):
    rows = (f"{spell(time)},{kw}\n" for time, kw in zip(TIMES, KW, strict=True))
    assert_is_plain(read(tmp_path, "timestamp,load_kw\n" + "".join(rows)))


@pytest.mark.parametrize(
    "content",
    [
        table("Date,Time,House (W)", TIMES, [kw * 1000 for kw in KW], form="%Y-%m-%d,%H:%M"),
        table("Zeit;Load [W]", TIMES, ["1.500,0", "250", "2 000", "1.250"], separator=";"),
        table("time,Consumption (K Wh)", TIMES, KW),
        table("time,load", TIMES, [f"{kw} kW" for kw in KW]),
        table("time,load\n,kW", TIMES, KW),
        table("Date,Time,load_kw", TIMES[:2], KW[:2], form="45720,%H:%M")
        + table("", TIMES[2:], KW[2:], form="45721,%H:%M"),
        table("time,load_kw,", TIMES, KW, range(4)),
        table("note,time,load_kw", TIMES, KW, form="#REF!,%Y-%m-%d %H:%M"),
        table("when,load_kw", TIMES, KW),
        "Account,42\nExport date,2025-04-01\n\n" + PLAIN + "Total,5\n```\n",
        PLAIN + "# a remark, 1\n" + PLAIN,
        PLAIN.replace("\n", ",\n"),
        PLAIN.encode("utf-32"),
        ("Zählerstände\n" + PLAIN).encode("cp1252"),
    ],
    ids=range(14),
)
def test_any_layout(tmp_path, content):
    assert_is_plain(read(tmp_path, content, energy=EnergyKind.INTERVAL))


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    page = book.create_sheet()
    for row in [["My house"], [], ["Time", "Load (kW)"]]:
        page.append(row)
    for time, kw in zip(TIMES, KW, strict=True):
        page.append([time.replace(tzinfo=None), kw])
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return file.getvalue()


def test_workbooks_and_archives(tmp_path):
    assert_is_plain(read(tmp_path, workbook()))
    assert_is_plain(read(tmp_path, zipped(home=PLAIN)))


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
@pytest.mark.parametrize("order", ["as it came", "newest first", "by the clock", "each twice"])
@pytest.mark.parametrize("minutes", [15, 60])
def test_local_time_through_both_changes(tmp_path, day, order, minutes):
    times = moments(day, 24, minutes)
    header, *rows = table("time,load_kw", times, range(1, 25)).splitlines(True)
    rows = {
        "as it came": rows,
        "newest first": rows[::-1],
        "by the clock": sorted(rows, key=lambda row: row[:16]),
        "each twice": [row for row in rows for _ in range(2)],
    }[order]
    assert load_kw(read(tmp_path, header + "".join(rows))) == list(range(1, 25))


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
@pytest.mark.parametrize("old_clock", [False, True])
def test_stamps_that_end_their_interval(tmp_path, day, old_clock):
    times = moments(day, 25, 30)
    # Adding to a local time keeps to the wall clock.
    ends = [time + (times[1] - times[0]) for time in times[:-1]] if old_clock else times[1:]
    for header, hints in [("time", {"stamps": IntervalEdge.END}), ("Interval end", {})]:
        found = read(tmp_path, table(f"{header},load_kw", ends, range(1, 25)), **hints)
        assert (found.home.start_s, load_kw(found)) == (times[0].timestamp(), list(range(1, 25)))


def test_hours_of_utc_are_split_to_fit_a_half_hour_zone(tmp_path):
    content = table("time (UTC),load_kw", TIMES[:2], [1, 2])
    found = read(tmp_path, content, zone=ZoneInfo("Australia/Adelaide"))
    assert (found.home.start_s, load_kw(found)) == (at("2025-03-04 22:00"), [1, 1, 2, 2])


@pytest.mark.parametrize("seed", range(8))
def test_power_energy_and_counters_agree_however_they_are_shuffled_and_split(tmp_path, seed):
    rng = np.random.default_rng(seed)
    minutes = int(rng.choice([5, 15, 60]))
    times = moments("2025-10-25", 301, minutes)
    wh = rng.integers(1, 400, 300)
    kw = wh * 0.06 / minutes
    columns = {
        "Load (W)": kw * 1000,
        "Load (Wh)": wh,
        "Load (kWh)": 9000 + np.append(0, wh.cumsum()) / 1000,
    }
    for name, values in columns.items():
        text = table(f"time,{name}", times[: len(values)], values, form="%Y-%m-%dT%H:%M%z")
        header, *rows = text.splitlines(True)
        rng.shuffle(rows)
        found = read(tmp_path, header + "".join(rows[:200]), header + "".join(rows[150:]))
        assert load_kw(found) == pytest.approx(kw, abs=1e-5)
        assert found.origin.totals_kwh == {"load_kwh": pytest.approx(wh.sum() / 1000)}


@pytest.mark.parametrize(
    ("counts", "kw"),
    [
        ([500, 501, 503, 0.5, 2.5], [1, 2, 0.5, 2]),
        ([500, 501, 0, 503, 504], [1, NAN, NAN, 1]),
        ([500, 501, 500.99, 502, 503], [1, 0, 1, 1]),
        ([7, 8, 0, 1, 2], [1, NAN, 1, 1]),
        ([500, 501, 90000, 90002, 90003], [1, NAN, 2, 1]),
    ],
    ids=["reset", "dropout", "noise", "the last hour before a reset", "another meter"],
)
def test_counters(tmp_path, counts, kw):
    content = table("time,Load (kWh)", moments("2025-01-01", 5), counts)
    np.testing.assert_allclose(load_kw(read(tmp_path, content, energy=EnergyKind.COUNTER)), kw)


def test_a_counter_that_resets_daily_is_recognised(tmp_path):
    counts = [(hour - 1) % 24 * 0.5 + 0.5 for hour in range(73)]
    found = read(tmp_path, table("time,Load (kWh)", moments("2025-01-01", 73), counts))
    assert load_kw(found) == [0.5] * 72


def test_a_meter_that_changes_its_interval(tmp_path):
    times = moments("2025-01-01", 24) + moments("2025-01-02", 96, 15)
    content = table("time,Load (kWh)", times, [2] * 24 + [0.25] * 96)
    found = read(tmp_path, content, energy=EnergyKind.INTERVAL)
    assert load_kw(found) == [2] * 96 + [1] * 96
    assert found.origin.grain_s == 3600


def test_uneven_power_is_averaged_over_time_and_a_silence_is_a_gap(tmp_path):
    rows = ["00:00:00,1", "00:01:00,6", "00:02:07,6", "00:04:00,1", "00:05:00,2", "00:06:11,2"]
    rows += ["00:10:00,2", "00:30:00,3", "00:31:02,3", "00:35:00,3"]
    found = read(tmp_path, "time,load_kw\n" + "".join(f"2025-01-01 {row}\n" for row in rows))
    np.testing.assert_allclose(load_kw(found), [4, 2, NAN, NAN, NAN, NAN, 3])
    assert describe(found, BERLIN)["gaps"] == [
        {"start": "2025-01-01T00:10:00+01:00", "end": "2025-01-01T00:30:00+01:00"}
    ]


def test_rows_that_mostly_stand_alone_do_not_fill_their_gaps(tmp_path):
    times = [moments("2025-01-01", 8, 15)[i] for i in (0, 1, 4, 7)]
    found = read(tmp_path, table("time,load_kw", times, KW))
    np.testing.assert_equal(load_kw(found), [1.5, 0.25, NAN, NAN, 2, NAN, NAN, 1.25])


def test_a_stray_byte_spoils_no_other_letter(tmp_path):
    content = table("time,load_kw,Küche,Gar?ge", TIMES, KW, KW, KW).encode().replace(b"?", b"\xe2")
    assert "Not used: Küche, Garâge." in read(tmp_path, content).origin.notes


def test_load_is_worked_out_from_a_meter_and_a_second_file_of_solar(tmp_path):
    meter = table("time,Import (kW),Export (kW)", TIMES, [1, 0, 0, 2], [0, 1, 3, 0])
    alone = read(tmp_path, meter)
    assert (load_kw(alone), solar_kw(alone)) == ([1, 0, 0, 2], [0, 1, 3, 0])
    assert alone.origin.totals_kwh == {"import_kwh": 3, "export_kwh": 4}
    both = read(tmp_path, meter, table("time,PV (W)", TIMES, [0, -2000, -4000, -500]))
    assert (load_kw(both), solar_kw(both)) == ([1, 1, 1, 2.5], [0, 2, 4, 0.5])


def test_an_empty_column_is_named_and_has_no_total(tmp_path):
    origin = read(tmp_path, table("time,load_kw,solar_kw", TIMES, KW, [""] * 4)).origin
    assert list(origin.totals_kwh) == ["load_kwh"]
    assert "solar_kw has no values." in origin.notes


ONE_DAY = moments("2025-03-04", 2)


@pytest.mark.parametrize(
    ("content", "message", "hints", "kw"),
    [
        (
            table("time,load_kw", ONE_DAY, [1, 2], form="%d/%m/%Y %H:%M"),
            "row 2: '04/03/2025' could have its day or its month first; add --dates",
            {"dates": DateOrder.DAY_FIRST},
            [1, 2],
        ),
        (
            table("time,load", ONE_DAY, [100, 200]),
            "the unit of 'load' is unknown; add --unit",
            {"units": ("W",)},
            [0.1, 0.2],
        ),
        (
            table("time,Shelly A (kW),Shelly B (kW)", ONE_DAY, [1, 2], [-3, -4]),
            "which is the home's load; it has 'Shelly A .*--column load=NAME",
            {"columns": ("load=shelly a", "load=-Shelly B (kW)")},
            [4, 6],
        ),
        (
            table("time,House (kW),Home (kW)", ONE_DAY, [1, 2], [3, 4]),
            "could be any of 'House .*--column load=NAME",
            {"columns": ("load=Home",)},
            [3, 4],
        ),
        (
            table("time;Load (W)", ONE_DAY, ["1.250", "900"], separator=";"),
            "row 2: .*'1.250' could be a decimal or thousands; add --decimal",
            {"decimal": DecimalMark.COMMA},
            [1.25, 0.9],
        ),
        (
            table("time,Load (kWh)", ONE_DAY, [1, 3]),
            "could be a running total .* --energy",
            {"energy": EnergyKind.COUNTER},
            [2],
        ),
    ],
    ids=range(6),
)
def test_ambiguity_names_the_option_that_settles_it(tmp_path, content, message, hints, kw):
    with pytest.raises(InputError, match=rf"part0\.csv: .*{message}"):
        read(tmp_path, content)
    found = read(tmp_path, content, **hints)
    assert (found.home.start_s, load_kw(found)) == (ONE_DAY[0].timestamp(), kw)


def test_files_that_disagree_can_be_named_for_what_they_hold(tmp_path):
    contents = [table("time,Consumption (kW)", ONE_DAY, kw) for kw in ([2, 0], [0, 3])]
    with pytest.raises(InputError, match=r"part1\.csv: row 2: same time as row 2 of .*part0\.csv"):
        read(tmp_path, *contents)
    found = read(tmp_path, *contents, columns=("export=part1.csv",))
    assert found.origin.totals_kwh == {"import_kwh": 2, "export_kwh": 3}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped(home="0" * (2 << 20)), "unpacks to more than the limit of 1 MiB"),
        (zipped(one=PLAIN, two=PLAIN), "holds 2 files"),
        (zipped(**{"[Content_Types].xml": "<"}), "damaged xlsx"),
        (workbook()[:-30], "damaged zip"),
        (b"\xd0\xcf\x11\xe0 and so on", "save it as xlsx"),
        ("<a>" * 33, "nested deeper than the limit of 32"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "DOCTYPE"),
        ("<html><p>Please log in</p></html>", "no Green Button readings"),
        (PLAIN + "x" * 70_000, "row 6: longer than the limit"),
        (PLAIN.replace("load_kw", "load_kw" + ",x" * 500), "limit of 500 columns"),
        (PLAIN * 20, "or 100 cells"),
    ],
    ids=range(11),
)
def test_limits(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(format_detection, "MAX_BYTES", 1 << 20)
    monkeypatch.setattr(sheet, "MAX_CELLS", 100)
    with pytest.raises(InputError, match=rf"part0\.csv: .*{message}"):
        read(tmp_path, content)
