"""What a command loads before it gets to work."""

import gzip
import json
import subprocess
import sys

import pytest
from typer.main import get_command

from controller.cli import app
from controller.recordings.vendor_layouts import catalogue
from tests.recordings.test_formats import DOWNLOADS
from tests.recordings.test_reading import PLAIN, workbook, zipped
from tests.support import write_config

# Runs many command lines in one process, and ends with their statuses and all that is loaded.
PROGRAM = """
import json, sys
from controller.cli import main
statuses = []
for sys.argv[1:] in json.load(sys.stdin):
    try:
        main()
    except SystemExit as ended:
        statuses.append(ended.code)
print(json.dumps([statuses, list(sys.modules)]))
"""


def loaded_by(*lines):
    given = json.dumps(lines, default=str)
    said = subprocess.check_output([sys.executable, "-c", PROGRAM], input=given, text=True)
    statuses, modules = json.loads(said.splitlines()[-1])
    assert statuses == [0] * len(lines)
    return set(modules)


def test_help_loads_neither_numba_nor_numpy():
    lines = [[name, "--help"] for name in get_command(app).commands]
    assert ["simulate", "--help"] in lines
    assert not {"numba", "numpy"} & loaded_by(["--help"], ["--version"], *lines)


def test_inspect_does_not_load_numba_for_any_kind_of_file(tmp_path):
    texts = [PLAIN, *DOWNLOADS.values(), *(layout.sample for layout in catalogue())]
    packed = [workbook(), zipped(home=PLAIN), gzip.compress(PLAIN.encode())]
    lines = []
    for number, content in enumerate([*packed, *map(str.encode, texts)]):
        (path := tmp_path / f"part{number}.csv").write_bytes(content)
        lines += [["inspect", path, "--timezone", "Europe/Berlin", *f] for f in ([], ["--json"])]
    loaded = loaded_by(*lines)
    assert "openpyxl" in loaded
    assert "numba" not in loaded


@pytest.mark.parametrize("name", ["PEAKHOLD_MQTT__PORT", "peakhold_mqtt__port", "MQTT__PORT"])
def test_the_environments_reader_is_loaded_only_for_a_variable_of_ours(tmp_path, monkeypatch, name):
    monkeypatch.setenv(name, "1999")
    site = write_config(tmp_path / "site.toml", control={"dry_run": True})
    assert ("pydantic_settings" in loaded_by(["release", site])) == (name != "MQTT__PORT")
