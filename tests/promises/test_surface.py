"""A program written against a release keeps working."""

import re
import tomllib

from controller.config import load_config
from tests.promises.surface import surface


def test_nothing_public_has_gone_and_nothing_more_is_needed(release, tmp_path):
    then, now = set((release / "surface.txt").read_text().splitlines()), set(surface(tmp_path))
    assert sorted(line for line in then - now if " needs " not in line) == []
    needs = (line.partition(" needs ") for line in now - then)
    assert [(what, more) for what, _, more in needs if more and what in then] == []


def test_the_example_configuration_means_what_it_did(site):
    written, loaded = tomllib.loads(site.read_text()), load_config(site)
    for table in ("battery", "mqtt", "page", "control", "home_assistant"):
        assert {key: getattr(getattr(loaded, table), key) for key in written[table]} == written[
            table
        ]
    assert loaded.storage.directory == site.with_name("state")


def test_so_do_its_optional_keys(site):
    site.write_text(re.sub(r"^# (?=\[|\w+ = )", "", site.read_text(), flags=re.M))
    loaded = load_config(site)
    assert (loaded.site.import_limit_kw, loaded.planning.step_minutes) == (15, 30)
    assert len(loaded.tariff.demand) == 3
    assert loaded.feeds.price_source
