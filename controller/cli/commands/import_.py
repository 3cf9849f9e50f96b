"""`peakhold import`."""

import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.arguments import ConfigFile, EndDate, with_hints
from controller.cli.opening import open_recording
from controller.cli.output import blaming, err, out
from controller.errors import InputError
from controller.recordings.hints import Hints

if TYPE_CHECKING:
    from controller.daemon.store.importing import Intake


@with_hints
def command(
    config_file: ConfigFile,
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE...", help="Read as one recording. By default, the replay's."),
    ] = None,
    end: EndDate = None,
    *,
    hints: Hints,
) -> None:
    """Give the daemon your home's history, so that it need not spend a week learning."""
    from controller.cli.store import checked_store
    from controller.config import load_config
    from controller.daemon.store import StoreError
    from controller.daemon.store.importing import add_to, recent_days, usable

    config = load_config(config_file)
    recording = open_recording(config_file, config, files, hints)
    home, zone, now_s = recording.home, config.site.zone, time.time()
    with blaming(recording.path):
        if end:
            end_s = int(end.replace(tzinfo=zone).timestamp())
            if end_s <= home.start_s:
                raise InputError(f"has nothing before --end {end:%Y-%m-%d}")
            home = home.between(home.start_s, min(home.end_s, end_s))
        feeds = recording.spot, recording.solar_forecast, recording.export_spot
        home = usable(home, feeds, config, now_s)
    first, last = (datetime.fromtimestamp(at_s, zone) for at_s in (home.start_s, home.end_s))
    with checked_store(config.storage.directory, "; it is safe to import again") as store:
        intake, days = add_to(store, home), recent_days(store, config, now_s)
        try:
            store.back_up(now_s)
        except StoreError as error:
            err.print(f"warning: no backup was made: {error}", soft_wrap=True)
    lines = [
        *recording.origin.notes,
        f"The recording runs from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}.",
        *_taken(intake, store.path),
        *_learning(days, now_s - home.start_s, now_s - home.end_s),
    ]
    out.print("\n".join(lines), soft_wrap=True)


def _taken(intake: "Intake", path: Path) -> Iterator[str]:
    yield f"Added {_length(intake.added_s) if intake.added_s else 'nothing'} to {path}."
    if intake.held_s:
        yield f"Kept what was already on record for {_length(intake.held_s)}."
    if intake.unusable_s:
        yield f"Left out {_length(intake.unusable_s)} of gaps or impossible readings."


def _learning(days: float, oldest_s: float, newest_s: float) -> Iterator[str]:
    from controller.forecast.profiles import LEARNING_DAYS
    from controller.planning.tuning import Tuning

    used_days = Tuning.history_days
    if oldest_s > used_days * 86400:
        which = "all of this recording" if newest_s >= used_days * 86400 else "its earlier part"
        yield f"The models use only the last {used_days} days, and {which} is older than that."
    # Rounded down, so that a history just short of a week does not read as a week.
    known = f"{days * 10 // 1 / 10:g} of the last {Tuning.everyday_days} days are on record"
    if days >= LEARNING_DAYS:
        yield f"{known}, which ends the learning."
    else:
        yield f"{known}, so the daemon is still learning: it needs {LEARNING_DAYS}."


def _length(seconds: int) -> str:
    unit, unit_s = ("day", 86400) if seconds >= 86400 else ("hour", 3600)
    if seconds < 3600:
        unit, unit_s = "minute", 60
    count = round(seconds / unit_s, 1)
    return f"{count:,g} {unit}{'s' * (count != 1)}"
