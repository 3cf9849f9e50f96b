"""`peakhold compare`."""

import json
from contextlib import nullcontext
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich import box
from rich.progress import Progress

from controller.cli.arguments import (
    ConfigFile,
    DataFiles,
    EndDate,
    JsonFlag,
    Policy,
    StartDate,
    days,
    with_hints,
)
from controller.cli.opening import open_replay
from controller.cli.output import blaming, err, out, table, writing
from controller.errors import InputError
from controller.recordings.hints import Hints
from controller.replay.names import PolicyName

if TYPE_CHECKING:
    from controller.replay.comparison import Outcome

_USUAL_SCALES = (0.5, 1, 1.5, 2)
_MOST_OF_A_YEAR_DAYS = 330


@with_hints
def command(
    config_file: ConfigFile,
    battery: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME|KWH[:KW]", help="A preset or a size to try. Can be repeated."),
    ] = None,
    tariff: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME|TOML", help="A preset or configuration to try too. Can be repeated."
        ),
    ] = None,
    cost_per_kwh: Annotated[
        float, typer.Option(min=0, metavar="PRICE", help="The installed price of a kWh of battery.")
    ] = 0.0,
    years: Annotated[
        float, typer.Option(min=0.1, metavar="N", help="The life over which that price is spread.")
    ] = 10.0,
    data: DataFiles = None,
    start: StartDate = None,
    end: EndDate = None,
    policy: Policy = PolicyName.PEAKHOLD,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Replays at once. By default, one a core."),
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the table here.")] = None,
    as_json: JsonFlag = False,
    *,
    hints: Hints,
) -> None:
    """Replay battery sizes and tariffs in parallel, and show which pays best."""
    from controller.replay.comparison import compare, write_outcomes
    from controller.replay.device import on_configured_device
    from controller.replay.scenario import Scenario
    from controller.replay.study import caveats
    from controller.setup.choices import battery_choice, tariff_choice

    if not isfinite(cost_per_kwh * years):
        raise InputError("--cost-per-kwh and --years must be finite")
    config, recording, sessions = open_replay(config_file, data, hints)
    scales = (1,) if tariff else _USUAL_SCALES
    batteries = {}
    for choice in battery or [f"{config.battery.capacity_kwh * s:.2f}" for s in scales]:
        chosen = battery_choice(config, choice)
        size = f"{chosen.capacity_kwh:g} kWh, {chosen.max_discharge_kw:g} kW"
        batteries[size if choice.strip()[0].isdigit() else choice] = chosen
    tariffs, notes = {config_file.name: config.tariff}, []
    for choice in tariff or ():
        rules, remarks = tariff_choice(config, choice)
        tariffs[f"./{choice}" if choice == config_file.name else choice] = rules
        notes += remarks
    scenarios = {
        label: Scenario.of(
            config.model_copy(update={"tariff": rules}),
            recording,
            *days(start, end),
            sessions=sessions,
        )
        for label, rules in tariffs.items()
    }
    with blaming(config_file):
        scenarios = {label: on_configured_device(each) for label, each in scenarios.items()}
    notes += [note for scenario in scenarios.values() for note in caveats(scenario, policy)]
    span_days = next(iter(scenarios.values())).known_days
    if span_days < _MOST_OF_A_YEAR_DAYS:
        notes.append(f"Yearly figures are scaled from {span_days:.0f} days, and miss the seasons.")
    if not cost_per_kwh:
        notes.append("The battery is taken to be free. Add --cost-per-kwh to see which size pays.")
    notes = list(dict.fromkeys(notes))

    inputs = [config_file, *scenarios[config_file.name].files]
    inputs += filter(Path.exists, map(Path, tariff or ()))
    with (
        writing(csv, *inputs) if csv else nullcontext() as csv_file,
        Progress(console=err, transient=True, disable=not err.is_terminal) as progress,
    ):
        task = progress.add_task("Replaying", total=len(scenarios) * (len(batteries) + 1))
        outcomes = compare(
            scenarios,
            batteries,
            policy,
            cost_per_kwh=cost_per_kwh,
            life_years=years,
            jobs=jobs,
            on_replay=lambda: progress.advance(task),
        )
        if csv_file:
            with csv_file.open("w", newline="", encoding="utf-8") as file:
                write_outcomes(file, outcomes)
    if as_json:
        about = {"policy": policy, "currency": config.site.currency, "days": span_days}
        results = [vars(outcome) for outcome in outcomes]
        print(json.dumps({**about, "results": results, "notes": notes}, allow_nan=False))
    else:
        _print(outcomes, config.site.currency, priced=bool(cost_per_kwh))
        out.print(*notes, sep="\n")


def _print(outcomes: "list[Outcome]", currency: str, *, priced: bool) -> None:
    columns = ("Battery", "Bill", "Saving", "Saving a year", "Cost a year", *["Payback"] * priced)
    shown = table(f"Cheapest first{f', in {currency}' if currency else ''}", "Tariff", *columns)
    best = outcomes[0]
    shown.box = box.SIMPLE_HEAD
    shown.collapse_padding, shown.pad_edge, shown.show_edge = True, False, False
    shown.columns[0].overflow, shown.columns[1].no_wrap = "fold", True
    for each in outcomes:
        money = (each.bill, each.saving, each.yearly_saving, each.yearly_cost)
        payback = f"{each.payback_years:.1f} y" if each.payback_years else ""
        shown.add_row(
            each.tariff,
            each.battery,
            *(f"{amount:z,.2f}" for amount in money),
            *[payback] * priced,
            style="bold" if each is best else None,
        )
    battery = best.battery if best.capacity_kwh else "no battery"
    out.print(shown, f"Pays best: {battery}, on {best.tariff}.", sep="\n")
