"""Write small data files, and read them back."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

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
