"""The daemon in this process, stopped and started on a clock moved by hand."""

import json

import numpy as np
import pytest

from controller.config import load_config
from controller.daemon.store import Store
from controller.recordings.recording import read_recording
from tests.daemon.rig import SIGNALS
from tests.support import EVENING, peakhold, tiered


def test_the_open_interval_goes_on_after_a_kill(running):
    with running("2025-07-01T17:00", killed=True) as (live, _):
        live(12, grid=4000)
    with running("2025-07-01T17:15") as (live, daemon):
        assert daemon.snapshot.demand[0].interval_kw == 4
        assert live(15, grid=2000).demand[0].peak_kw == pytest.approx((12 * 4 + 15 * 2) / 30)


def test_an_interval_that_ended_while_it_was_down_counts_and_can_be_ratcheted(running):
    tariff = {"demand": [{**EVENING, "ratchet": {"percent": 50}}]}
    with running("2025-07-01T17:00", tariff=tariff) as (live, _):
        live(20, grid=6000)
    with running("2025-07-20T09:00", tariff=tariff) as (_, daemon):
        assert daemon.snapshot.demand[0].peak_kw == 4
    with running("2025-10-02T09:00", tariff=tariff) as (_, daemon):
        (meter,) = daemon.session.controller.site_meter.demand_meters
        assert (daemon.snapshot.demand[0].peak_kw, meter.charge.floor_kw(meter.peaks)) == (0, 2)


def test_the_top_intervals_of_one_day_come_back_after_a_kill(running):
    tariff = {"demand": [{**EVENING, "interval_minutes": 15, "top_intervals": 3}]}
    with running("2025-07-01T17:00", killed=True, tariff=tariff) as (live, _):
        for watts in (1000, 4000, 2000):
            live(15, grid=watts)
        live(9, grid=5000)  # which is 3 kW over its interval
    with running("2025-07-02T17:00", tariff=tariff) as (live, daemon):
        assert daemon.snapshot.demand[0].peak_kw == pytest.approx((4 + 3 + 2) / 3)
        snapshot = live(16, grid=5000)
    assert snapshot.demand[0].peak_kw == pytest.approx((5 + 4 + 3) / 3)
    assert snapshot.money.so_far.demand == pytest.approx(15 * 4)


def test_the_kwh_so_far_come_back_after_a_kill(running):
    tariff = {"energy": [tiered(0.1, 3, 0.4)], "tiers_per": "day", "demand": []}
    with running("2025-07-01T23:00", killed=True, tariff=tariff) as (live, _):
        live(21, grid=6000)
    with running("2025-07-01T23:21", tariff=tariff) as (live, daemon):
        snapshot = live(25, grid=6000)
        metered = daemon.session.controller.planning_inputs(snapshot.reading.time_s).grid_history
    assert metered.values[-1].tolist() == [6]
    assert snapshot.outlook.import_price[0] == pytest.approx(0.4)
    assert snapshot.money.so_far.energy == pytest.approx(3 * 0.1 + 1.5 * 0.4)


def test_a_charges_date_that_is_moved_back_finds_the_peaks_since(running):
    def starting(day):
        return {"demand": [], "change": [{"start": day, "demand": [EVENING]}]}

    with running("2025-07-01T17:00", tariff=starting("2025-07-05")) as (live, _):
        assert live(31, grid=4000).demand[0].peak_kw == 0
    for day, peak_kw in (("2025-07-01", 4), ("2025-07-02", 0)):
        with running("2025-07-03T09:00", tariff=starting(day)) as (_, daemon):
            assert daemon.snapshot.demand[0].peak_kw == peak_kw


def test_history_and_peaks_survive_new_settings_and_export_for_simulate(running, tmp_path):
    with running("2025-07-01T17:00", signals=(*SIGNALS, "battery")) as (live, _):
        live(15, grid=5000)
        live(45)
    charges = [{**EVENING, "name": "renamed"}, {"interval_minutes": 15, "price_per_kw": 3}]
    changes = {"tariff": {"demand": charges}, "planning": {"step_minutes": 5}}
    with running("2025-07-01T19:00", **changes) as (live, daemon):
        assert [charge.peak_kw for charge in live(15).demand] == [3, 5]
        load_kw = daemon.session.controller.site_meter.home.history.values[-27:, 0]
        np.testing.assert_equal(load_kw, [2] * 12 + [np.nan] * 12 + [2] * 3)

    site, csv = tmp_path / "site.toml", tmp_path / "out.csv"
    assert peakhold("export", site, csv).returncode == 0
    lines = csv.read_text().splitlines()
    assert (lines[0], lines[5]) == ("timestamp,load_kw,solar_kw", "2025-07-01T18:00:00+00:00,,")
    home = read_recording(csv, load_config(site).site.zone).home
    np.testing.assert_equal(home.values[:, 0], [2] * 4 + [np.nan] * 4 + [2])
    done = peakhold("simulate", site, "--data", csv, "--policy", "none", "--json")
    assert json.loads(done.stdout)["bill"]["energy"] == pytest.approx(1.25 * 2 * 0.2)


def test_it_commits_once_in_three_minutes(running, tmp_path):
    def commits():
        return int.from_bytes(Store(tmp_path / "state").path.read_bytes()[24:28])

    with running("2025-07-01T17:00") as (live, _):
        before = commits()
        live(60)
        assert commits() - before == 20
