"""From a command's arguments to a recording, or a scenario to replay."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from controller.cli.arguments import days
from controller.cli.output import blaming
from controller.errors import InputError
from controller.recordings.hints import Hints, UnclearError

if TYPE_CHECKING:
    from controller.config import Config
    from controller.recordings.recording import Recording
    from controller.recordings.sessions import Session
    from controller.replay.scenario import Scenario


def open_scenario(
    config_file: Path,
    data: Sequence[Path] | None,
    start: datetime | None,
    end: datetime | None,
    hints: Hints,
) -> "tuple[Scenario, Path]":
    """The scenario, and the first of its data files."""
    from controller.replay.scenario import Scenario

    config, recording, sessions = open_replay(config_file, data, hints)
    first, after = days(start, end)
    return Scenario.of(config, recording, start=first, end=after, sessions=sessions), recording.path


def open_replay(
    config_file: Path, data: Sequence[Path] | None, hints: Hints
) -> "tuple[Config, Recording, dict[str, list[Session]]]":
    """With the sessions of each flexible load whose column `--column` names."""
    from controller.config import load_config
    from controller.recordings.session_column import split_hints, take_sessions

    config, sessions = load_config(config_file), {}
    hints, columns = split_hints(hints, config.flexible)
    recording = open_recording(config_file, config, data, hints)
    for spec in (spec for spec in config.flexible if spec.name in columns):
        column = columns[spec.name]
        if not recording.path.is_file():
            raise InputError(f"--column {spec.name}={column}: needs a file, given with --data")
        recording, sessions[spec.name] = take_sessions(recording, spec, column, config.site.zone)
    return config, recording, sessions


def open_recording(
    config_file: Path, config: "Config", data: Sequence[Path] | None, hints: Hints
) -> "Recording":
    """With no `data`, it is the configuration's, or else Home Assistant's history."""
    if data or config.simulation.files:
        return _read(config, data or (), hints)
    if not config.home_assistant.url:
        raise InputError(f"{config_file}: simulation.data: is required, unless a file is given")
    from controller.cli.home_assistant import fetch_history

    with blaming(config_file):
        return fetch_history(config)


def _read(config: "Config", given: Sequence[Path], hints: Hints) -> "Recording":
    """Apply `simulation.reading` to the configured files, and to others only if unclear."""
    from controller.recordings.recording import read_recording

    own, zone = config.simulation.files, config.site.zone
    answers = Hints.of(**dict(config.simulation.reading))
    if {path.resolve() for path in given} <= {path.resolve() for path in own}:
        return read_recording(given or own, zone, answers.merged(hints))
    try:
        return read_recording(given, zone, hints)
    except UnclearError as unclear:
        try:
            recording = read_recording(given, zone, answers.merged(hints))
        except InputError:
            raise unclear from None
    notes = (*recording.origin.notes, f"It is read as simulation.reading says: {answers.flags}.")
    return replace(recording, origin=replace(recording.origin, notes=notes))
