"""Which clock a table keeps, and which end of its row a timestamp marks."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.recordings.hints import FileClock
from tests.recordings.files import Home, load_kw, moments, read, table

H = Home()


@pytest.mark.parametrize(
    ("heading", "clock"),
    [
        ("Start (Europe/Helsinki)", "Europe/Helsinki"),
        ("Start (CET/CEST)", "Europe/Berlin"),
        ("Start (UTC-5)", "Etc/GMT+5"),
    ],
)
def test_a_zone_in_the_heading_overrules_the_sites(tmp_path, heading, clock):
    times = [time.astimezone(ZoneInfo(clock)) for time in H.times]
    content = H.table(f"{heading},Load (kW)", H.load, times=times)
    assert H.fits(read(tmp_path, content, zone=ZoneInfo("Europe/London")), H.load)


def test_24_00_shows_that_times_end_their_rows_even_an_hour_east_of_greenwich(tmp_path):
    home = Home("2025-01-13")
    rows = zip(home.times, home.load, strict=True)
    body = "".join(f"{time:%Y-%m-%d},{time.hour + 1:02}:00,{kw:.2f}\n" for time, kw in rows)
    assert home.fits(read(tmp_path, "Date,Time,Load (kW)\n" + body), home.load)


def test_a_gap_in_the_first_pass_of_the_repeated_hour_stays_there(tmp_path):
    header, *rows = table("time,load_kw", moments("2025-10-26", 24, 15), range(24)).splitlines(True)
    del rows[8]
    assert np.flatnonzero(np.isnan(load_kw(read(tmp_path, header + "".join(rows))))).tolist() == [8]


def test_a_repeated_hour_that_is_listed_once_gets_a_note(tmp_path):
    times = np.delete(moments("2025-10-26", 6), 3)
    notes = read(tmp_path, table("time,load_kw", times, range(1, 6))).origin.notes
    assert any("is listed once" in note for note in notes)


def test_padding_in_the_skipped_hour_is_left_out_on_the_local_clock(tmp_path):
    rows = "".join(f"2025-03-30 0{hour}:00,{hour + 1}\n" for hour in range(5))
    assert load_kw(read(tmp_path, "time,load_kw\n" + rows, clock=FileClock.LOCAL)) == [1, 2, 4, 5]


def test_dates_with_points_have_the_day_first(tmp_path):
    times = moments("2025-03-04", 2)
    found = read(tmp_path, table("time,load_kw", times, [1, 2], form="%d.%m.%Y %H:%M"))
    assert found.home.start_s == times[0].timestamp()
