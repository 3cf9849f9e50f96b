"""The recording: read at once, with whatever is unclear asked, and its spot prices fetched."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from math import isfinite
from pathlib import Path
from time import time
from zoneinfo import ZoneInfo

import numpy as np

from controller.cli.interview.prompts import can_ask, choose
from controller.cli.output import err
from controller.config.feeds import Feeds
from controller.daemon.feeds.past_prices import past_prices
from controller.errors import InputError
from controller.forecast.series import LOAD, SOLAR
from controller.recordings.hints import Hints, UnclearError
from controller.recordings.recording import Recording, read_recording

PRICES_FILE = "spot-prices.csv"
BRING_PRICES = (
    "A replay also needs that time's spot prices. Bring a CSV with the columns timestamp and "
    "spot_price, for one kWh, and add it to simulation.data."
)


def read_asking(
    files: Sequence[Path], zone: ZoneInfo, hints: Hints
) -> tuple[Recording | None, Hints, list[str]]:
    """Read the files, asking about anything unclear. Returns the answers and messages too."""
    while True:
        try:
            recording = read_recording(files, zone, hints)
            return recording, hints, list(_summary(recording, zone))
        except InputError as error:
            if not (isinstance(error, UnclearError) and error.answers and can_ask()):
                return None, hints, [f"The data cannot be read yet: {error}"]
            err.print(str(error).partition("; add ")[0], soft_wrap=True)
            labels = [answer.label for answer in error.answers]
            hints = hints.merged(error.answers[choose(error.question, labels)].hints)


def _summary(recording: Recording, zone: ZoneInfo) -> Iterator[str]:
    home = recording.home
    first, last = (datetime.fromtimestamp(time_s, zone) for time_s in (home.start_s, home.end_s))
    load_kwh, solar_kwh = np.nansum(home.values[:, [LOAD, SOLAR]], axis=0) * home.step_s / 3600
    yield (
        f"The data runs from {first:%Y-%m-%d} to {last:%Y-%m-%d}, with {load_kwh:,.0f} kWh of load "
        f"and {solar_kwh:,.0f} kWh of solar. `peakhold inspect` shows more."
    )
    yield from recording.origin.notes


def lacks_prices(recording: Recording) -> bool:
    return not np.isfinite(recording.spot.values).any()


def price_table(feeds: Feeds, recording: Recording) -> str | None:
    """A CSV of the recording's time, if the feed has a past. Raises InputError if it fails."""
    slots = past_prices(feeds, recording.home.start_s, recording.home.end_s, time())
    if slots is None:
        return None
    rows = (
        f"{datetime.fromtimestamp(slot.start_s, UTC).isoformat()},{slot.value:.6f}\n"
        for slot in slots
        if isfinite(slot.value)
    )
    return "timestamp,spot_price\n" + "".join(rows)
