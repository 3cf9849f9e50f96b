from contextlib import ExitStack
from math import inf

from adapters import Command, Context, Mode, find_adapter
from adapters.inverter import VolatileMemory
from adapters.simulator import Simulator
from tests.support import at, make_config

PATIENT_S = 30  # a time-out that a loaded machine does not reach
HASTY_S = 0.2  # for a wait that is meant to fail


class Rig:
    """A home on a hand-wound clock. A subclass is the device: it turns its settings into power."""

    adapter_name = ""
    lapses_after_s = longest_tick_s = inf
    lag_s = 0  # after which a command has surely reached the battery

    def __init__(self, folder, monkeypatch, strays):
        self.folder, self.monkeypatch, self.strays = folder, monkeypatch, strays
        self.now_s = at("2025-07-02T00:00")
        self.load_kw, self.solar_kw, self.outage = 2.0, 0.0, False
        self.writes = []
        self.losing = False  # writes are acknowledged, and have no effect
        self.memory, self.adapter = VolatileMemory(), None
        self._device = ExitStack()

    def open(self, soc=50, options=None, site=None, **battery):
        self.config = make_config(battery={"reserve_percent": 10, **battery}, site=site or {})
        # The plant has no reserve or export limit, so only the adapter can keep them.
        self.plant = Simulator(Context(battery=make_config().battery, initial_soc_percent=soc))
        self.prepare()
        self.plug_in()
        self.restart(**options or {})

    def restart(self, **options):
        """A new adapter with the old one's memory, as after a crash."""
        if self.adapter:
            self.adapter.close()
        context = Context(
            battery=self.config.battery,
            export_limit_kw=self.config.site.export_limit_kw,
            allow_grid_charge=self.config.battery.allow_grid_charge,
            allow_export=self.config.battery.allow_export,
            options={**self.options(), **options},
            memory=self.memory,
            config_directory=self.folder,
            state_directory=self.folder,
            now_s=lambda: self.now_s,
            **self.wiring(),
        )
        self.adapter = find_adapter(self.adapter_name)(context)

    def shut(self):
        if self.adapter:
            self.adapter.close()
        self.unplug()

    def plug_in(self):
        self._device.enter_context(self.serving())

    def unplug(self):
        self._device.close()

    def send(self, mode, kw=0.0, valid_s=30):
        self.obey(Command(mode, kw, self.now_s + valid_s, "test", self.net_kw + kw))

    def obey(self, command):
        self.settle()
        try:
            self.adapter.send(command)
        finally:
            self.settle()

    def read(self):
        self.settle()
        return self.adapter.read()

    def run(self, seconds):
        self.plant.send(Command(Mode.CHARGE, self.battery_kw(), inf, "device"))
        flows = self.plant.advance(self.now_s, self.now_s + seconds, self.load_kw, self.solar_kw)
        self.now_s += seconds
        return flows

    @property
    def net_kw(self):
        return self.load_kw - self.solar_kw

    def prepare(self):
        """Give the device its owner's settings."""

    def wiring(self):
        return {}

    def settle(self):
        """Wait until all that is on its way has arrived."""
