"""Turn a URDB record into a [tariff] table, and name whatever does not fit in one."""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from itertools import groupby, pairwise

from controller.setup.presets import Keys
from controller.setup.urdb_record import UrdbRecord, UrdbTier

_ALL_HOURS, _ALL_MONTHS = frozenset(range(24)), list(range(1, 13))
# URDB's daily limit is multiplied by the days billed. It does not start again each midnight.
_TIERS_PER = {"kwh": "month", "kwh daily": "mean day"}
_NOT_MODELLED = {
    "annualmincharge": "the minimum bill for a year",
    "coincidentratestructure": "the charge at the network's own peak",
    "demandratchetpercentage": "the ratchet that differs by month",
    "demandreactivepowercharge": "the charge for reactive power",
    "fixedchargeeaaddl": "the charge for further meters",
    "energyattrs": "the further terms on energy",
    "demandattrs": "the further terms on demand",
    "fixedattrs": "the further fixed terms",
}
# Fields that say who may take the tariff or where it came from, or that qualify one named above.
_NO_PRICE = (
    *("approved", "country", "description", "eiaid", "enddate", "is_default", "latest_update"),
    *("phasewiring", "revisions", "sector", "servicetype", "source", "supersedes", "supercedes"),
    *("uri", "voltage", "peakkw", "coincidentrate"),
)


def import_tariff(
    record: UrdbRecord, demand_minutes: Callable[[], int], export_price: float | None
) -> tuple[Keys, list[str]]:
    """The table, and remarks for the owner. `demand_minutes` is asked only if it is needed."""
    remarks = [f"From OpenEI URDB record {record.label or 'with no label'}{_dated(record)}."]
    name = ": ".join(filter(None, [record.utility, record.name]))
    keys: Keys = {"name": " ".join("".join(filter(str.isprintable, name)).split())[:100]}
    keys |= _fixed(record, remarks) | _minimum(record, remarks)
    keys |= _energy(record, export_price, remarks)
    if charges := _timed_demand(record, remarks) + _flat_demand(record, remarks):
        minutes = round(record.demandwindow or 0) or demand_minutes()
        keys["demand"] = [{**charge, "interval_minutes": minutes} for charge in charges]
    for field, value in (record.model_extra or {}).items():
        described = field.startswith(_NO_PRICE) or field.endswith("comments")
        if _is_set(value) and (field in _NOT_MODELLED or not described):
            what = _NOT_MODELLED.get(field, "a field that Peakhold does not know")
            remarks.append(f"Not modelled: {what} ({field[:40]}).")
    remarks.append("URDB holds no holidays, taxes or billing day. Add them from your bill.")
    return keys, list(dict.fromkeys(remarks))


def _is_set(value: object) -> bool:
    return any(value) if isinstance(value, list) else bool(value)


def _dated(record: UrdbRecord) -> str:
    if isinstance(record.startdate, float) and 0 < record.startdate < 1e10:
        return f", with the prices of {datetime.fromtimestamp(record.startdate, UTC).date()}"
    return ""


def _fixed(record: UrdbRecord, remarks: list[str]) -> Keys:
    if record.fixedchargefirstmeter is None:
        return {"fixed_per_month": record.fixedmonthlycharge}
    match record.fixedchargeunits.lower():
        case "$/day":
            return {"fixed_per_day": record.fixedchargefirstmeter}
        case "$/month":
            return {"fixed_per_month": record.fixedchargefirstmeter}
        case "$/year":
            return {"fixed_per_month": round(record.fixedchargefirstmeter / 12, 6)}
    remarks.append(f"Not modelled: the fixed charge in {record.fixedchargeunits}.")
    return {}


def _minimum(record: UrdbRecord, remarks: list[str]) -> Keys:
    if not record.mincharge:
        return {"minimum_bill": record.minmonthlycharge} if record.minmonthlycharge else {}
    key = {"$/month": "minimum_bill", "$/day": "minimum_bill_per_day"}
    if (unit := record.minchargeunits.lower()) in key:
        return {key[unit]: record.mincharge}
    remarks.append(f"Not modelled: the minimum bill in {record.minchargeunits}.")
    return {}


def _energy(record: UrdbRecord, export_price: float | None, remarks: list[str]) -> Keys:
    rules = []
    structure, unit = _energy_tiers(record, remarks)
    netted = record.dgrules.lower() == "net metering"
    if netted:
        remarks.append("Not modelled: net metering's credits carried between periods (dgrules).")
    elif record.dgrules.lower() not in ("", "net billing instantaneous"):
        remarks.append(f"Not modelled: {record.dgrules} (dgrules); exports are paid as they flow.")
    schedules = record.energyweekdayschedule, record.energyweekendschedule
    for period, tiers in enumerate(structure):
        first = tiers[0]
        for (weekdays, weekends, fuel), months in _seasons(
            schedules, period, record.fueladjustmentsmonthly
        ).items():
            price, bought = round(first.price + fuel, 8), _import_prices(tiers, fuel)
            offered = (export_price, first.sell, price if netted else None)
            sold = next((offer for offer in offered if offer is not None), None)
            if sold is None:
                remarks.append("The record has no export price, so it is 0; see --export-price.")
            same = weekdays == weekends
            days = {"all": weekdays} if same else {"weekdays": weekdays, "weekends": weekends}
            rules += [
                {**_window(months, kind, hours), **bought, "export_price": sold or 0}
                for kind, hours in days.items()
                if hours
            ]
    if unit is None:
        return {"energy": rules}
    # An export that earns the import price takes a kWh off the count as well.
    net = netted and export_price is None and all(tiers[0].sell is None for tiers in structure)
    return {"tiers_per": _TIERS_PER[unit], "tiers_net": net, "energy": rules}


