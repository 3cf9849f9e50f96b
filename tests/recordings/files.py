"""Write small data files, and read them back."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from controller.recordings.hints import Hints
from controller.recordings.recording import read_recording

BERLIN = ZoneInfo("Europe/Berlin")


def read(tmp_path, *contents, zone=BERLIN, **hints):
    paths = [tmp_path / f"part{number}.csv" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recording(paths, zone, Hints(**hints))


def moments(first, count, minutes=60, zone=BERLIN):
    start = datetime.fromisoformat(first).replace(tzinfo=zone).astimezone(UTC)
    return [(start + timedelta(minutes=minutes * i)).astimezone(zone) for i in range(count)]


def table(header, times, *columns, form="%Y-%m-%d %H:%M", separator=","):
    rows = zip((time.strftime(form) for time in times), *columns, strict=True)
    return "".join(f"{line}\n" for line in [header, *(separator.join(map(str, r)) for r in rows)])


def load_kw(recording):
    return recording.home.values[:, 0].round(6).tolist()


def solar_kw(recording):
    return recording.home.values[:, 1].round(6).tolist()


class Home:
    """Some days of an invented home with solar and a battery, in kW."""

    def __init__(self, first="2025-05-13", days=2, minutes=60, seed=0, zone=BERLIN):
        self.minutes, count = minutes, days * 1440 // minutes
        *self.times, last = moments(first, count + 1, minutes, zone)
        self.ends = [*self.times[1:], last]
        hours = np.array([time.hour + time.minute / 60 for time in self.times])
        self.load = np.random.default_rng(seed).integers(3, 15, count) * 0.12
        self.solar = (30 * np.sin((hours - 6) / 12 * np.pi)).clip(0).round() * 0.12
        self.net = self.load - self.solar
        self.bought, self.sold = self.net.clip(0), (-self.net).clip(0)
        self.battery = (-0.7 * self.net).clip(-0.6, 1.2)  # positive when charging
        self.grid = self.net + self.battery

    def table(self, header, *columns, **options):
        cells = [[c if isinstance(c, str) else f"{c + 0:.4f}" for c in col] for col in columns]
        return table(header, options.pop("times", self.times), *cells, **options)

    def fits(self, recording, net=None):
        net_kw = np.subtract(load_kw(recording), solar_kw(recording))
        same = recording.home.start_s == self.times[0].timestamp() and len(net_kw) == len(self.net)
        return same and np.allclose(net_kw, self.net if net is None else net, atol=0.002)
