"""Damage each page of a month's store in turn, and time a backup and a recovery of five years.

python -m benchmarks.faults_store
"""

import statistics
import threading
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import structlog

from controller.daemon.store import Store
from tests.daemon.store import damage
from tests.daemon.store.damage import DAY_S, METER, NOW_S, TODAY

YEARS = 5


def lose_pages(folder: Path, copies: bool) -> None:
    trials = [
        (len(lost_s), store.peaks(METER).get(TODAY) != 4.25)
        for lost_s, store, _ in damage.damage_each_page(folder, 1, copies)
    ]
    rows, peaks = zip(*trials, strict=True)
    print(
        f"{'With' if copies else 'Without'} the copies, over {len(rows)} pages: of 2,880 rows, "
        f"{statistics.mean(rows):.1f} lost on average and {max(rows)} at most. "
        f"The month's peak was lost {sum(peaks)} times"
    )


def time_years(folder: Path) -> None:
    with closing(Store(folder)) as store:
        store.add_history(damage.rows(NOW_S - YEARS * 365 * DAY_S, NOW_S))
        for day in range(TODAY - YEARS * 365, TODAY):
            store.raise_peak(METER, day, day % 997 / 301)
        store.commit()
    with damage.kept(store.path) as (store_manager, _):
        backup = threading.Thread(target=store_manager.maintain, args=[NOW_S + DAY_S])
        begun_s, waits_s = time.monotonic(), []
        backup.start()
        while backup.is_alive():
            asked_s = time.monotonic()
            store_manager.store.put_note("open row", repr(asked_s))
            store_manager.commit()
            waits_s.append(time.monotonic() - asked_s)
            time.sleep(0.05)
        backup_s, begun_s = time.monotonic() - begun_s, time.monotonic()
        store_manager.maintain(NOW_S + DAY_S + 60)
        idle_s = time.monotonic() - begun_s
    sizes = ", ".join(f"{p.name} {p.stat().st_size >> 10} KiB" for p in sorted(folder.iterdir()))
    damage.overwrite_page(store.path, 1000)
    begun_s = time.monotonic()
    with damage.kept(store.path, now_s=0):
        recovery_s = time.monotonic() - begun_s
    print(
        f"{YEARS} years: {sizes}.\nA backup took {backup_s:.2f} s, and a commit meanwhile "
        f"{1000 * max(waits_s):.0f} ms at most. With nothing due, maintenance took "
        f"{1000 * idle_s:.1f} ms. A recovery took {recovery_s:.1f} s"
    )


def main() -> None:
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    with TemporaryDirectory() as folder:
        for copies in (True, False):
            lose_pages(Path(folder, str(copies)), copies)
        time_years(Path(folder, "years"))


if __name__ == "__main__":
    main()
