"""A study as one self-contained HTML file, which works offline."""

from datetime import date
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from controller.replay.report.figures import figures
from controller.replay.report.flows import flows
from controller.replay.study import Study
from controller.theme import STATIC

_HERE = Path(__file__).parent


def render_report(study: Study) -> str:
    """`study` must include the bound."""
    pages = Environment(
        loader=FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    pages.filters |= {"money": "{:z,.2f}".format, "day": _day}
    styles = (STATIC / "theme.css", _HERE / "static/report.css")
    scripts = (STATIC / "charts.js", _HERE / "static/clock.js", _HERE / "static/report.js")
    return pages.get_template("report.html").render(
        figures(study),
        flows=flows(study),
        styles=[path.read_text("utf-8") for path in styles],
        scripts=[path.read_text("utf-8") for path in scripts],
        version=version("peakhold"),
    )


def _day(when: date) -> str:
    return f"{when.day} {when:%b %Y}"
