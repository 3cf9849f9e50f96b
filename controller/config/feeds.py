"""The [feeds] table: where prices and solar forecasts come from. See docs/reference/feeds.md."""

import re
from ipaddress import ip_address
from math import ceil
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from controller.config.table import Number, Positive, Table, Topic, Whole


def _matching(pattern: str, expected: str) -> BeforeValidator:
    """A check against a pattern. Its error never quotes the value, which may be secret."""

    def check(text: Any) -> str:
        if not isinstance(text, str) or not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"expected {expected}")
        return text

    return BeforeValidator(check)


def _base_url(url: str) -> str:
    if not urlsplit(url).hostname or urlsplit(url).port == 0:
        raise ValueError("expected an address with a host, and a port above 0 if any")
    return url.rstrip("/")


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


Url = Annotated[
    str,
    _matching(r"https?://[\w.:\[\]-]{1,260}(/[\w./~%-]{0,200})?", "http(s)://host[:port][/path]"),
    AfterValidator(_base_url),
]
HomeAssistantUrl = Annotated[
    str,
    _matching(r"(http|ws)s?://[\w.:\[\]-]{1,260}(/[\w./~%-]{0,200})?", "http(s)://host[:port]"),
    AfterValidator(_base_url),
]
Token = Annotated[SecretStr, _matching(r"[!-~]{1,4096}", "text in plain ASCII, with no space")]
Identifier = Annotated[str, _matching(r"[\w-]{1,100}", "letters, digits and hyphens")]
TariffCode = Annotated[
    str, _matching(r"E-1R-[A-Z0-9-]{1,80}-[A-P]", "a single-rate code like E-1R-AGILE-24-10-01-C")
]
Topics = Annotated[
    tuple[Topic, ...],
    BeforeValidator(lambda topics: [topics] if isinstance(topics, str) else topics),
    Field(max_length=16),
]
Entities = Annotated[
    tuple[Annotated[str, _matching(r"[a-z0-9_]{1,100}\.[a-z0-9_]{1,255}", "an entity's id")], ...],
    BeforeValidator(lambda entities: [entities] if isinstance(entities, str) else entities),
    Field(max_length=16),
]
PriceUnit = Literal["per kWh", "cents per kWh", "per MWh"]
Refresh = Annotated[Whole, Field(ge=1, le=1440)]
Quota = Annotated[Whole, Field(ge=1, le=10_000)]


class FeedSource(Table):
    """The base of every table under [feeds]."""

    @model_validator(mode="before")
    @classmethod
    def _is_a_table(cls, data: Any) -> Any:
        if not isinstance(
            data, dict | FeedSource
        ):  # pydantic's own error would quote a stray token
            raise ValueError("should be a table")
        return data


class MqttSource(FeedSource):
    """A feed that is pushed to MQTT topics."""

    topics: Topics

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        if not self.topics:
            raise ValueError("topics: the list is empty")
        return self


class MqttPrices(MqttSource):
    """[feeds.mqtt_prices]: import and export prices from MQTT, in `unit`."""

    export_topics: Topics = ()
    dispatch_topics: Topics = ()  # Intelligent Octopus's `started_dispatches`
    unit: PriceUnit


class MqttSolar(MqttSource):
    """[feeds.mqtt_solar]: a solar forecast from MQTT."""


class PolledSource(FeedSource):
    """A feed that is fetched every `refresh_minutes`, within a daily quota of requests."""

    refresh_minutes: Refresh = 30
    requests_per_day: Quota = 300
    timeout_s: Annotated[Positive, Field(le=300)] = 30.0

    @property
    def requests_per_fetch(self) -> int:
        return 1

    @model_validator(mode="after")
    def _check_quota(self) -> Self:
        needed = ceil(24 * 60 / self.refresh_minutes) * self.requests_per_fetch
        if needed > self.requests_per_day:  # or the feed would die every day, before the news
            raise ValueError(
                f"refresh_minutes = {self.refresh_minutes} takes {needed} requests a day, "
                f"but requests_per_day is {self.requests_per_day}"
            )
        return self


class HomeAssistantSource(PolledSource):
    """A feed that is read through Home Assistant."""

    @property
    def watched(self) -> tuple[str, ...]:
        return ()


class EntitySource(HomeAssistantSource):
    """A feed in the attributes of Home Assistant's entities."""

    refresh_minutes: Refresh = 10
    requests_per_day: Quota = 1500
    entities: Annotated[Entities, Field(min_length=1)]

    @property
    def watched(self) -> tuple[str, ...]:
        return self.entities


