"""For each profile, a stand-in that behaves as its integration's source says, traps included."""

from tests.adapters.rigs.integrations.foxess import FoxEssRig
from tests.adapters.rigs.integrations.givenergy import GivTcpRig
from tests.adapters.rigs.integrations.huawei import HuaweiRig
from tests.adapters.rigs.integrations.solaredge import SolarEdgeRig
from tests.adapters.rigs.integrations.sungrow import SungrowRig
from tests.adapters.rigs.integrations.tesla import TeslaCloudRig

RIGS = FoxEssRig, GivTcpRig, HuaweiRig, SolarEdgeRig, SungrowRig, TeslaCloudRig
PROFILE_RIGS = {rig.profile: rig for rig in RIGS}
