"""Telling a running total from each interval's energy."""

import numpy as np
import pytest

from tests.recordings.files import Home, load_kw, moments, read, table

H = Home()


def test_a_few_rows_of_a_large_count_are_a_counter(tmp_path):
    content = table("time,Load (kWh)", moments("2025-01-01", 3), [5000, 5001, 5003])
    assert load_kw(read(tmp_path, content)) == [1, 2]


def test_a_counter_that_restarts_at_midnight_stays_one_beside_energy_by_the_row(tmp_path):
    home = Home(days=4)
    today_kwh = (home.solar.reshape(4, 24).cumsum(axis=1) - home.solar.reshape(4, 24)).ravel()
    found = read(tmp_path, home.table("time,Load (kWh),Solar (kWh)", home.load, today_kwh))
    assert found.origin.totals_kwh["solar_kwh"] == pytest.approx(home.solar.sum())


def test_energy_that_falls_by_less_than_half_is_no_counter(tmp_path):
    kwh = np.r_[np.arange(10, 20), np.arange(15, 25)] / 10
    content = table("time,Load (kWh)", moments("2025-01-01", 20), kwh)
    assert load_kw(read(tmp_path, content)) == pytest.approx(kwh)