class EntitySolar(EntitySource):
    """[feeds.entity_solar]: a solar forecast from Home Assistant's entities."""


class EntityPrices(EntitySource):
    """[feeds.entity_prices]: import and export prices from Home Assistant's entities."""

    export_entities: Entities = ()
    dispatch_entities: Entities = ()  # Intelligent Octopus's, with `started_dispatches`
    unit: PriceUnit | None = None  # for an entity that states none

    @property
    def watched(self) -> tuple[str, ...]:
        return self.entities + self.export_entities + self.dispatch_entities


class NordPool(HomeAssistantSource):
    """[feeds.nord_pool]: day-ahead prices from Home Assistant's Nord Pool integration."""

    refresh_minutes: Refresh = 60
    area: Identifier | None = None


class WebSource(PolledSource):
    """A feed from an HTTP API at `url`."""

    url: Url


class PrivateSource(WebSource):
    """An HTTP feed that needs a token."""

    token: Token

    @model_validator(mode="after")
    def _check_encryption(self) -> Self:
        url = urlsplit(self.url)
        if url.scheme != "https" and not _is_loopback(url.hostname or ""):
            raise ValueError("url: a token is sent only over https, or to this machine")
        return self


class Octopus(WebSource):
    """[feeds.octopus]: Octopus Energy's unit rates, by tariff code."""

    url: Url = "https://api.octopus.energy/v1"
    tariff: TariffCode
    export_tariff: TariffCode | None = None
    direct_debit: bool = True

    @property
    def requests_per_fetch(self) -> int:
        return 2 if self.export_tariff else 1


class Tibber(PrivateSource):
    """[feeds.tibber]: a Tibber home's prices."""

    url: Url = "https://api.tibber.com/v1-beta"
    home_id: Identifier | None = None
    price: Literal["total", "energy"] = "total"


class Amber(PrivateSource):
    """[feeds.amber]: an Amber Electric site's import and feed-in prices."""

    url: Url = "https://api.amber.com.au/v1"
    refresh_minutes: Refresh = 5
    requests_per_day: Quota = 600
    site_id: Identifier


class Awattar(WebSource):
    """[feeds.awattar]: German or Austrian day-ahead prices from aWATTar."""

    url: Url = "https://api.awattar.de/v1"
    refresh_minutes: Refresh = 60
    requests_per_day: Quota = 50


class Plane(Table):
    """One orientation of the solar array: its peak power in kW, and its angles in degrees."""

    peak_kw: Annotated[Positive, Field(le=1000)]
    tilt_deg: Annotated[Number, Field(ge=0, le=90)]
    bearing_deg: Annotated[Number, Field(ge=0, le=360)]  # by the compass: 90 is east


class OpenMeteo(WebSource):
    """[feeds.open_meteo]: a solar forecast from Open-Meteo's irradiance on each plane."""

    url: Url = "https://api.open-meteo.com/v1"
    refresh_minutes: Refresh = 60
    latitude: Annotated[Number, Field(ge=-90, le=90)]
    longitude: Annotated[Number, Field(ge=-180, le=180)]
    planes: Annotated[tuple[Plane, ...], Field(min_length=1, max_length=8)]
    efficiency: Annotated[Number, Field(ge=0.1, le=1)] = 0.86
    inverter_kw: Positive | None = None

    @property
    def requests_per_fetch(self) -> int:
        return len(self.planes)


_SOLAR = ("mqtt_solar", "entity_solar", "open_meteo")


class Feeds(Table):
    """[feeds]: at most one source of prices, and one of solar forecasts."""

    mqtt_prices: MqttPrices | None = None
    entity_prices: EntityPrices | None = None
    nord_pool: NordPool | None = None
    octopus: Octopus | None = None
    tibber: Tibber | None = None
    amber: Amber | None = None
    awattar: Awattar | None = None
    mqtt_solar: MqttSolar | None = None
    entity_solar: EntitySolar | None = None
    open_meteo: OpenMeteo | None = None

    @property
    def price_source(self) -> str | None:
        """The name of the table that gives prices."""
        return next(iter(self._named(solar=False)), None)

    @property
    def solar_source(self) -> str | None:
        return next(iter(self._named(solar=True)), None)

    def _named(self, *, solar: bool) -> list[str]:
        return [name for name, source in self if source and (name in _SOLAR) == solar]

    @model_validator(mode="after")
    def _check_one_of_each(self) -> Self:
        for solar, what in ((False, "prices"), (True, "a solar forecast")):
            if len(names := self._named(solar=solar)) > 1:
                raise ValueError(f"{' and '.join(names)} each give {what}; keep one")
        return self
