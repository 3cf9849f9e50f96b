"""What the commands ask of Home Assistant: its history, and what it has."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from adapters import DeviceError, Login
from adapters.home_assistant.client import Client, CommandError, State
from controller.config import Config
from controller.errors import InputError
from controller.recordings.energy_dashboard import NAME, read_dashboard
from controller.recordings.recording import Recording
from controller.setup.survey import Survey

_TIMEOUT_S = 120.0  # for half a year of statistics, from an SD card


def fetch_history(config: Config) -> Recording:
    with _connected(config.home_assistant.required_login()) as client:
        if (preferences := _energy(client)) is None:
            raise InputError(f"{NAME}: its Energy dashboard is not set up, so give a file")
        return read_dashboard(
            client.ask, preferences, time.time(), config.site.zone, config.battery.believable_kw
        )


def take_survey(login: Login) -> Survey:
    with _connected(login) as client:
        states = client.ask("get_states")
        return Survey(
            client.check_running(),
            {each["entity_id"]: State(each["state"], each["attributes"]) for each in states},
            {e["entity_id"]: e["device_id"] for e in client.ask("config/entity_registry/list")},
            _energy(client),
            bool(client.ask("config_entries/get", domain="nordpool")),
        )


@contextmanager
def _connected(login: Login) -> Iterator[Client]:
    with closing(Client(login, _TIMEOUT_S)) as client:
        try:
            client.check_running()
            yield client
        except CommandError as error:
            raise InputError(f"{NAME} refused a request: {error}") from None
        except DeviceError as error:
            raise InputError(str(error)) from None


def _energy(client: Client) -> Any:
    with suppress(CommandError):
        return client.ask("energy/get_prefs")
    return None
