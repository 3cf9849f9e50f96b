"""`peakhold demo`."""

import logging
import time
from contextlib import ExitStack, suppress
from datetime import datetime
from statistics import fmean
from typing import TYPE_CHECKING, Annotated

import typer
from rich.table import Table

from controller.cli.output import err, out

if TYPE_CHECKING:
    from controller.demo.house import Moment
    from controller.demo.session import Demo

_LINE_S = 1800
_HEADER = f"{'':10}  load   car solar battery  grid charge  what and why"


def command(
    duration: Annotated[
        float, typer.Option(min=1, max=3600, metavar="SECONDS", help="How long to run.")
    ] = 120,
    port: Annotated[
        int,
        typer.Option(min=0, max=65535, metavar="N", help="The status page's port; 0 finds one."),
    ] = 0,
) -> None:
    """Watch the real daemon run a synthetic house, on a fast clock."""
    from controller.daemon.logs import configure_logging
    from controller.demo.session import SEED, SPEED, running_demo

    configure_logging(logging.ERROR)
    with ExitStack() as stack:
        with err.status("Starting. The first run compiles the planner, in about half a minute."):
            session = stack.enter_context(running_demo(port))
        mqtt = session.config.mqtt
        out.print(f"A synthetic house (seed {SEED}), with time running {SPEED} times as fast.")
        out.print(f"Status page: {session.page.url}")
        out.print(f"Broker: {mqtt.host}:{mqtt.port}. Power is in kW. Ctrl-C stops.")
        out.print("* marks the demand window, whose worst half-hour is charged for.\n")
        out.print(_HEADER, style="bold")
        with suppress(KeyboardInterrupt):
            _follow(session, time.monotonic() + duration)
    _print_saving(session)


def _follow(session: "Demo", end_s: float) -> None:
    shown = 0
    while time.monotonic() < end_s:
        time.sleep(0.1)
        moments = session.house.moments[shown:]
        whole = [m for m in moments if m.time_s // _LINE_S == moments[0].time_s // _LINE_S]
        if len(whole) < len(moments):
            _print_line(session, whole)
            shown += len(whole)


def _print_line(session: "Demo", moments: "list[Moment]") -> None:
    calendar, middle = session.tariff.calendar, moments[len(moments) // 2]
    start_s = calendar.floor_s(middle.time_s, _LINE_S)
    in_window = any(charge.weight[calendar.locate(start_s)[1]] for charge in session.tariff.charges)
    kw = [(m.load_kw, m.car_kw, m.solar_kw, m.flows.battery_kw, m.flows.grid_kw) for m in moments]
    load, car, solar, battery, grid = map(fmean, zip(*kw, strict=True))
    charge = moments[-1].flows.stored_kwh / session.config.battery.capacity_kwh
    out.print(
        f"{datetime.fromtimestamp(start_s, calendar.zone):%a %H:%M}{'*' if in_window else ' '}"
        f"{load:6.1f}{car:6.1f}{solar:6.1f}{battery:+z8.1f}{grid:z6.1f}{charge:7.0%}  "
        f"{middle.command.reason if middle.command else 'starting'}",
        style="yellow" if in_window else None,
        soft_wrap=True,
    )


def _print_saving(session: "Demo") -> None:
    if (money := session.money) is None:
        return
    bills = money.without_battery, money.so_far
    currency = session.config.site.currency
    table = Table(
        "", "Peak kW", "Energy", "Demand", "Total", title=f"The bill so far, in {currency}"
    )
    for name, bill in zip(("No battery", "Peakhold"), bills, strict=True):
        peak_kw = max((item.demand_kw for item in bill.charges), default=0.0)
        table.add_row(name, *(f"{x:z.2f}" for x in (peak_kw, bill.energy, bill.demand, bill.total)))
    out.print("", table)
    out.print(f"Saved on this synthetic house: {money.savings:z.2f} {currency}")
