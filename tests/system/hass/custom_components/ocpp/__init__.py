"""A stand-in for the ocpp integration's one action, which it passes on to the software charger."""

from homeassistant.helpers.aiohttp_client import async_get_clientsession


async def async_setup(hass, config):
    async def set_charge_rate(call):
        url = "http://127.0.0.1:8200/charger/rate"
        (await async_get_clientsession(hass).get(url, params=dict(call.data))).release()

    hass.services.async_register("ocpp", "set_charge_rate", set_charge_rate)
    return True
