"""`peakhold simulate`."""

import json
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

from controller.cli.arguments import (
    ConfigFile,
    DataFiles,
    EndDate,
    JsonFlag,
    Policy,
    StartDate,
    with_hints,
)
from controller.cli.opening import open_scenario
from controller.cli.output import blaming, err, out, table, writing
from controller.errors import InputError
from controller.recordings.hints import Hints
from controller.replay.names import PolicyName

if TYPE_CHECKING:
    from controller.replay.scenario import Scenario
    from controller.replay.study import Study


@with_hints
def command(
    config_file: ConfigFile,
    data: DataFiles = None,
    start: StartDate = None,
    end: EndDate = None,
    policy: Policy = PolicyName.PEAKHOLD,
    bound: Annotated[
        bool, typer.Option("--bound", help="Also find the bill with perfect foresight.")
    ] = False,
    estimator: Annotated[
        bool,
        typer.Option(
            "--estimator", help="Tick as the daemon does, and act on estimates. Much slower."
        ),
    ] = False,
    trace: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write every row's power flows here.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="HTML", help="Write a page of charts. Implies --bound.")
    ] = None,
    as_json: JsonFlag = False,
    *,
    hints: Hints,
) -> None:
    """Replay recorded data, and show what the battery would have saved."""
    from controller.replay.device import on_configured_device
    from controller.replay.loop import write_trace

    scenario, _ = open_scenario(config_file, data, start, end, hints)
    with blaming(config_file):
        scenario = replace(on_configured_device(scenario), is_estimated=estimator)
    inputs = config_file, *scenario.files
    if trace and report and trace.resolve() == report.resolve():
        raise InputError(f"{report}: is named for both --trace and --report")
    with ExitStack() as outputs:
        trace_file, report_file = (
            outputs.enter_context(writing(path, *inputs)) if path else None
            for path in (trace, report)
        )
        result = _study(scenario, policy, bound=bound or bool(report))
        if trace_file:
            with trace_file.open("w", newline="") as file:
                write_trace(file, scenario, result.trace)
        if report_file:
            from controller.replay.report import render_report

            report_file.write_text(render_report(result), "utf-8")
    if as_json:
        print(json.dumps(result.summary(), allow_nan=False))
    else:
        _print_periods(result)
        _print_totals(result)
        if report:
            out.print(f"The report is in {report}", soft_wrap=True)


def _study(scenario: "Scenario", policy: PolicyName, *, bound: bool) -> "Study":
    from controller.replay.study import study

    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=err, transient=True, disable=not err.is_terminal) as progress:
        task = progress.add_task("Replaying", total=len(scenario.times_s))

        def on_bound() -> None:
            progress.remove_task(task)
            progress.add_task("Searching for the perfect-foresight bill", total=None)

        def on_rows(done: int) -> None:
            progress.update(task, completed=done)

        return study(scenario, policy, bound=bound, on_rows=on_rows, on_bound=on_bound)


def _print_periods(result: "Study") -> None:
    other = "Fixed, minimum" if result.bill.top_up else "Fixed"
    columns = ("Demand kW", "Energy", "Demand", other, "Total", "No battery")
    shown = table(f"Bills under {result.policy}", "From", *columns)
    for period, unaided in zip(
        result.bill.periods, result.bills[PolicyName.NONE].periods, strict=True
    ):
        fixed = period.fixed + period.top_up
        costs = (period.energy, period.demand, fixed, period.total, unaided.total)
        demands = ", ".join(f"{item.billed_kw:.2f}" for item in period.charges)
        shown.add_row(str(period.start), demands, *(f"{cost:z,.2f}" for cost in costs))
    out.print(shown)


def _print_totals(result: "Study") -> None:
    currency, bounded = (
        result.scenario.config.site.currency,
        result.share(result.policy) is not None,
    )
    columns = ("Energy", "Demand", "Total", "Saving", *["Share"] * bounded)
    shown = table(f"The whole span{f', in {currency}' if currency else ''}", "Policy", *columns)
    for name, bill in result.bills.items():
        costs = (bill.energy, bill.demand, bill.total, result.saving(name))
        shown.add_row(
            "no battery" if name == PolicyName.NONE else name,
            *(f"{cost:z,.2f}" for cost in costs),
            *([f"{result.share(name):z.1%}"] if bounded else []),
            style="bold" if name == result.policy else None,
        )
    out.print(shown)
    for name, load in result.loads.items():
        ready = f"was ready in {load.ready} of {load.sessions} sessions"
        out.print(f"{name} took {load.energy_kwh:,.1f} kWh, and {ready}.")
    for note in result.notes:
        out.print(note)
