import json

import pytest

from tests.support import SHARED, house, needs_shared, peakhold, write_config, write_recording


def site_with(folder, days):
    write_recording(folder / "home.csv", house(days=days))
    return write_config(folder / "site.toml", simulation={"data": "home.csv"})


def test_it_prints_the_model_and_its_calibration_and_draws_a_picture(tmp_path):
    shown = peakhold("fit", site_with(tmp_path, 20), "--plot", tmp_path / "days.png").stdout
    for words in ("B Bᵀ", "solar 3 h", "13 unseen days", "80% band"):
        assert words in shown
    assert (tmp_path / "days.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("kind", "opening"), [("svg", b"<svg "), ("pdf", b"%PDF-")])
def test_the_picture_is_in_the_format_that_its_name_says(tmp_path, kind, opening):
    peakhold("fit", site_with(tmp_path, 9), "--plot", picture := tmp_path / f"days.{kind}")
    assert picture.read_bytes().startswith(opening)


def test_too_little_data_is_refused(tmp_path):
    done = peakhold("fit", site_with(tmp_path, 5))
    assert done.returncode == 2
    assert "home.csv: needs more than 7 days" in done.stderr


@needs_shared
def test_the_solar_band_is_calibrated_at_kelowna_with_its_weather(tmp_path):
    site = write_config(tmp_path / "site.toml", site={"timezone": "America/Vancouver"})
    data = SHARED / "data/homes/ca-kelowna.csv.gz"
    result = json.loads(peakhold("fit", site, "--data", data, "--json").stdout)
    assert {"solar", "temperature", "humidity"} <= set(result["state"])
    assert result["calibration"]["solar"]["within"] == pytest.approx(0.80, abs=0.05)
