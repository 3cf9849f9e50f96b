import gzip
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.errors import InputError
from controller.recordings.files import format_detection
from controller.recordings.recording import read_recording
from tests.support import at

HEADER = "timestamp,load_kw,solar_kw\n"
ROWS = ["2025-01-01T00:00:00+01:00,1.5,0\n", "2025-01-01T00:30:00+01:00,2.25,0.5\n"]
CLEAN = HEADER + "".join(ROWS)


def read(tmp_path, content):
    path = tmp_path / "home.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recording(path, ZoneInfo("Europe/Berlin"))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("+01:00", "").replace("T", " "),
        "My house\n\n" + CLEAN.upper() + ",,\n\n",
        HEADER + ROWS[1] + ROWS[0] + ROWS[1],
    ],
    ids=range(9),
)
def test_the_same_data_saved_another_way_reads_the_same(tmp_path, content):
    home = read(tmp_path, content).home
    assert (home.start_s, home.step_s) == (at("2024-12-31T23:00"), 1800)
    assert home.values[:, :2].tolist() == [[1.5, 0], [2.25, 0.5]]


def test_gaps_are_unknown(tmp_path):
    found = read(tmp_path, CLEAN + "2025-01-01T01:00+01:00,,0\n2025-01-01T02:00+01:00,3,0\n")
    np.testing.assert_equal(found.home.values[:, 0], [1.5, 2.25, np.nan, np.nan, 3])
    assert found.listed.tolist() == [True, True, True, False, True]


def test_local_time_runs_through_the_repeated_hour(tmp_path):
    rows = (f"2025-10-26 0{hour}:00,{i},0\n" for i, hour in enumerate([1, 2, 2, 3]))
    assert read(tmp_path, HEADER + "".join(rows)).home.values[:, 0].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "row 1: expected a header"),
        (CLEAN.replace("solar_kw", "load_kw"), "any of 'load_kw', 'load_kw #2'"),
        (HEADER, "at least two rows"),
        (CLEAN.replace("2.25", "lots"), "row 3: load_kw: 'lots' is not a number"),
        (CLEAN.replace("2.25", "inf"), "row 3: load_kw: inf is out of range"),
        (CLEAN.replace("2.25", "2,25"), "row 3: 4 cells"),
        (CLEAN + "yesterday,1,1\n", "row 4: timestamp 'yesterday'"),
        (CLEAN + "2025-03-30 02:30,1,1\n", "row 4: the clock skipped"),
        (CLEAN + ROWS[1].replace("2.25", "9"), "row 4: same time as row 3"),
        (CLEAN + "2025-01-01T01:00+01:00,1\n", "row 4: 2 cells"),
        (HEADER + "2025-01-01,1,1\n2025-01-02,1,1\n", "a day apart, which is too coarse"),
        (
            HEADER + "".join(f"2025-01-01T00:00:0{s},1,1\n" for s in range(3)) + "2125-01-01,1,1\n",
            "limit of 5,000,000",
        ),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged gzip"),
    ],
    ids=range(13),
)
def test_a_fault_names_the_file_the_row_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"home\.csv: .*{message}"):
        read(tmp_path, content)


def test_the_size_limit_is_on_what_a_file_unpacks_to(tmp_path, monkeypatch):
    monkeypatch.setattr(format_detection, "MAX_BYTES", 1 << 20)
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read(tmp_path, gzip.compress(b"0" * (2 << 20)))
