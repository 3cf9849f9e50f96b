"""A page on a free port, showing whichever snapshot a test gives it."""

from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from math import inf, nan

import httpx
import numpy as np

from adapters import Command, Mode
from controller.config.page import Page
from controller.control.devices.protocol import Decision
from controller.control.signals import Reading
from controller.daemon.faults import Faults
from controller.daemon.feeds import FeedHealth
from controller.daemon.page import StatusPage
from controller.daemon.publishing.billing import BillSummary
from controller.daemon.publishing.snapshot import DemandState, Snapshot
from controller.daemon.telemetry import Health
from controller.planning.outlook import Outlook
from controller.tariff.bill import DemandItem, PeriodBill
from tests.support import EVENING, at, make_config

ZONE = "Europe/Oslo"
NOW_S = at("2025-07-08T17:40", ZONE)
MARKUP = '<img src=x onerror="alert(1)"></script>{{ 7*7 }}\\'


def outlook(start_s=NOW_S - 600, steps=96):
    hour = (17.5 + np.arange(steps) / 2) % 24
    net_kw, evening = 1 + 3 * np.cos((hour - 21) * np.pi / 12), (hour >= 16) & (hour < 21)
    battery_kw = np.where(evening, -1.5, (net_kw < 0) * 0.8)
    return Outlook(
        times_s=start_s + 1800 * np.arange(steps),
        net_kw=net_kw,
        net_low_kw=net_kw - 0.7,
        net_high_kw=net_kw + 1.1,
        battery_kw=battery_kw,
        grid_kw=net_kw + battery_kw,
        stored_kwh=(6 + battery_kw.cumsum() / 2).clip(0, 10),
        import_price=np.where(evening, 0.3, 0.2),
        price_estimated=np.arange(steps) > 60,
        in_window=evening,
    )


def bill(import_cost, demand_kw, name):
    item = DemandItem(name, demand_kw, demand_kw, 15 * demand_kw)
    return PeriodBill(date(2025, 7, 1), date(2025, 8, 1), 0, 0, import_cost, 0, 0, (item,))


def snapshot(name="evening", **changes):
    signals = {"load": 3.5, "solar": 0.5, "soc": 60.0, "grid": 1.75}
    usual = Snapshot(
        reading=Reading(NOW_S, *signals.values()),
        decision=Decision(Command(Mode.DISCHARGE, -1.25, NOW_S + 30, "supplying the home"), 2.0),
        demand=(DemandState(name, 2.0, 1.5, True, NOW_S + 1200),),
        signals={signal: Health(value, 3.0, 0) for signal, value in signals.items()},
        faults={},
        outlook=outlook(),
        learning=False,
        dry_run=False,
        feeds={"price": FeedHealth("tibber", 16200.0, 109200.0)},
        money=BillSummary(bill(21, 2.0, name), bill(20, 5.0, name), 112.0, 1.0),
    )
    return replace(usual, **changes)


def stale():
    return snapshot(
        reading=Reading(NOW_S, nan, 0.5, nan),
        decision=Decision(Command(Mode.RELEASE, 0.0, NOW_S + 30, "no fresh reading of load, soc")),
        signals={
            "load": Health(nan, 600.0, 12),
            "solar": Health(0.5, 1.0, 0),
            "soc": Health(nan, inf, 0),
        },
        faults={"telemetry": "no fresh reading of load, soc"},
        outlook=None,
        money=None,
    )


def fetch(url, method="GET", **more):
    # Loading certificates is most of a client's cost, and there is no TLS here.
    return httpx.request(method, url, trust_env=False, verify=False, timeout=120, **more)


@dataclass
class Served:
    now: Snapshot | None
    faults: Faults
    advancing: bool = True
    page: StatusPage = None

    @property
    def snapshot(self):
        return self.now

    def is_advancing(self, slack_s):
        return self.advancing

    def request(self, path="", method="GET", **more):
        return fetch(self.page.url + path, method, **more)


@contextmanager
def serving(now, name="", charges=(EVENING,), **settings):
    config = make_config(site={"timezone": ZONE}, tariff={"name": name, "demand": list(charges)})
    served = Served(now, Faults())
    config = config.model_copy(update={"page": Page(**{"port": 0} | settings)})
    served.page = StatusPage(config, served.faults, served)
    served.page.start()
    try:
        yield served
    finally:
        served.page.stop()
