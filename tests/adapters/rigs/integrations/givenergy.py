"""GivTCP: a timed command notes the last poll's settings, and queues a job to write them back."""

from itertools import count
from typing import ClassVar

from tests.adapters.rigs.integrations.base import IntegrationRig

FORCE, PAUSE = "select.givtcp_ce12_force_charge", "select.givtcp_ce12_temp_pause_discharge"
RATE = "number.givtcp_ce12_battery_discharge_rate"
CHARGE_RATE = "number.givtcp_ce12_battery_charge_rate"
SCHEDULE = "switch.givtcp_ce12_enable_charge_schedule"
CAPACITY_WH, MOST_W, POLL_S = 9523.2, 3600, 30


def watts_of(percent):
    return int(min(percent / 100 * CAPACITY_WH, MOST_W))


def percent_of(watts):
    """A rate's register is in percent of the capacity, and is rounded down."""
    return 50 if watts >= MOST_W else int(watts / (CAPACITY_WH / 2) * 50)


class GivTcpRig(IntegrationRig):
    """An inverter's registers, and GivTCP's cache and queue of jobs, run second by second."""

    profile = "givenergy"
    roles: ClassVar = {"force_charge": FORCE, "pause_discharge": PAUSE}
    signals: ClassVar = {
        "load": "sensor.givtcp_ce12_load_power",
        "solar": "sensor.givtcp_ce12_pv_power",
        "grid": "-sensor.givtcp_ce12_grid_power",
        "battery": "-sensor.givtcp_ce12_battery_power",
        "soc": "sensor.givtcp_ce12_soc",
    }
    rate_entity = RATE
    queue_s = 3  # from a request until it is carried out

    def options(self):
        return super().options() | {"grid_charge_kw": MOST_W / 1000}

    def install(self):
        # The inverter's registers.
        self.rate_percent, self.charge_percent, self.schedule, self.slot = 50, 50, "off", "own"
        self.jobs, self.running, self._ids = {}, {}, count()
        self.pauses, self._ran_s = 0, self.now_s
        self._poll()
        for entity in (FORCE, PAUSE):
            self.hass.set(entity, "Normal", options=["Normal", "Running", "Cancel", "30", "60"])

    def owner_state(self):
        return self.rate_percent, self.charge_percent, self.schedule, self.slot, [*self.running]

    def battery_kw(self):
        if (self.schedule, self.slot) == ("on", "forced"):
            return MOST_W / 1000
        return max(-self.net_kw, -watts_of(self.rate_percent) / 1000)

    def restart_givtcp(self):
        self.jobs, self.running = {}, {}

    def obey_entity(self, entity, value):
        setters = {
            self.rate_entity: self._set_rate,
            CHARGE_RATE: self._set_charge_rate,
            SCHEDULE: self._set_schedule,
        }
        if entity in setters:
            self._queue(self.queue_s, setters[entity], value)
        elif value != "Cancel":
            self._queue(self.queue_s, self._pause if entity == PAUSE else self._force, int(value))
        elif (job := self.running.get(entity)) in self.jobs:  # only the newest, and not at once
            self.jobs[job] = self.now_s + self.queue_s, *self.jobs[job][1:]

    def publish(self):
        while self._ran_s < self.now_s:
            self._ran_s += 1
            for job in [job for job in self.jobs if self.jobs[job][0] <= self._ran_s]:
                _, work, argument = self.jobs.pop(job, (0, id, None))
                work(argument)
            if self._ran_s % POLL_S == 0:
                self._poll()
        hass = self.hass
        for entity in (FORCE, PAUSE):
            hass.set(entity, "Running" if entity in self.running else "Normal")
        for entity, watts in {self.rate_entity: self.cached_w, CHARGE_RATE: self.cached[0]}.items():
            hass.set(entity, watts, "W", min=0, max=MOST_W, step=1)
        hass.set(SCHEDULE, self.cached[1])
        powers_kw = self.load_kw, self.solar_kw, -self.grid_kw, -self.battery_kw()
        for name, kw in zip(("load", "pv", "grid", "battery"), powers_kw, strict=True):
            hass.set(f"sensor.givtcp_ce12_{name}_power", 1000 * kw, "W")
        hass.set("sensor.givtcp_ce12_soc", self.plant.soc_percent, "%")

    def _queue(self, after_s, work, argument):
        self.jobs[job := next(self._ids)] = self._ran_s + after_s, work, argument
        return job

    def _poll(self):
        self.cached_w = watts_of(self.rate_percent)
        self.cached = [watts_of(self.charge_percent), self.schedule, self.slot]

    def _set_rate(self, watts):
        self.rate_percent = percent_of(watts)
        self.cached_w = watts_of(self.rate_percent)

    def _set_charge_rate(self, watts):
        self.charge_percent = percent_of(watts)
        self.cached[0] = watts_of(self.charge_percent)

    def _set_schedule(self, state):
        self.schedule = self.cached[1] = state

    def _pause(self, minutes):
        """It does not look for a pause that is running."""
        self.pauses, noted_w = self.pauses + 1, self.cached_w
        self._set_rate(0)
        self.running[PAUSE] = self._queue(60 * minutes, self._resume, noted_w)
        self.cached_w = noted_w  # until the next poll

    def _resume(self, watts):
        self._set_rate(watts)
        self.running.pop(PAUSE, None)
        self.cached_w = watts

    def _force(self, minutes):
        """One that is running is prolonged."""
        noted = self.jobs.pop(self.running.get(FORCE), (tuple(self.cached),))[-1]
        self.charge_percent, self.schedule, self.slot = 50, "on", "forced"
        self.running[FORCE] = self._queue(60 * minutes, self._revert, noted)

    def _revert(self, noted):
        watts, self.schedule, self.slot = noted
        self.charge_percent = percent_of(watts)
        self.running.pop(FORCE, None)
