import time
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from typer.testing import CliRunner

from controller.cli import app
from controller.config import load_config
from controller.control.metering.history import rows_of
from controller.daemon.faults import Faults
from controller.daemon.service import Daemon
from controller.daemon.store import Store
from controller.daemon.store.importing import add_to, usable
from controller.daemon.store.manager import managed_store
from controller.errors import InputError
from controller.forecast.series import VARIABLES, Series
from controller.recordings.recording import read_recording
from tests.daemon.rig import HandClock, write_site
from tests.support import EVENING, make_config, peakhold, write_config, write_recording

DAY_S = 86400
TODAY_S = int(time.time()) // DAY_S * DAY_S


def steady(start_s, rows, step_s=1800, load_kw=9.0):
    return Series(start_s, step_s, np.tile([load_kw, 0.0, np.nan, np.nan], (rows, 1)))


def taken(home, now_s=TODAY_S):
    return usable(home, [None] * 3, make_config(), now_s)


def recording(folder, days_ago, days, name="home.csv", **more):
    return write_recording(folder / name, steady(TODAY_S - days_ago * DAY_S, 48 * days, **more))


def run(*arguments):
    result = CliRunner().invoke(app, ["import", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def stored(folder):
    with closing(Store(folder / "state")) as store:
        return store.history()


@pytest.fixture
def site(tmp_path):
    return write_config(tmp_path / "site.toml")


@pytest.fixture
def live(tmp_path, broker):
    """Runs a daemon at 2 kW for some minutes, calling `midway` after the first."""

    def live(start_s, minutes=2, midway=lambda site: None, **changes):
        site = write_site(tmp_path, broker, 120, 60, **changes)
        config, clock, faults = load_config(site), HandClock(start_s), Faults()
        with managed_store(config.storage.directory, faults) as store_manager:
            daemon = Daemon(config, clock, store_manager, faults)
            daemon.start(ticking=False)
            for minute in range(minutes):
                for name, value in {"load": 2000, "solar": 0, "soc": 60, "grid": 2000}.items():
                    daemon.receive(f"home/{name}", b"%d" % value, False)
                daemon.tick()
                daemon.session.planning.wait()
                clock.time_s += 60
                if minute == 0:
                    midway(site)
            daemon.stop()
        return daemon.snapshot

    return live


def test_a_daemon_started_afterwards_is_no_longer_learning_and_has_no_peak(tmp_path, site, live):
    start_s = TODAY_S - 12 * 3600
    assert live(start_s).learning
    said = run(site, recording(tmp_path, 11, 5), recording(tmp_path, 6, 5, "later.csv"))
    assert "Added 10 days" in said
    assert "10 of the last 56 days are on record, which ends the learning" in said
    # A new charge is metered again from the history, where 9 kW would show.
    changed = live(start_s + 120, tariff={"demand": [EVENING | {"hours": ["00:00-24:00"]}]})
    assert not changed.learning
    assert changed.demand[0].peak_kw <= 2


def test_a_running_daemon_takes_it_up_and_keeps_the_row_it_is_measuring(tmp_path, live):
    start_s, file = TODAY_S - 12 * 3600, recording(tmp_path, 9, 9)
    assert not live(start_s, 70, lambda site: run(site, file)).learning
    rows = stored(tmp_path)
    assert set(rows.column("load_kw")[rows.start_s // 1800 == start_s // 1800]) == {2}


def test_importing_again_changes_nothing_even_in_another_step(tmp_path, site):
    file = recording(tmp_path, 3, 3)
    assert "3 of the last 56 days are on record, so the daemon is still learning" in run(site, file)
    before = stored(tmp_path)
    hourly = write_recording(tmp_path / "hourly.csv", steady(TODAY_S - 3 * DAY_S, 72, 3600, 1.0))
    for again in (file, hourly):
        said = run(site, again)
        assert "Added nothing" in said
        assert "already on record for 3 days" in said
    np.testing.assert_array_equal(stored(tmp_path).values, before.values)


@pytest.mark.parametrize("seed", range(8))
def test_what_the_daemon_measured_reads_the_same_afterwards(tmp_path, seed):
    random = np.random.default_rng(seed)
    measured = steady(TODAY_S - DAY_S, 96, 900, 2.0)
    measured.values[random.random(96) < 0.8] = np.nan
    measured.values[random.random(96) < 0.3, 1] = np.nan  # curtailed solar is left unknown
    step_s = int(random.choice([10, 60, 120, 300, 900, 1800, 3600]))
    with closing(Store(tmp_path)) as store:
        store.add_history(rows_of(measured, VARIABLES))
        store.commit()
        home = taken(steady(measured.start_s, DAY_S // step_s, step_s))
        intake, rows = add_to(store, home), store.history()
    after = rows.on_steps(measured.start_s, TODAY_S, 900, VARIABLES).values
    known = np.isfinite(measured.values[:, 0])
    np.testing.assert_array_equal(after[known], measured.values[known])
    assert intake.added_s == rows.length_s[rows.column("load_kw") == 9].sum() > 0
    assert intake.added_s + intake.held_s == DAY_S
    assert rows.length_s.min() >= 300
    assert np.isnan(rows.column("grid_kw")).all()


def test_an_old_recording_is_told_so(tmp_path, site):
    said = run(site, recording(tmp_path, 400, 30))
    assert "only the last 112 days, and all of this recording is older" in said
    assert "still learning" in said
    assert "its earlier part is older" in run(site, recording(tmp_path, 126, 30))


def test_rows_from_the_future_are_refused_unless_left_out(tmp_path, site):
    file = recording(tmp_path, 2, 5)
    refused = peakhold("import", site, file)
    assert refused.returncode == 2
    assert f"{file}: has rows in the future" in refused.stderr
    assert not (tmp_path / "state").exists()
    today = datetime.fromtimestamp(TODAY_S, UTC).date()
    assert "Added 2 days" in run(site, file, "--end", today)
    with pytest.raises(InputError, match="has nothing before --end"):
        run(site, file, "--end", "2001-01-01")


def test_a_row_that_is_not_over_yet_is_left_out():
    assert taken(steady(TODAY_S, 3), TODAY_S + 4000).end_s == TODAY_S + 3600


def test_gaps_and_glitches_are_left_out_and_counted(tmp_path, site):
    home = steady(TODAY_S - DAY_S, 48)
    home.values[10:13, 0], home.values[20, 0] = np.nan, 5000
    said = run(site, write_recording(tmp_path / "home.csv", home))
    assert "Added 22 hours" in said
    assert "Left out 2 hours" in said
    assert set(stored(tmp_path).column("load_kw")) == {9}


def test_a_wrong_unit_is_refused_and_the_readers_flags_settle_it(tmp_path, site):
    file = recording(tmp_path, 1, 1, load_kw=800)
    with pytest.raises(InputError, match="--unit"):
        run(site, file)
    run(site, file, "--unit", "load_kw=W")
    assert set(stored(tmp_path).column("load_kw")) == {0.8}


def test_prices_are_taken_and_a_meters_import_is_load_but_never_grid_power(tmp_path, site):
    rows = [f"2025-07-01T{hour:02}:00Z,3,0.{hour:02}" for hour in range(24)]
    (tmp_path / "meter.csv").write_text("\n".join(["timestamp,import_kwh,spot_price", *rows]))
    assert "Only the meter is known" in run(site, tmp_path / "meter.csv")
    history = stored(tmp_path)
    assert history.column("spot_price") == pytest.approx(np.arange(24) / 100)
    assert set(history.column("load_kw")) == {3}
    assert np.isnan(history.column("grid_kw")).all()


def test_solar_alone_is_refused():
    home = steady(TODAY_S - DAY_S, 48)
    with pytest.raises(InputError, match="no row with both"):
        taken(replace(home, values=home.values * [np.nan, 1, 1, 1]))


def test_a_damaged_store_is_a_failure_that_leaves_it_as_it_was(tmp_path, site):
    (tmp_path / "state").mkdir()
    (damaged := tmp_path / "state" / "peakhold.db").write_bytes(b"not a store" * 100)
    result = CliRunner().invoke(app, ["import", str(site), str(recording(tmp_path, 1, 1))])
    assert (result.exit_code, damaged.read_bytes()) == (1, b"not a store" * 100)
    assert "peakhold.db" in result.output


def test_prices_and_forecasts_come_back_from_an_export_and_replay_alike(tmp_path):
    spot = {"import_factor": 1.0, "export_factor": 1.0}
    site = write_config(tmp_path / "site.toml", tariff={"spot": spot})
    times_s = range(TODAY_S - 2 * DAY_S, TODAY_S, 3600)
    rows = [
        f"{datetime.fromtimestamp(time_s, UTC).isoformat()},1,{i % 3},{i % 7 / 8 - 0.25},{i % 4},"
        f"{i % 5 / 16}"
        for i, time_s in enumerate(times_s)
    ]
    given, back = tmp_path / "given.csv", tmp_path / "back.csv"
    header = "timestamp,load_kw,solar_kw,spot_price,solar_forecast_kw,export_spot_price"
    given.write_text("\n".join([header, *rows]))
    run(site, given)
    CliRunner().invoke(app, ["export", str(site), str(back)], catch_exceptions=False)
    read = read_recording(back, load_config(site).site.zone)
    assert read.spot.values.tolist() == [i % 7 / 8 - 0.25 for i in range(48)]
    assert read.solar_forecast.values.tolist() == [i % 4 for i in range(48)]
    assert read.export_spot.values.tolist() == [i % 5 / 16 for i in range(48)]
    first, second = (
        CliRunner().invoke(app, ["simulate", str(site), "--json", "--data", str(path)]).stdout
        for path in (given, back)
    )
    assert '"bill"' in first
    assert first == second
