"""Each folder here is named for a release, and holds what that release made. None is ever edited.

| File | What it is |
|---|---|
| config.toml | Its example configuration |
| surface.txt | Its public surface, as `surface.py` lists it |
| peakhold.db | Its store under that configuration, with a Powerwall's own settings in it |
| export.csv | What its `export` made of that store |
"""

import shutil
from pathlib import Path

import pytest

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.txt"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def site(release, tmp_path):
    """The release's configuration, beside a copy of its store."""
    (tmp_path / "state").mkdir()
    shutil.copyfile(release / "peakhold.db", tmp_path / "state/peakhold.db")
    return shutil.copyfile(release / "config.toml", tmp_path / "config.toml")
