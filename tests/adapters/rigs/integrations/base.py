from adapters import DeviceError
from adapters.home_assistant.client import State
from controller.setup.survey import Survey
from tests.adapters.rigs.base import Rig
from tests.adapters.rigs.hass import Hass


class IntegrationRig(Rig):
    """An inverter and its integration, behind the software Home Assistant.

    Its options are those of the first release with profiles, so they name no optional role.
    """

    adapter_name = "home-assistant"
    profile, roles, signals = "", None, None

    def prepare(self):
        self.hass = hass = Hass()
        self.writes, hass.refresh, hass.obey = hass.calls, self.publish, self.obey_entity
        self.faults = []
        self.install()
        self.publish()
        hass.devices = dict.fromkeys(hass.states, "inverter1")

    def options(self):
        return {"profile": self.profile, "entities": self.roles, "signals": self.signals}

    def wiring(self):
        return {"home_assistant": self.hass.login}

    def serving(self):
        return self.hass.serving()

    def keep(self, mode, kw=0.0, seconds=120, tick_s=10):
        """Send on every tick, as the daemon does. Gives the battery's power as each one ends."""
        powers_kw = []
        for _ in range(seconds // tick_s):
            try:
                self.send(mode, kw)
            except DeviceError as error:
                self.faults.append(str(error))
            self.wait(tick_s)
            powers_kw.append(round(self.battery_kw(), 3))
        return powers_kw

    def wait(self, seconds):
        self.now_s += seconds
        self.publish()

    def survey(self):
        states = {entity: State(s["s"], s["a"]) for entity, s in self.hass.states.items()}
        return Survey({}, states, self.hass.devices, None, False)

    def state(self, entity):
        return self.hass.states[entity]["s"]

    @property
    def grid_kw(self):
        return self.net_kw + self.battery_kw()

    def obey_entity(self, entity, value):
        self.hass.set(entity, value)
