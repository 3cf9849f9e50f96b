"""One record of the OpenEI Utility Rate Database (URDB), read and checked."""

import json
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from controller.errors import InputError
from controller.text import read_text

MAX_BYTES = 4 << 20

Period = Annotated[int, Field(ge=0)]
Twelve = Field(min_length=12, max_length=12)
Schedule = Annotated[list[Annotated[list[Period], Field(min_length=24, max_length=24)]], Twelve]


class _Fields(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, data: Any) -> Any:
        # Some tools spell the fields in camel case, or write out the empty ones.
        if not isinstance(data, dict):
            return data
        return {key.lower(): value for key, value in data.items() if value not in (None, "", [])}


class UrdbTier(_Fields):
    """One tier of a URDB rate structure."""

    rate: float = 0.0
    adj: float = 0.0
    max: float | None = None
    sell: float | None = None
    unit: str = "kWh"

    @property
    def price(self) -> float:
        return round(self.rate + self.adj, 8)


Structure = Annotated[list[Annotated[list[UrdbTier], Field(min_length=1)]], Field(max_length=100)]


class UrdbRecord(_Fields):
    """The fields that are modelled. The others are kept in `model_extra`."""

    utility: str = ""
    name: str = ""
    label: str = ""
    startdate: float | str | None = None
    dgrules: str = ""
    energyratestructure: Structure
    energyweekdayschedule: Schedule
    energyweekendschedule: Schedule
    fueladjustmentsmonthly: Annotated[list[float], Twelve] = [0.0] * 12
    demandratestructure: Structure = []
    demandweekdayschedule: Schedule | None = None
    demandweekendschedule: Schedule | None = None
    flatdemandstructure: Structure = []
    flatdemandmonths: Annotated[list[Period], Twelve] = [0] * 12
    demandwindow: float | None = None
    demandunits: str = "kW"
    demandrateunit: str | None = None
    flatdemandunit: str | None = None
    lookbackpercent: Annotated[float, Field(ge=0, le=1)] = 0.0
    lookbackrange: int = 0
    lookbackmonths: list[bool] = []
    fixedchargefirstmeter: float | None = None
    fixedchargeunits: str = "$/month"
    fixedmonthlycharge: float = 0.0
    mincharge: Annotated[float, Field(ge=0)] = 0.0
    minchargeunits: str = "$/month"
    minmonthlycharge: Annotated[float, Field(ge=0)] = 0.0

    @model_validator(mode="after")
    def _check_periods(self) -> "UrdbRecord":
        for kind in ("energy", "demand"):
            periods = len(getattr(self, f"{kind}ratestructure"))
            for name in (f"{kind}weekdayschedule", f"{kind}weekendschedule"):
                schedule = getattr(self, name)
                if periods and (schedule is None or max(map(max, schedule)) >= periods):
                    raise ValueError(f"{name}: is missing, or names a period that has no rate")
        if 0 < len(self.flatdemandstructure) <= max(self.flatdemandmonths):
            raise ValueError("flatdemandmonths: names a period that has no rate")
        return self


def read_record(path: Path) -> UrdbRecord:
    """A bare record, or the API's answer with one record in `items`."""
    try:
        found = json.loads(read_text(path, MAX_BYTES))
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid JSON: nested too deeply") from None
    found = found.get("items", found) if isinstance(found, dict) else found
    records = found if isinstance(found, list) else [found]
    if len(records) != 1:
        raise InputError(
            f"{path}: holds {len(records)} records; download one, with getpage=LABEL&detail=full"
        )
    try:
        return UrdbRecord.model_validate(records[0])
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in first["loc"])[1:]
        cause = first["msg"].removeprefix("Value error, ")
        if first["type"] == "missing":
            cause = "is missing; is this a URDB record, downloaded with detail=full?"
        raise InputError(": ".join(filter(None, [str(path), place, cause]))) from None
