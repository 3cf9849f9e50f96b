"""A solar forecast from Open-Meteo's irradiance on each roof plane.

Power is in proportion to irradiance, less a share for each degree that the cells are above 25 °C.
Shade and snow are left out.
"""

from math import inf, isnan, nan

from controller.config.feeds import OpenMeteo, Plane
from controller.daemon.feeds.retailer_apis import Ask, News
from controller.daemon.feeds.slots import FeedError, Slot, listed, number, unix_s

_STEP_S = 900
_VARIABLES = ("global_tilted_irradiance", "temperature_2m")
_LOSS_PER_C = 0.004  # typical of crystalline silicon
_WARMING_C_M2_PER_W = 25 / 800  # cells at 45 °C in air at 20 °C, under 800 W/m²
_USUAL_AIR_C = 20.0
_MOST_W_M2 = 2000.0  # above the air the sun gives 1,361


def open_meteo(source: OpenMeteo, ask: Ask, from_s: int, to_s: int) -> News:
    planes = [_plane_kw(source, plane, ask) for plane in source.planes]
    slots = []
    for end_s in planes[0]:  # a stamp marks the end of its mean
        total_kw = source.efficiency * sum(plane.get(end_s, nan) for plane in planes)
        if not isnan(total_kw):
            clipped_kw = min(max(total_kw, 0.0), source.inverter_kw or inf)
            slots.append(Slot(end_s - _STEP_S, end_s, round(clipped_kw, 3)))
    yield "solar", slots


def _plane_kw(source: OpenMeteo, plane: Plane, ask: Ask) -> dict[float, float]:
    query = {
        "latitude": source.latitude,
        "longitude": source.longitude,
        "tilt": plane.tilt_deg,
        "azimuth": plane.bearing_deg - 180,  # from south, in both hemispheres
        "minutely_15": ",".join(_VARIABLES),
        "forecast_days": 7,
        "timeformat": "unixtime",
    }
    reply = ask("forecast", query)
    columns = [listed(reply, "minutely_15", name) for name in ("time", *_VARIABLES)]
    if len(set(map(len, columns))) > 1:
        raise FeedError("sent lists of different lengths")
    return {
        unix_s(time): plane.peak_kw * _share_of_peak(number(irradiance), number(air))
        for time, irradiance, air in zip(*columns, strict=True)
    }


def _share_of_peak(irradiance_w_m2: float, air_c: float) -> float:
    if irradiance_w_m2 > _MOST_W_M2:
        return nan
    cell_c = (_USUAL_AIR_C if isnan(air_c) else air_c) + _WARMING_C_M2_PER_W * irradiance_w_m2
    return irradiance_w_m2 / 1000 * (1 - _LOSS_PER_C * (cell_c - 25))
