"""`peakhold fit`."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box

from controller.cli.arguments import ConfigFile, DataFiles, EndDate, JsonFlag, StartDate, with_hints
from controller.cli.opening import open_scenario
from controller.cli.output import blaming, out, table, writing
from controller.errors import InputError
from controller.recordings.hints import Hints

if TYPE_CHECKING:
    from controller.replay.calibration import Calibration

_PICTURES = ("png", "svg", "pdf")


@with_hints
def command(
    config_file: ConfigFile,
    data: DataFiles = None,
    start: StartDate = None,
    end: EndDate = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="PNG", help="Draw sampled days against real ones."),
    ] = None,
    as_json: JsonFlag = False,
    *,
    hints: Hints,
) -> None:
    """Fit the solar and load models, and test them on days that they did not see."""
    from controller.replay.calibration import calibrate

    kind = plot.suffix.lower().lstrip(".") if plot else ""
    if plot and kind not in _PICTURES:
        raise InputError(f"{plot}: --plot writes {', '.join(_PICTURES)}; end the name in one")
    scenario, path = open_scenario(config_file, data, start, end, hints)
    with ExitStack() as outputs:
        picture = outputs.enter_context(writing(plot, config_file, path)) if plot else None
        with blaming(path):
            calibration = calibrate(scenario)
        if picture:
            from controller.replay.calibration_plot import plot_calibration

            plot_calibration(calibration, scenario.config.site.zone, picture, kind)
    summary = _summary(calibration)
    if as_json:
        print(json.dumps(summary, allow_nan=False))
    else:
        _print(summary)
        out.print(
            f"Wrote {plot}." if plot else "--plot FILE.png draws sampled days against real ones."
        )


def _summary(calibration: "Calibration") -> dict[str, Any]:
    from controller.forecast.series import LOAD, SOLAR
    from controller.replay.calibration import BAND

    model = calibration.model
    scores = {"solar": calibration.score(SOLAR), "load": calibration.score(LOAD)}
    return {
        "step_minutes": calibration.step_s // 60,
        "state": model.names,
        "A": model.process.A.tolist(),
        "BBt": model.process.noise.tolist(),
        "days_tested": len(calibration.days),
        "band": BAND,
        "calibration": {name: vars(score) for name, score in scores.items() if score},
    }


def _print(summary: dict[str, Any]) -> None:
    names = summary["state"]
    # The running means follow from the scores, so only the scores get a column.
    scores = {name: place for place, name in enumerate(names) if " " not in name}
    out.print(f"w(t) = A w(t-1) + B v, on normal scores at {summary['step_minutes']}-minute steps.")
    dynamics = table("A: the next score, from", "", *scores)
    for source, name in enumerate(names):
        dynamics.add_row(name, *(f"{summary['A'][i][source]:z.3f}" for i in scores.values()))
    noise = table("B Bᵀ", "", *scores)
    for name, row in scores.items():
        noise.add_row(name, *(f"{summary['BBt'][row][i]:z.3f}" for i in scores.values()))
    title = f"Forecasts at midnight, on {summary['days_tested']} unseen days"
    tested = table(
        title, "", "Steps", "Below", f"In the {summary['band']:.0%} band", "Above", "Error kW"
    )
    for name, score in summary["calibration"].items():
        shares = (f"{score[side]:.1%}" for side in ("below", "within", "above"))
        label = "solar, by day" if name == "solar" else name
        tested.add_row(label, str(score["steps"]), *shares, f"{score['median_error_kw']:.2f}")
    for shown in (dynamics, noise, tested):
        shown.box, shown.min_width = box.SIMPLE_HEAD, 30
        out.print(shown)
