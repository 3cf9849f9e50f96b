"""`peakhold peak`."""

import time
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.arguments import ConfigFile
from controller.cli.output import blaming, out
from controller.errors import InputError

if TYPE_CHECKING:
    from controller.tariff.calendar import Period
    from controller.tariff.demand import Charge

_MOST_KW = 1000


def command(
    config_file: ConfigFile,
    kw: Annotated[
        float | None, typer.Option("--set", metavar="KW", help="This period's demand so far.")
    ] = None,
    name: Annotated[
        str | None, typer.Option("--charge", metavar="NAME", help="Which, if there are several.")
    ] = None,
    day: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="Set this one day's peak instead."),
    ] = None,
) -> None:
    """Show, set or correct this billing period's peak. A running daemon takes it up at once."""
    from controller.cli.store import checked_store
    from controller.config import load_config
    from controller.control.metering.peak_history import corrected, corrected_day, meter_key
    from controller.daemon.store.peaks import confirm, correct, settle, stored_peaks
    from controller.tariff.calendar import to_date, to_day
    from controller.tariff.tariff import Tariff

    config = load_config(config_file)
    tariff, now_s = Tariff(config.tariff, config.site.zone), time.time()
    calendar = tariff.calendar
    today, _ = calendar.locate(now_s)
    if kw is not None and not 0 <= kw <= _MOST_KW:
        raise InputError(f"--set: expected 0 to {_MOST_KW} kW, not {kw}")
    if day and (kw is None or to_day(day.date()) > today):
        raise InputError("--day: needs --set, and a date no later than today")
    with blaming(config_file):
        charges = _chosen(tariff.charges, name)
        if kw is not None:
            charges = _the_one(charges, calendar.period(to_day(day.date()) if day else today))
    with checked_store(config.storage.directory) as store:
        for charge in charges:
            settle(store, charge, calendar, now_s)
            peaks = stored_peaks(store, charge, calendar, now_s)
            if kw is not None:
                if day:
                    stored_kw = store.peaks(meter_key(charge, calendar))
                    buckets_kw = corrected_day(kw, to_day(day.date()), stored_kw, charge)
                else:
                    buckets_kw = corrected(kw, today, peaks, charge, calendar)
                correct(store, charge, calendar, buckets_kw)
                if not day:
                    confirm(store, charge, calendar)
                peaks = stored_peaks(store, charge, calendar, now_s)
            out.print(f"{charge.name}: {charge.demand_kw(peaks):.2f} kW this period")
            for each in sorted(set(map(charge.day_of, peaks.buckets_kw))):
                top_kw = sorted(charge.on_day(peaks.buckets_kw, each).values(), reverse=True)
                shown = ", ".join(f"{peak_kw:.2f}" for peak_kw in top_kw[: charge.peaks_a_day])
                out.print(f"  {to_date(each)}  {shown} kW")


def _chosen(charges: "tuple[Charge, ...]", name: str | None) -> "list[Charge]":
    from controller.config.table import suggest

    names = [charge.name for charge in charges]
    if not names:
        raise InputError("tariff.demand: there is no demand charge")
    if name is not None and name not in names:
        raise InputError(f"--charge: no charge {name!r}{suggest(name, names)}")
    return [charge for charge in charges if name in (None, charge.name)]


def _the_one(charges: "list[Charge]", period: "Period") -> "list[Charge]":
    """Another season's charge is not in question."""
    charges = [charge for charge in charges if charge.open_days(period)] or charges
    if len(charges) > 1:
        names = ", ".join(charge.name for charge in charges)
        raise InputError(f"--charge: is required, one of: {names}")
    return charges
