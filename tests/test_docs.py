import re
import subprocess

import pytest
from typer.main import get_command

from controller.cli import app
from tests.support import ROOT

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_every_link_leads_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@every_page
def test_every_command_and_its_flags_exist(page):
    commands, text = get_command(app).commands, page.read_text().replace("\\\n", "")
    for name, rest in re.findall(r"(?:^ *|`|sudo )peakhold ([a-z]+)([^`#\n]*)", text, re.M):
        flags = {"--help", *(flag for each in commands[name].params for flag in each.opts)}
        assert set(re.findall(r" (--[\w-]+)", rest)) <= flags, name + rest


def test_the_readme_lists_every_page():
    listed = {ROOT / name for name in re.findall(r"\((docs/[\w/-]+\.md)\)", README.read_text())}
    assert listed == set(PAGES[1:])


def test_every_page_that_the_code_names_exists():
    sources = ["adapters", "benchmarks", "controller", "deploy", "config.example.toml"]
    search = ["grep", "-rhoIE", r"docs/[a-z/-]+\.md", *sources]
    named = subprocess.check_output(search, cwd=ROOT, text=True).split()
    assert {ROOT / name for name in named} <= set(PAGES)
