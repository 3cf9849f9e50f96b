"""Time and memory to read ten years of 5-minute rows: `python benchmarks/reading.py [LAYOUT...]`.

Each figure is for the whole `peakhold inspect` process, and its total is checked.
"""

import json
import os
import random
import subprocess
import sys
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

ZONE = ZoneInfo("Europe/Brussels")
ROWS = 3653 * 288
FIRST_S = 1_420_066_800

# A header, a row and a footer.
LAYOUTS = {
    "plain": ("timestamp,load_kw,solar_kw", "{t:%Y-%m-%dT%H:%M:%S%z},{kw:.3f},0.5", ""),
    "enphase": (
        "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),"
        "Imported from Grid (Wh)",
        "{t:%m/%d/%Y %H:%M},0,{wh},0,{wh}",
        "",
    ),
    "tesla": (
        "Date time,Home (kW),Vehicle (kW),Solar (kW),Powerwall (kW),Grid (kW),Energy Remaining (%)",
        "{t:%Y-%m-%dT%H:%M:%S%z},{kw:.3f},0,0.5,0.1,{grid_kw:.3f},50",
        "",
    ),
    "counter": ("Datum;Zeit;Bezug (kWh)", "{t:%d.%m.%Y;%H:%M};{count}", ""),
    "home-assistant": (
        "entity_id,state,last_changed",
        "sensor.house_power_kw,{kw:.3f},{t:%Y-%m-%dT%H:%M:%S.000%z}",
        "",
    ),
    "green-button": (
        "<feed><entry><ReadingType><uom>72</uom></ReadingType></entry><entry><IntervalBlock>",
        "<IntervalReading><timePeriod><duration>300</duration><start>{s}</start></timePeriod>"
        "<value>{wh}</value></IntervalReading>",
        "</IntervalBlock></entry></feed>",
    ),
}


def energies_wh() -> Iterator[int]:
    rng = random.Random(0)
    return (rng.randint(10, 500) for _ in range(ROWS))


def write(path: Path, header: str, row: str, footer: str) -> None:
    total_wh = 0
    with path.open("w") as file:
        print(header, file=file)
        for index, wh in enumerate(energies_wh()):
            time_s, total_wh = FIRST_S + 300 * index, total_wh + wh
            when = datetime.fromtimestamp(time_s, ZONE)
            count = f"{total_wh // 1000},{total_wh % 1000:03}"
            powers = {"kw": wh * 0.012, "grid_kw": wh * 0.012 - 0.6}
            print(row.format(t=when, s=time_s, wh=wh, count=count, **powers), file=file)
        print(footer, file=file)


def measure(name: str, path: Path) -> None:
    write(path, *LAYOUTS[name])
    command = [
        sys.executable,
        "-m",
        "controller",
        "inspect",
        path,
        "--timezone",
        ZONE.key,
        "--json",
    ]
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.PIPE)
    found = json.load(process.stdout)
    *_, usage = os.wait4(process.pid, 0)
    wall_s = time.perf_counter() - began
    kwh = found.get("load_kwh", found.get("import_kwh"))
    # A counter's first reading, and a sensor's last, stand for no interval.
    assert abs(kwh - sum(energies_wh()) / 1000) <= 0.5 and not found["gaps"], found
    print(
        f"{name:16}{path.stat().st_size / 2**20:5.0f} MiB file {wall_s:6.1f} s "
        f"({usage.ru_utime + usage.ru_stime:.1f} s of CPU) {usage.ru_maxrss / 1024:5.0f} MiB"
    )


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        for layout in sys.argv[1:] or LAYOUTS:
            measure(layout, Path(folder, layout))
