"""Render a snapshot as the status page. Times are in the site's zone, wherever the reader is."""

import json
from datetime import date, datetime, timedelta
from importlib.metadata import version
from math import isfinite
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from controller.config.settings import Config
from controller.daemon.publishing.mqtt_messages import plan_message, state_message
from controller.daemon.publishing.snapshot import Snapshot
from controller.daemon.publishing.status_text import describe, load_doing, span
from controller.forecast.profiles import LEARNING_DAYS
from controller.planning.outlook import Outlook
from controller.tariff.tariff import Tariff


class View:
    """The page's templates and cached chart. Not thread-safe."""

    def __init__(self, config: Config) -> None:
        self._zone, self._capacity_kwh = config.site.zone, config.battery.capacity_kwh
        self._step_s = 60 * (config.planning.step_minutes or 15)
        self._charted: tuple[Outlook | None, dict[str, Any] | None] = None, None
        self._templates = templates = Environment(
            loader=FileSystemLoader(Path(__file__).with_name("templates")),
            autoescape=True,
            auto_reload=False,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        templates.tests["known"] = isfinite
        templates.filters |= {"fixed": _fixed, "age": _age, "day": _day, "clock": self._clock}
        templates.filters["span"] = span
        # Only these parts of the configuration reach a template, and none holds a secret.
        templates.globals |= {
            "site": config.site,
            "battery": config.battery,
            "tariff": config.tariff,
            "demand_rules": [each.rule for each in Tariff(config.tariff, self._zone).charges],
            "learning_days": LEARNING_DAYS,
            "version": version("peakhold"),
        }

    def render(self, now: Snapshot | None, advancing: bool) -> str:
        state = json.loads(state_message(now)) if now else {}
        doing, why = _sentence(state)
        it = "It would be " if state.get("dry_run") else "It is "
        return self._templates.get_template("status.html").render(
            now=now,
            advancing=advancing,
            doing=doing,
            why=why,
            load_doing={
                load["name"]: load_doing(load).replace("is ", it, 1)
                for load in state.get("loads", ())
            },
            chart=self._chart(now.outlook if now else None),
        )

    def _clock(self, time_s: float, form: str = "%H:%M") -> str:
        return datetime.fromtimestamp(time_s, self._zone).strftime(form)

    def _chart(self, outlook: Outlook | None) -> dict[str, Any] | None:
        if outlook is not self._charted[0]:
            self._charted = outlook, self._series(outlook) if outlook else None
        return self._charted[1]

    def _series(self, outlook: Outlook) -> dict[str, Any]:
        """The published plan, with a label for each step's start and for the last one's end."""
        plan = json.loads(plan_message(outlook))
        times_s = plan.pop("time")
        step_s = times_s[1] - times_s[0] if len(times_s) > 1 else self._step_s
        edges = [datetime.fromtimestamp(s, self._zone) for s in (*times_s, times_s[-1] + step_s)]
        # When the clocks change, only the zone's name tells two passes through an hour apart.
        form = "%a %H:%M" if edges[0].utcoffset() == edges[-1].utcoffset() else "%a %H:%M %Z"
        return plan | {
            "labels": [edge.strftime(form) for edge in edges],
            "soc_percent": [round(100 * kwh / self._capacity_kwh) for kwh in plan["stored_kwh"]],
            "reserve_percent": [
                round(100 * kwh / self._capacity_kwh) for kwh in plan.get("reserve_kwh", ())
            ],
            "loads": list(outlook.loads_kw),
            "hours": round(len(times_s) * step_s / 3600),
        }


def _sentence(state: dict[str, Any]) -> tuple[str, str]:
    """The two halves of what `peakhold status` says: what the battery is doing, and why."""
    said = next(describe(state | {"running": True, "dry_run": False}))
    doing, _, why = said.removesuffix(".").partition(": ")
    return doing.replace(" is ", " would be ", 1) if state.get("dry_run") else doing, why


def _fixed(value: float, places: int = 2) -> str:
    return f"{value:z,.{places}f}".replace("-", "−") if isfinite(value) else "–"


def _age(seconds: float) -> str:
    return f"{span(seconds)} ago" if isfinite(seconds) else "never"


def _day(when: date, days_later: int = 0) -> str:
    when += timedelta(days_later)
    return f"{when.day}\N{NO-BREAK SPACE}{when:%b}"
