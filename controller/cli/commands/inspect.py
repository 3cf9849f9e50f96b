"""`peakhold inspect`."""

import json
from math import ceil
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.table import Table

from controller.cli.arguments import JsonFlag, time_zone, with_hints
from controller.cli.output import out
from controller.recordings.hints import Hints

_GAPS_SHOWN = 10
_BARS, _ASCII_BARS = "·▁▂▃▄▅▆▇█", "_.:-=+*#"


@with_hints
def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Files, folders or patterns, read as one."),
    ],
    timezone: Annotated[
        str, typer.Option(metavar="ZONE", help="The home's time zone, like Europe/Oslo.")
    ] = "UTC",
    as_json: JsonFlag = False,
    *,
    hints: Hints,
) -> None:
    """Say how a data file is understood."""
    from controller.recordings.inspection import describe
    from controller.recordings.recording import read_recording

    zone = time_zone(timezone)
    found = describe(read_recording(files, zone, hints), zone)
    if as_json:
        print(json.dumps(found, allow_nan=False))
    else:
        _print(found)


def _print(found: dict[str, Any]) -> None:
    facts = Table.grid(padding=(0, 2))
    facts.add_row("Format", found["format"])
    facts.add_row(
        "Span", f"{_brief(found['start'])} to {_brief(found['end'])}, {found['timezone']}"
    )
    facts.add_row("Step", f"{found['step_minutes']:g} minutes")
    for name in ("load", "solar", "import", "export"):
        if f"{name}_kwh" in found:
            facts.add_row(name.title(), f"{found[f'{name}_kwh']:,.1f} kWh")
    for name, price in found["prices"].items():
        facts.add_row(
            f"{name.replace('_', ' ').capitalize()} price", f"{price:.4g} a kWh, on average"
        )
    gaps = [f"{_brief(gap['start'])} to {_brief(gap['end'])}" for gap in found["gaps"]]
    more = [f"and {len(gaps) - _GAPS_SHOWN} more"] * (len(gaps) > _GAPS_SHOWN)
    lost = f"{len(gaps)}, of {found['missing_hours']:,.2f} hours in all" if gaps else "none"
    facts.add_row("Gaps", "\n".join([lost, *gaps[:_GAPS_SHOWN], *more]))
    columns = Table("Column", "Read as", "Unit", "Holds")
    for use in found["columns"]:
        columns.add_row(use["column"], use["role"], use["unit"], use["kind"])
    out.print(facts, columns, _used(found["used"]), *found["notes"], sep="\n")


def _used(used: dict[str, Any]) -> Table:
    """The load and solar that a replay will take, so that a mistake can be seen."""
    table = Table("Used as", "Total", "Peak", "Mean day\n0     6     12    18")
    bars = _BARS if out.encoding.startswith("utf") else _ASCII_BARS
    for name, flow in used.items():
        most_kw = max((kw or 0 for kw in flow["day_kw"]), default=0)
        shares = (None if kw is None else max(kw, 0) / (most_kw or 1) for kw in flow["day_kw"])
        day = "".join("?" if s is None else bars[ceil(s * (len(bars) - 1))] for s in shares)
        peak = f"{flow['peak_kw']:,.2f} kW" + f"\n{_brief(flow['peak_at'])}" * bool(flow["peak_kw"])
        table.add_row(name, f"{flow['kwh']:,.1f} kWh", peak, f"{day}\nup to {most_kw:,.2f} kW")
    return table


def _brief(stamp: str) -> str:
    return stamp[:16].replace("T", " ")