def _energy_tiers(
    record: UrdbRecord, remarks: list[str]
) -> tuple[list[list[UrdbTier]], str | None]:
    """Each period's tiers, and their common unit. Unsupported tiers are cut to the first."""
    structure, unit = [], None
    for tiers in record.energyratestructure:
        if any(tier.sell != tiers[0].sell for tier in tiers):
            remarks.append("Not modelled: export prices by tier. The first tier's is used.")
        *lower, _ = tiers
        limits = [0.0, *(tier.max or 0.0 for tier in lower)]
        units = {tier.unit.lower() for tier in lower} | ({unit} if unit else set())
        if all(tier.price == tiers[0].price for tier in tiers):
            tiers = tiers[:1]
        elif len(units) > 1 or units - set(_TIERS_PER) or any(a >= b for a, b in pairwise(limits)):
            shown = ", ".join(f"{tier.max or 0:g} {tier.unit}" for tier in lower)
            remarks.append(
                f"Not modelled: energy tiers up to {shown}. "
                f"That energy is priced at the first tier's {tiers[0].price:g}."
            )
            tiers = tiers[:1]
        else:
            (unit,) = units
        structure.append(tiers)
    return structure, unit


def _import_prices(tiers: list[UrdbTier], fuel: float) -> Keys:
    *lower, top = ({"import_price": round(tier.price + fuel, 8)} for tier in tiers)
    bands = [{"up_to_kwh": tier.max, **price} for tier, price in zip(tiers, lower, strict=False)]
    return {"tiers": [*bands, top]} if bands else top


def _timed_demand(record: UrdbRecord, remarks: list[str]) -> list[Keys]:
    charges = []
    schedules = record.demandweekdayschedule or [], record.demandweekendschedule or []
    for period, tiers in enumerate(record.demandratestructure):
        prices = _demand_prices(tiers, record.demandrateunit or record.demandunits, remarks)
        for (weekdays, weekends, _), months in (
            _seasons(schedules, period).items() if prices else ()
        ):
            days = "weekdays" if not weekends else "weekends" if not weekdays else "all"
            charge = {"name": f"period {period + 1}", **_window(months, days, weekdays | weekends)}
            # One peak spans both kinds of day, so a zero weight closes each one's other hours.
            closed = {"weekdays": weekends - weekdays, "weekends": weekdays - weekends}
            weights = [{**_window(_ALL_MONTHS, d, h), "weight": 0} for d, h in closed.items() if h]
            charges.append(
                charge | prices | ({"weights": weights} if days == "all" and weights else {})
            )
    return charges


def _flat_demand(record: UrdbRecord, remarks: list[str]) -> list[Keys]:
    charges = []
    for period, tiers in enumerate(record.flatdemandstructure):
        months = [month for month in _ALL_MONTHS if record.flatdemandmonths[month - 1] == period]
        prices = _demand_prices(tiers, record.flatdemandunit or record.demandunits, remarks)
        if months and prices:
            charges.append({"name": "all hours", **_window(months, "all", _ALL_HOURS), **prices})
    if record.lookbackpercent:
        # A ratchet looks back only over the months in which its own charge is metered.
        one_charge = len(charges) == 1 and "months" not in charges[0]
        chosen_months = any(record.lookbackmonths) and not all(record.lookbackmonths)
        if one_charge and not chosen_months and 1 <= record.lookbackrange <= 36:
            percent = round(100 * record.lookbackpercent, 6)
            charges[0]["ratchet"] = {"percent": percent, "periods": record.lookbackrange}
        else:
            remarks.append("Not modelled: this form of demand ratchet (lookbackpercent).")
    return charges


def _demand_prices(tiers: list[UrdbTier], unit: str, remarks: list[str]) -> Keys:
    if not any(tier.price for tier in tiers):
        return {}
    in_kw = unit.lower() in ("kw", "kw daily")
    if not in_kw or any(tier.price < 0 for tier in tiers):
        what = "a credit for demand" if in_kw else f"demand in {unit}"
        remarks.append(f"Not modelled: {what}. That charge is left out.")
        return {}
    per = {"per": "day"} if unit.lower() == "kw daily" else {}
    *lower, top = [tier for tier in tiers[:-1] if tier.max != 0] + tiers[-1:]
    if not lower:
        return {"price_per_kw": top.price, **per}
    bands = [{"up_to_kw": tier.max, "price_per_kw": tier.price} for tier in lower]
    return {"tiers": [*bands, {"price_per_kw": top.price}], **per}


def _seasons(
    schedules: Iterable[list[list[int]]], period: int, fuel: list[float] | None = None
) -> dict[tuple[frozenset[int], frozenset[int], float], list[int]]:
    """The months that share a period's weekday hours, weekend hours and fuel adjustment."""
    seasons: dict[tuple[frozenset[int], frozenset[int], float], list[int]] = {}
    for month, days in enumerate(zip(*schedules, strict=True)):
        weekdays, weekends = (frozenset(h for h in range(24) if day[h] == period) for day in days)
        if weekdays or weekends:
            season = weekdays, weekends, fuel[month] if fuel else 0
            seasons.setdefault(season, []).append(month + 1)
    return seasons


def _window(months: list[int], days: str, hours: frozenset[int]) -> Keys:
    runs = [list(run) for inside, run in groupby(range(24), hours.__contains__) if inside]
    spans = [f"{run[0]:02}:00-{run[-1] + 1:02}:00" for run in runs]
    window = {"months": months, "days": days, "hours": spans}
    always = {"months": _ALL_MONTHS, "days": "all", "hours": ["00:00-24:00"]}
    return {key: value for key, value in window.items() if value != always[key]}
