"""The configuration, and its smaller tables. config.example.toml explains the keys."""

from collections.abc import Iterator
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field, PrivateAttr, SecretStr, ValidationInfo, model_validator

from adapters import Login
from controller.config.feeds import Feeds, HomeAssistantUrl, Token
from controller.config.flexible import Flexibles
from controller.config.page import Page
from controller.config.table import (
    FilePath,
    Minutes,
    Name,
    NonNegative,
    Number,
    Percent,
    Positive,
    Table,
    Topic,
    Whole,
    secrets_in,
)
from controller.config.tariff import TariffRules
from controller.config.telemetry import TelemetrySettings
from controller.errors import InputError

MAX_OVERRIDE_MINUTES = 7 * 24 * 60


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        nearest = get_close_matches(name.title(), available_timezones(), n=1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else "expected one like 'Europe/Oslo'"
        raise ValueError(f"unknown time zone {name!r}, {hint}") from None
    return name


def _host(name: str) -> str:
    try:
        name.encode("idna")
    except UnicodeError:
        raise ValueError("expected a host's name or address") from None
    return name


Efficiency = Annotated[Number, Field(ge=0.1, le=1)]


class SiteSettings(Table):
    """[site]: the home's time zone, its currency, and its grid connection's limits in kW."""

    timezone: Annotated[str, AfterValidator(_known_zone)]
    currency: Name = ""
    import_limit_kw: Positive | None = None
    export_limit_kw: NonNegative | None = None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


class Battery(Table):
    """[battery]: ratings in kWh and kW, one-way efficiencies, the reserve and permissions."""

    capacity_kwh: Annotated[Number, Field(ge=0.01)]
    max_charge_kw: Positive
    max_discharge_kw: Positive
    ac_limit_kw: Positive | None = None
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    self_discharge_per_hour: Annotated[Number, Field(ge=0, le=0.01)] = 0.0
    reserve_percent: Percent = 0.0
    wear_cost_per_kwh: NonNegative = 0.0
    allow_grid_charge: bool = True
    allow_export: bool = False

    @property
    def reserve_kwh(self) -> float:
        return self.capacity_kwh * self.reserve_percent / 100

    @property
    def believable_kw(self) -> float:
        """The largest plausible power in this home. A larger reading is taken to be a glitch."""
        return max(100.0, 10 * self.max_discharge_kw)


class ReadingSettings(Table):
    """[simulation.reading]: how `simulation.data` is read, as by the flags of the same names."""

    columns: Annotated[tuple[str, ...], Field(max_length=200)] = ()
    units: Annotated[tuple[str, ...], Field(max_length=200)] = ()
    dates: Literal["day-first", "month-first"] | None = None
    stamps: Literal["start", "end"] | None = None
    decimal: Literal["point", "comma"] | None = None
    energy: Literal["interval", "counter"] | None = None
    clock: Literal["local", "standard", "utc"] | None = None


class Simulation(Table):
    """[simulation]: a replay's data files, its dates (`end` is exclusive) and first charge."""

    data: FilePath | tuple[FilePath, ...] | None = None
    reading: ReadingSettings = ReadingSettings()
    start: date | None = None
    end: date | None = None
    initial_soc_percent: Percent = 50.0
    solar_scale: NonNegative = 1.0

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.data,) if isinstance(self.data, Path) else self.data or ()

    @model_validator(mode="after")
    def _check_span(self) -> Self:
        if self.start and self.end and self.start >= self.end:
            raise ValueError(f"start ({self.start}) must be before end ({self.end})")
        return self


class Mqtt(Table):
    """[mqtt]: the broker's address, login and TLS files, and the prefix of Peakhold's topics."""

    host: Annotated[Name, Field(min_length=1), AfterValidator(_host)] = "127.0.0.1"
    port: Annotated[Whole, Field(ge=1, le=65535)] = 1883
    prefix: Topic = "peakhold"
    username: Name | None = None
    password: SecretStr | None = None
    tls: bool | None = None
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None

    @property
    def uses_tls(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.tls is False and self.uses_tls:
            raise ValueError("tls is false, but a certificate is given")
        return self


class InverterSettings(Table):
    """[inverter]: the adapter that commands the battery, and that adapter's own options."""

    adapter: Name = "mqtt"
    options: dict[str, Any] = Field(default={}, repr=False)  # the adapter checks its own
    _directory: Path = PrivateAttr(Path())

    @property
    def directory(self) -> Path:
        """Where a relative path in the options starts."""
        return self._directory

    def secrets(self) -> Iterator[str]:
        return secrets_in(self.options)

    @model_validator(mode="after")
    def _keep_directory(self, info: ValidationInfo) -> Self:
        self._directory = (info.context or {}).get("folder", self._directory)
        return self


class HomeAssistantSettings(Table):
    """[home_assistant]: the login to its API, MQTT discovery, and the owner's controls."""

    url: HomeAssistantUrl | None = None
    token: Token | None = None
    enabled: bool = True
    discovery_prefix: Topic = "homeassistant"
    controls: bool = True
    override_minutes: Annotated[Positive, Field(le=MAX_OVERRIDE_MINUTES)] = 240.0

    @property
    def takes_commands(self) -> bool:
        return self.enabled and self.controls

    @property
    def login(self) -> Login | None:
        return Login(self.url, self.token.get_secret_value()) if self.url and self.token else None

    def required_login(self) -> Login:
        if self.login is None:
            raise InputError(f"home_assistant.{'token' if self.url else 'url'}: is required")
        return self.login


class ControlSettings(Table):
    """[control]: the tick in seconds, the margin in kW under a stepped charge, and dry run."""

    interval_s: Annotated[Number, Field(ge=0.05, le=300)] = 5.0
    step_margin_kw: NonNegative = 0.05
    dry_run: bool = False


class PlanningSettings(Table):
    """[planning]: the length of a planning step. By default it follows the tariff."""

    step_minutes: Annotated[Minutes, Field(ge=5)] | None = None


class Storage(Table):
    """[storage]: the folder that holds the daemon's store."""

    directory: FilePath = Field(default=Path("state"), validate_default=True)


class Config(Table):
    """A whole configuration, validated and immutable."""

    site: SiteSettings
    battery: Battery
    tariff: TariffRules
    flexible: Flexibles = ()
    simulation: Simulation = Simulation()
    mqtt: Mqtt = Mqtt()
    telemetry: TelemetrySettings = TelemetrySettings()
    inverter: InverterSettings = Field(default={}, validate_default=True)
    feeds: Feeds = Feeds()
    home_assistant: HomeAssistantSettings = HomeAssistantSettings()
    page: Page = Page()
    control: ControlSettings = ControlSettings()
    planning: PlanningSettings = PlanningSettings()
    storage: Storage = Field(default={}, validate_default=True)
