import re

from controller.config import Config
from tests.support import ROOT


def test_the_manual_lists_every_table_and_links_its_page():
    text = (ROOT / "docs/reference/configuration.md").read_text().partition("\n## ")[0]
    rows = "\n".join(line for line in text.splitlines() if line.startswith("|"))
    assert set(re.findall(r"`(\w+)`", rows)) == set(Config.model_fields)
    pages = set(re.findall(r"\]\((.+?)\)", rows))
    assert {"daemon.md", "feeds.md", "home-assistant.md"} <= pages
    assert all((ROOT / "docs/reference" / page).is_file() for page in pages)
