"""The daemon as a process, a real broker, and a wallbox that keeps whatever it was last told."""

import json
import signal
from contextlib import closing

import numpy as np
import pytest

from controller.config import load_config
from controller.control.metering.peak_history import meter_key
from controller.daemon.clock import FastClock
from controller.daemon.jobs.compiling import rehearse
from controller.daemon.store import Store
from controller.demo.car import Car
from controller.demo.house import House
from controller.forecast.series import Series
from controller.tariff.tariff import Tariff
from tests.brokers import MOSQUITTO
from tests.daemon.rig import LAUNCHER, write_site
from tests.daemon.test_end_to_end import running
from tests.support import at, command, peakhold, wait_for

SPEED = 900
SAFE = {"box/amp": "10", "box/on": "1"}
CAR = """
[[flexible]]
name = "car"
max_kw = 7.4
min_kw = 1.4
safe_kw = 2.3
energy_kwh = %g
ready_by = "%s"
telemetry.power = { topic = "box/power", unit = "kW", max_age_s = 900 }
telemetry.plugged = { topic = "box/plugged" }
options.unit = "A"
options.charge = [{ topic = "box/amp", payload = "$power" }, { topic = "box/on", payload = "1" }]
options.hold = [{ topic = "box/on", payload = "0" }]
"""


def car_site(folder, broker, energy_kwh, ready_by, *ages, **changes):
    site = write_site(folder, broker, *ages, **changes)
    site.write_text(site.read_text() + CAR % (energy_kwh, ready_by))
    return site


def set_peak(config, time_s, kw):
    tariff = Tariff(config.tariff, config.site.zone)
    day, _ = tariff.calendar.locate(time_s)
    with closing(Store(config.storage.directory)) as store:
        store.set_peaks(meter_key(tariff.charges[0], tariff.calendar), {day - 1: kw})


def told(listener):
    return {topic: texts[-1] for topic in SAFE if (texts := listener.texts(topic))}


class Wallbox(Car):
    def __init__(self, config, listener):
        super().__init__(config, config.flexible[0])
        self._listener = listener

    def advance(self, time_s):
        super().advance(time_s)
        settings = told(self._listener)
        self.kw = 0.23 * float(settings["box/amp"]) if settings.get("box/on") == "1" else 0.0


@pytest.mark.skipif(not MOSQUITTO, reason="the embedded broker sends no last will for a kill")
def test_it_holds_the_peak_while_a_car_charges_and_the_car_outlives_it(tmp_path, broker, listener):
    """The month's peak is 6 kW. Spread evenly, the car would take the oven's half-hour to 8."""
    tariff = {"demand": [{"interval_minutes": 30, "price_per_kw": 15}]}
    battery = {"capacity_kwh": 1, "max_charge_kw": 0.5, "max_discharge_kw": 0.5}
    site = car_site(tmp_path, broker, 4.5, "23:30", 900, 30, tariff=tariff, battery=battery)
    start_s, due_s = at("2025-07-31T22:00"), at("2025-07-31T23:30")
    minutes = np.arange(2880) / 2
    load_kw = np.where((minutes >= 30) & (minutes < 60), 5.0, 1.0)
    home, config = Series(start_s, 30, np.column_stack([load_kw, 0 * load_kw])), load_config(site)
    set_peak(config, start_s, 6.0)
    rehearse()

    with running([*LAUNCHER, site, str(start_s), str(SPEED)], tmp_path) as daemon:
        clock = FastClock(start_s, SPEED, float(daemon.stdout.readline()))
        house = House(config, home, clock)
        house._cars = {"": Wallbox(config, listener)}
        house.start()
        try:
            wait_for(lambda: clock.now_s() > due_s + 300, "the deadline")
            wait_for(lambda: house.moments[-1].car_kw == 0, "the car's stop")
            daemon.kill()
            wait_for(lambda: house.moments[-1].car_kw == pytest.approx(2.3), "the car going on")
        finally:
            house.stop()

    moments = [moment for moment in house.moments if moment.time_s < due_s]
    intervals = [(moment.time_s - start_s) // 1800 for moment in moments]
    peak_kw = np.bincount(intervals, [moment.flows.grid_kw for moment in moments]).max() / 60
    assert peak_kw < 6.2
    assert sum(moment.car_kw for moment in moments) / 120 == pytest.approx(4.5, abs=0.4)


def test_check_commands_nothing_and_a_stop_and_a_release_leave_the_safe_power(
    tmp_path, broker, listener
):
    site = car_site(tmp_path, broker, 0, "07:00", 60, 0.1, signals=("load", "soc"))

    def reported(condition):
        payloads = {"home/load": 1000, "home/soc": 50, "box/power": 0, "box/plugged": "on"}
        for topic, payload in payloads.items():
            listener.client.publish(topic, payload)
        return condition()

    with running(command("check", site, "--json", "--duration", 0.5), tmp_path) as check:
        wait_for(lambda: reported(lambda: check.poll() is not None), "the check's end")
        found = json.loads(check.stdout.read())
    assert (found["signals"]["car power"]["value"], found["notes"][-1]) == (0, "car is plugged in")
    assert told(listener) == {}

    with running(command("run", site), tmp_path) as daemon:
        wait_for(lambda: reported(lambda: told(listener).get("box/on") == "0"), "the car's stop")
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait() == 0
    wait_for(lambda: told(listener) == SAFE, "the safe power")

    listener.messages.clear()
    assert "car is left at its safe power, 2.3 kW" in peakhold("release", site).stdout
    wait_for(lambda: told(listener) == SAFE, "the safe power again")
