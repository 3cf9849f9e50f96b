"""pypowerwall, with its failures made loud and every percentage on the app's scale."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from math import inf, isfinite, nan
from typing import Any

from adapters.guards import ZeroSocFilter
from adapters.inverter import Context, DeviceError, DeviceReading
from adapters.powerwall.options import PowerwallOptions

TOP_RESERVE_PERCENT = 80  # the cloud, and some firmware, cuts a higher one down to this
Settings = dict[str, Any]  # some of mode, reserve_percent and grid_charging

_TOKEN_FILE = ".pypowerwall.fleetapi"
_FLEET_POLL_S = 60.0  # the Fleet API bills by the request
_LAN_POLL_S = 1.0
_LOGIN_S = 15.0  # between tries, so that a wrong password does not hammer the gateway
_CACHE_S = 60  # each read forces one fetch, and takes the rest from the library's cache
_METERS, _GRID_STATUS = "/api/meters/aggregates", "/api/system_status/grid_status"
_LOGIN_LETTERS = 5  # the end of the label's password is the customer's
_OUTAGE = {"UP": False, "DOWN": True, "SYNCING": True}


class KeptError(DeviceError):
    """The gateway answers, but a setting did not take."""


def is_high(reserve_percent: float) -> bool:
    """Whether it is a reserve that the cloud, and some gateways, cut to 80 %."""
    return TOP_RESERVE_PERCENT < reserve_percent < 100


class Gateway:
    """The Powerwall's readings and settings, through pypowerwall."""

    def __init__(self, options: PowerwallOptions, context: Context) -> None:
        self._options, self._context = options, context
        self.is_cloud = options.route == "fleet"
        usual_s = _FLEET_POLL_S if self.is_cloud else _LAN_POLL_S
        self._poll_s = usual_s if options.poll_s is None else options.poll_s
        self._library: Any = None
        self._reading: DeviceReading | str = DeviceReading()  # or why there is none
        self._read_s = -inf
        self.breaks = 0  # readings that have failed
        self._soc_filter = ZeroSocFilter()
        self.believed_soc_percent = nan  # of the last reading

    def read(self) -> DeviceReading:
        now_s = self._context.now_s()
        wait_s = self._poll_s if self._library else max(self._poll_s, _LOGIN_S)
        if not 0 <= now_s - self._read_s < wait_s:
            self._read_s = now_s
            try:
                self._reading = reading = self._measure()
                self.believed_soc_percent = self._soc_filter.update(reading.soc_percent, now_s)
            except DeviceError as error:
                self._reading, self.breaks = str(error), self.breaks + 1
        if isinstance(self._reading, str):
            raise DeviceError(self._reading)
        return self._reading

    def settings(self) -> Settings:
        with self._session() as library:
            mode, reserve = library.get_mode(force=True), None
            if mode is not None:
                reserve = library.get_reserve(scale=True)
            if reserve is None or (grid_charging := library.get_grid_charging()) is None:
                raise DeviceError("the Powerwall did not give its settings")
        return {"mode": mode, "reserve_percent": round(reserve), "grid_charging": grid_charging}

    def write(self, name: str, value: Any) -> Settings:
        """Change one setting, and read them all back. The library's reply proves nothing."""
        with self._session() as library:
            setters = {
                "mode": library.set_mode,
                "reserve_percent": library.set_reserve,
                "grid_charging": library.set_grid_charging,
            }
            setters[name](value)
        deadline = time.monotonic() + self._options.timeout_s
        while (found := self.settings())[name] != value:
            if time.monotonic() >= deadline:
                if found[name] == TOP_RESERVE_PERCENT and is_high(value):
                    break  # cut down, which is as near as this gateway goes
                raise KeptError(f"the Powerwall kept {name} at {found[name]}, not {value}")
            time.sleep(self._options.timeout_s / 5)
        return found

    def dispatch(self, battery_kw: float, seconds: int) -> None:
        with self._session() as library:
            if not library.dispatch_battery_power(round(-1000 * battery_kw), seconds):
                raise DeviceError("the Powerwall refused a dispatch")

    def resume(self) -> None:
        with self._session() as library:
            if not library.resume_battery_operation():
                raise DeviceError("the Powerwall did not end its dispatch")

    def close(self) -> None:
        library, self._library = self._library, None
        if library is not None:
            with suppress(Exception):
                library.client.close_session()

    def _measure(self) -> DeviceReading:
        apart = self._options.reads_only  # with a password alone, each value is its own request
        with self._session() as library:
            soc_percent = self._fetch_soc_percent(library)
            # Not power(), which gives four zeros when it fails.
            meters = None if soc_percent is None else library.poll(_METERS, force=apart)
            if soc_percent is None or not meters:
                raise DeviceError("the Powerwall did not give a reading")
            if apart:
                library.poll(_GRID_STATUS, force=True)
            return DeviceReading(
                load_kw=_kw(meters, "load"),
                solar_kw=_kw(meters, "solar"),
                grid_kw=_kw(meters, "site"),
                battery_kw=-_kw(meters, "battery"),
                soc_percent=min(max(soc_percent, 0.0), 100.0),
                outage=_OUTAGE.get(library.grid_status()),
            )

    def _fetch_soc_percent(self, library: Any) -> float | None:
        if self.is_cloud:  # where level() gives an empty battery when it fails
            return library.client.fleet.battery_level(force=True)
        raw = library.poll("/api/system_status/soe", force=True)
        return (raw["percentage"] - 5) / 0.95 if raw else None

    @contextmanager
    def _session(self) -> Iterator[Any]:
        # The library logs in again by itself, and keeps a back-off that must not be lost.
        try:
            self._library = self._library or self._connect()
            yield self._library
        except DeviceError:
            raise
        except Exception as error:  # its text may quote a request, so only the kind is passed on
            raise DeviceError(f"pypowerwall failed with {type(error).__name__}") from None

    def _connect(self) -> Any:
        from pypowerwall import Powerwall

        logging.getLogger("pypowerwall.tedapi.tedapi_v1r").addFilter(_is_news)
        options, folder = self._options, self._context.state_directory / "powerwall"
        route: dict[str, Any]
        needed = None
        if options.password is None:
            needed = folder / _TOKEN_FILE
            route = {"fleetapi": True, "siteid": options.site_id}
        else:
            password = options.password.get_secret_value()
            route = {"host": options.host, "password": password[-_LOGIN_LETTERS:]}
            if options.key_file:
                needed = self._context.config_directory / options.key_file.expanduser()
                route |= {"gw_pwd": password, "rsa_key_path": str(needed)}
                _keep_the_environment_out()
        if needed and not needed.is_file():
            raise DeviceError(f"{needed} is missing; see docs/guides/powerwall.md")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.geteuid() == 0:  # or a command under sudo would lock the daemon out
            owner = folder.parent.stat()
            os.chown(folder, owner.st_uid, owner.st_gid, follow_symlinks=False)
        library = Powerwall(
            **route,
            failover=False,  # or it would try Tesla's cloud unasked
            timeout=options.timeout_s,
            pwcacheexpire=_CACHE_S,
            authpath=str(folder),
            cachefile=str(folder / "session"),
        )
        if library.client is None:  # a failed connection is only logged
            place = options.host or "the Fleet API"
            raise DeviceError(f"cannot reach or log in to the Powerwall at {place}")
        return library


@cache
def _keep_the_environment_out() -> None:
    """The gateway's certificate is self-signed, so the library turns checks off for its session.

    Requests lets REQUESTS_CA_BUNDLE overrule that, and the library logs in as it makes the session.
    """
    from pypowerwall.tedapi.tedapi_v1r import TEDAPIv1r

    if make := getattr(TEDAPIv1r, "_init_session", None):

        def make_direct(transport: Any) -> Any:
            session = make(transport)
            session.trust_env = False
            return session

        TEDAPIv1r._init_session = make_direct


def _kw(meters: dict[str, Any], name: str) -> float:
    watts = (meters.get(name) or {}).get("instant_power")
    return watts / 1000 if isinstance(watts, int | float) and isfinite(watts) else nan


def _is_news(record: logging.LogRecord) -> bool:
    """The library warns of the warranty at every dispatch. The adapter does so once."""
    return not str(record.msg).startswith("Battery dispatch accepted")
