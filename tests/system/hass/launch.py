"""Home Assistant, without the parts that need a network or a build. Run by its own Python."""

import sys

import aiohttp
import pynordpool
from homeassistant import bootstrap
from homeassistant.__main__ import main
from homeassistant.helpers import aiohttp_client, service

bootstrap.DEFAULT_INTEGRATIONS -= {"analytics", "frontend", "backup", "hardware", "system_health"}
bootstrap.DEFAULT_INTEGRATIONS -= {"marketplace"}
bootstrap.CRITICAL_INTEGRATIONS.clear()
bootstrap.DEFAULT_INTEGRATIONS_RECOVERY_MODE.clear()
aiohttp_client._async_make_resolver = lambda hass: aiohttp.ThreadedResolver()
service._base_components = dict  # to describe actions, it would import those for voice
pynordpool.API = "http://127.0.0.1:8200/nordpool"
sys.exit(main())
