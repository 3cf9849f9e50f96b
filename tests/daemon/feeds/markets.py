"""Real price series, sent through the screen a day at a time, as they were and falsified."""

from collections import Counter
from zoneinfo import ZoneInfo

import numpy as np

from controller.daemon.feeds.cache import CELL_S
from controller.daemon.feeds.service import make_screens
from controller.forecast.series import Series
from controller.recordings.recording import read_recording
from controller.tariff.tariff import Tariff
from tests.support import SHARED, make_config

DAY_S = 86_400
MARKETS = {
    "homes/no-trondheim": ("Etc/GMT-1", "NOK"),
    "homes/be-energieid": ("Europe/Brussels", "EUR"),
    "markets/negative-prices": ("Europe/Amsterdam", "EUR"),
    "markets/no-export": ("Europe/Berlin", "EUR"),
    "markets/spikes": ("Australia/Sydney", "AUD"),
}


def padded(cells):
    return lambda day, _: np.where(np.arange(len(day)) < cells, day, 0.0)


# Each makes what is sent for tomorrow from its true prices and today's.
LIES = {
    "zeros": lambda day, _: 0 * day,
    "-1": lambda day, _: 0 * day - 1,
    "9999": lambda day, _: 0 * day + 9999,
    "today's last price": lambda day, today: 0 * day + today[-1],
    "a copy of today": lambda day, today: np.resize(today, len(day)),
    "zeros from 01:00": padded(12),
    "zeros from 12:00": padded(144),
    "zeros from 23:00": padded(276),
    "times 100": lambda day, _: day * 100,
    "times 1000": lambda day, _: day * 1000,
    "over 100": lambda day, _: day / 100,
    "over 1000": lambda day, _: day / 1000,
}


def read_prices(name):
    spot = read_recording([SHARED / "data" / f"{name}.csv.gz"], ZoneInfo(MARKETS[name][0])).spot
    return Series(spot.start_s, CELL_S, spot.values.repeat(spot.step_s // CELL_S))


def send_each_day(prices, zone, currency, lie_every=0, hour=9):
    """Gives the true days that were doubted, and counts of the days sent and the lies caught.

    Each day is sent at an hour of the day before. Before 13:00 the screen is at its strictest.
    """
    spot = {"spot": {"import_factor": 1}}
    config = make_config(site={"timezone": zone, "currency": currency}, tariff=spot)
    tariff = Tariff(config.tariff, config.site.zone)
    calendar, doubted, counts = tariff.calendar, [], Counter()
    believed = Series(prices.start_s, CELL_S, np.full(len(prices.values), np.nan))
    first, last = (calendar.locate(time_s)[0] for time_s in (prices.start_s, prices.end_s))

    def send(values, start_s, now_s):
        known = believed.between(start_s - 56 * DAY_S, start_s + 2 * DAY_S)
        offered = Series(start_s, CELL_S, values).between(known.start_s, known.end_s)
        screen = make_screens(config, tariff)["spot"]
        accepted, _ = screen.screen([offered], known, now_s)
        return accepted.between(start_s, start_s + CELL_S * len(values)).values, screen.rejections

    for day in range(first + 1, last):
        today_s, start_s, end_s = (calendar.instant_s(day + ahead) for ahead in (-1, 0, 1))
        truth, today = prices.between(start_s, end_s).values, believed.between(today_s, start_s)
        if np.isnan(truth).any():
            continue
        now_s = today_s + 3600 * hour
        if lie_every and day % lie_every == 0 and not np.isnan(today.values).any():
            counts["lies"] += 1
            for name, lie in LIES.items():
                counts[name] += bool(send(lie(truth, today.values), start_s, now_s)[1])
        believed.between(start_s, end_s).values[:], rejections = send(truth, start_s, now_s)
        counts["days"] += 1
        doubted += rejections[:1]
    return doubted, counts
