"""A configuration and a recording, checked against each other and ready to replay."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from math import ceil, gcd, lcm
from pathlib import Path

import numpy as np

from adapters import Capabilities, Control
from controller.arrays import Flags, Floats, Ints
from controller.config.settings import Config
from controller.control.controller import planning_step_s
from controller.errors import InputError
from controller.forecast.series import LOAD, SOLAR, Series
from controller.planning.loads.needs import EnergyNeed
from controller.recordings.recording import Origin, Recording, find_gaps
from controller.recordings.sessions import Session, on_rows, read_sessions
from controller.tariff.bill import Bill, compute_bill
from controller.tariff.calendar import DAY_S, to_date, to_day
from controller.tariff.tariff import Tariff

_SWITCHING_TICK_S = 150  # finer would flatter the result a little, at much cost in time


@dataclass(frozen=True)
class Scenario:
    """A home's recording under a configuration. Series are by row."""

    config: Config
    tariff: Tariff
    home: Series  # the whole recording
    spot: Series
    rows: slice  # those that are replayed; earlier ones are history
    listed: Flags  # by replayed row: whether the recording lists it
    origin: Origin = field(default_factory=Origin)
    solar_forecast: Series | None = None
    device: Capabilities = field(default_factory=Capabilities)
    export_spot: Series | None = None  # where `spot` does not serve for export too
    sessions: Mapping[str, tuple[EnergyNeed, ...]] = field(default_factory=dict)  # on whole rows
    is_estimated: bool = False  # the policy sees simulated sensors, through the estimator

    @classmethod
    def of(
        cls,
        config: Config,
        recording: Recording,
        start: date | None = None,
        end: date | None = None,
        *,
        sessions: Mapping[str, list[Session]] | None = None,
    ) -> "Scenario":
        """Check and combine the two. `sessions` replace those in a flexible load's file."""
        tariff, home = Tariff(config.tariff, config.site.zone), recording.home
        if tariff.calendar.floor_s(home.start_s, home.step_s) != home.start_s:
            raise InputError(
                f"{recording.path}: rows do not start on the clock's {home.step_s / 60:g}-minute "
                f"marks in {config.site.timezone}"
            )
        values = home.values.copy()
        values[:, SOLAR] *= config.simulation.solar_scale
        days, _ = tariff.calendar.locate_all(home.times_s)
        start, end = start or config.simulation.start, end or config.simulation.end
        first = int(np.searchsorted(days, to_day(start))) if start else 0
        last = int(np.searchsorted(days, to_day(end))) if end else len(days)
        rows = slice(first, last)
        scenario = cls(
            config=config,
            tariff=tariff,
            home=replace(home, values=values),
            spot=recording.spot,
            rows=rows,
            listed=recording.listed[rows],
            origin=recording.origin,
            solar_forecast=recording.solar_forecast,
            export_spot=recording.export_spot,
        )
        if np.isnan(values[:, LOAD]).all():
            raise InputError(
                f"{recording.path}: has no load or import; add a file that has with --data"
            )
        if not scenario.known.any():
            raise InputError(
                f"{recording.path}: no data from {start or 'its start'} to {end or 'its end'}; "
                f"the file runs from {to_date(int(days[0]))} to {to_date(int(days[-1]))}"
            )
        markets = {"a spot_price": recording.spot, "an export_spot_price": recording.export_spot}
        needs = tariff.needs_spot(recording.export_spot is not None)
        for (name, market), needed in zip(markets.items(), needs, strict=True):
            if market and needed and (gap := np.isnan(market.values[rows]) & scenario.known).any():
                day = to_date(int(days[rows][gap.argmax()]))
                raise InputError(f"{recording.path}: tariff.spot needs {name}, missing on {day}")
        return scenario._with_sessions(sessions or {}) if config.flexible else scenario

    def _with_sessions(self, given: Mapping[str, list[Session]]) -> "Scenario":
        sessions, notes = {}, [*self.origin.notes]
        for spec in self.config.flexible:
            listed = given.get(spec.name, [])
            if spec.sessions and spec.name not in given:
                listed = read_sessions(spec.sessions, self.config.site.zone)
            sessions[spec.name], remarks = on_rows(listed, spec, self.times_s, self.row_s)
            notes += remarks
        return replace(self, sessions=sessions, origin=replace(self.origin, notes=tuple(notes)))

    @property
    def files(self) -> list[Path]:
        """The files that the scenario was read from."""
        return [*self.origin.formats, *(s.sessions for s in self.config.flexible if s.sessions)]

    @property
    def row_s(self) -> int:
        return self.home.step_s

    @property
    def step_s(self) -> int:
        """The planning step, lengthened where need be to hold whole rows."""
        return lcm(planning_step_s(self.config, self.tariff), self.row_s)

    @property
    def tick_s(self) -> int:
        """The row's length, or less with simulated sensors or an inverter that has only modes."""
        if self.is_estimated:
            return gcd(self.row_s, ceil(self.config.control.interval_s))
        if self.device.control is not Control.MODES:
            return self.row_s
        return gcd(self.row_s, _SWITCHING_TICK_S)

    @cached_property
    def times_s(self) -> Ints:
        return self.home.times_s[self.rows]

    @property
    def end_s(self) -> int:
        return int(self.times_s[-1]) + self.row_s

    @property
    def load_kw(self) -> Floats:
        return self.home.values[self.rows, LOAD]

    @property
    def solar_kw(self) -> Floats:
        return self.home.values[self.rows, SOLAR]

    @property
    def known(self) -> Flags:
        return np.isfinite(self.load_kw - self.solar_kw)

    @property
    def known_days(self) -> float:
        return float(self.known.sum()) * self.row_s / DAY_S

    @property
    def gaps(self) -> list[tuple[int, int]]:
        return find_gaps(self.times_s, self.row_s, self.known)

    @property
    def spot_prices(self) -> Floats:
        """A row for import and a row for export."""
        markets = self.spot, self.export_spot or self.spot
        return np.nan_to_num([market.values[self.rows] for market in markets])

    def in_steps(self, rows: Series) -> Series:
        """A series of rows as means over planning steps."""
        return rows.coarsened(self.tariff.calendar.floor_s(rows.start_s, self.step_s), self.step_s)

    def bill(self, grid_kw: Floats) -> Bill:
        return compute_bill(self.tariff, self.times_s, self.row_s, grid_kw, self.spot_prices)
