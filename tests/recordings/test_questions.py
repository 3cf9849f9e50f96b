"""Nothing is misread in silence, and the advice in a refusal works when it is followed."""

import shlex
from datetime import UTC, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.errors import InputError
from controller.recordings.hints import DateOrder, EnergyKind, FileClock, Hints, UnclearError
from tests.recordings.files import Home, read

H, SPRING, WINTER = Home(), Home("2025-03-29", 3), Home("2025-01-13")
BOUGHT, SOLD = H.grid.clip(0), (-H.grid).clip(0)
FULL = "time,Load (kW),Solar (kW),Import (kW),Export (kW),Battery (kW)"


def spring_in(zone):
    times = [time.astimezone(zone) for time in SPRING.times]
    return SPRING.table("start,Load (kW),PV (kW)", SPRING.load, SPRING.solar, times=times)


# What the refusal says, the files, and the home if it is not H.
UNCLEAR = {
    "an unknown export": (
        "'Oddaja .kW.' may be part",
        [H.table("time,Import (kW),Oddaja (kW)", H.bought, H.sold)],
    ),
    "an unknown solar": (
        "'Dach .kW.' may be",
        [H.table("time,Load (kW),Dach (kW)", H.load, H.solar)],
    ),
    "a second array": (
        "'PV shed .kW.' may be",
        [H.table("time,Load (kW),PV (kW),PV shed (kW)", H.load, H.solar / 4, H.solar * 0.75)],
    ),
    "an unknown battery": (
        "'Zz .kW.' may be",
        [H.table("time,Grid (kW),PV (kW),Zz (kW)", H.grid, H.solar, -H.battery)],
    ),
    "nothing known, and no unit": (
        "cannot tell which is the home's load",
        [H.table("time,Xx,Yy", H.bought, H.sold)],
    ),
    "solar that is the export": (
        "there is no export",
        [H.table("time,Usage (kWh),Solar (kWh)", H.bought, H.sold)],
    ),
    "an export with a load alone": (
        "'Xx .kWh.' may be",
        [H.table("time,Load (kWh),Xx (kWh)", H.load, H.solar)],
    ),
    "a meter the wrong way round": (
        "exports at night",
        [H.table("time,Grid (kW)", -H.net)],
    ),
    "directions swapped": (
        "exports at night",
        [H.table("time,Received (kWh),Delivered (kWh)", H.bought, H.sold)],
    ),
    "a battery of either sign": (
        "positive when charging or discharging",
        [H.table("time,Grid (kW),Battery (kW)", H.grid, -H.battery)],
    ),
    "a load in the wrong unit": (
        "power balance is off",
        [H.table(FULL, H.load * 4, H.solar, BOUGHT, SOLD, H.battery)],
    ),
    "a meter in the wrong unit": (
        "power balance is off",
        [H.table(FULL, H.load, H.solar, BOUGHT * 9, SOLD * 9, H.battery)],
    ),
    "import and export swapped": (
        "power balance is off",
        [H.table(FULL, H.load, H.solar, SOLD, BOUGHT, H.battery)],
    ),
    "solar on another clock": (
        "power balance is off",
        [
            H.table("time,Import (kW),Export (kW)", H.bought, H.sold),
            H.table("time,PV (kW)", np.roll(H.solar, 9)),
        ],
    ),
    "two files of one name": (
        "may hold different things",
        [H.table("time,Consumption (kWh)", kwh) for kwh in (H.bought, H.sold)],
    ),
    "an unknown direction": (
        "'Oddaja' may be part",
        [
            H.table("time,Type,Value", ["Import (kWh)"] * 48, H.bought)
            + H.table("", ["Oddaja"] * 48, H.sold)
        ],
    ),
    "two inverters": (
        "differs from",
        [
            H.table(f"time,{name} (kW)", kw)
            for name, kw in (("Load", H.load), ("PV", H.solar / 4), ("Solar", H.solar * 0.75))
        ],
    ),
    "two inverters of one make": (
        "may hold different things",
        [
            H.table(f"time,{name} (kW)", kw)
            for name, kw in (("Load", H.load), ("PV", H.solar / 4), ("PV", H.solar * 0.75))
        ],
    ),
    "two nameless files": (
        "same time as row|does not say",
        [H.table("time,Value (kWh)", kwh) for kwh in (H.bought, H.sold)],
    ),
    "rows that no label tells apart": (
        "could be any of",
        [H.table("time,kWh", H.bought) + H.table("", H.sold)],
    ),
    "a clock on winter time": (
        "may keep another clock",
        [spring_in(timezone(timedelta(hours=1)))],
        SPRING,
    ),
    "a clock on UTC": ("may keep another clock", [spring_in(UTC)], SPRING),
    "hours from 01:00 to 00:00": (
        "may start or end its row",
        [WINTER.table("time,Grid (kW)", WINTER.net, times=WINTER.ends)],
        WINTER,
    ),
}


def outcomes(tmp_path, contents, hints, depth):
    """What each way through the questions ends in."""
    try:
        yield read(tmp_path, *contents, **vars(hints))
    except UnclearError as error:
        assert error.question.endswith("?") and error.answers
        for answer in error.answers if depth else ():
            assert hints.merged(answer.hints) != hints, f"asked again: {error}"
            yield from outcomes(tmp_path, contents, hints.merged(answer.hints), depth - 1)
    except InputError as error:
        assert "--column" not in str(error).partition(";")[0], "an answer's flag was refused"


@pytest.mark.parametrize("case", UNCLEAR)
def test_it_asks_and_the_answers_lead_to_the_true_home(tmp_path, case):
    cause, contents, home = (*UNCLEAR[case], H)[:3]
    with pytest.raises(UnclearError, match=cause):
        read(tmp_path, *contents)
    assert any(map(home.fits, outcomes(tmp_path, contents, Hints(), 3)))


CLEAR = {
    "a battery that is positive when discharging": H.table(
        FULL, H.load, H.solar, BOUGHT, SOLD, -H.battery
    ),
    "a grid that is positive when exporting": H.table("time,PV (kW),Grid (kW)", H.solar, -H.net),
    "a battery that no column shows": H.table(FULL[:-13], H.load, H.solar, BOUGHT, SOLD),
    "circuits beside the load": H.table(
        "time,Load (kW),PV (kW),Oven (kW)", H.load, H.solar, H.load[::-1] / 9
    ),
    "a stuck meter": H.table("time,Load (kW),PV (kW),Grid (kW)", H.load, H.solar, [0.2] * 48),
    "consumption as the load": H.table(
        "time,Consumption (kW),Production (kW),Export (kW)", H.load, H.solar, H.sold
    ),
    "consumption as the import": H.table(
        "time,Consumption (kW),Production (kW),Export (kW)", H.bought, H.solar, H.sold
    ),
    "production as the export": H.table("time,Import (kW),Production (kW)", H.bought, H.sold),
    "a signed consumption": H.table("time,Consumption (kW),Solar (kW)", H.net, H.solar),
    "the load by where it comes from": H.table(
        "time,Home consumption from grid (W),Home consumption from PV (W),PV power (W)",
        *(1000 * kw for kw in (H.bought, H.load - H.bought, H.solar)),
    ),
    "two solars, of which one fits": H.table(
        "time,Load (kW),Solar (kW),PV yield (kW),Grid (kW)", H.load, H.solar / 2, H.solar, H.net
    ),
}


@pytest.mark.parametrize("case", CLEAR)
def test_what_the_values_settle_is_not_asked(tmp_path, case):
    assert H.fits(read(tmp_path, CLEAR[case]))


@pytest.mark.parametrize("seed", range(20))
def test_any_columns_in_any_order_and_sign_are_read_right_or_asked_about(tmp_path, seed):
    rng, home = np.random.default_rng(seed), Home(seed=seed)
    grid = [{"Grid": home.grid * rng.choice([-1, 1])}]
    grid += [{"Import": home.grid.clip(0), "Export": (-home.grid).clip(0) * rng.choice([-1, 1])}]
    battery = [{"Battery": home.battery * rng.choice([-1, 1])}]
    battery += [{"Charge": home.battery.clip(0), "Discharge": (-home.battery).clip(0)}]
    columns = {"PV": home.solar, **rng.choice(grid), **rng.choice(battery)}
    columns |= {"Consumption": home.load} if rng.random() < 0.5 else {}
    names = rng.permutation(list(columns)).tolist()
    if rng.random() < 0.5:
        columns["Qq"], names[0] = columns[names[0]], "Qq"
    content = home.table(
        ",".join(["time", *(f"{n} (kW)" for n in names)]), *map(columns.get, names)
    )
    try:
        assert home.fits(read(tmp_path, content))
    except UnclearError:
        assert any(map(home.fits, outcomes(tmp_path, [content], Hints(), 3)))


def test_a_meters_consumption_and_generation_are_not_reported_as_load_and_solar(tmp_path):
    content = H.table("time,Consumption (kWh),Generation (kWh)", H.bought, H.sold)
    assert set(read(tmp_path, content).origin.totals_kwh) == {"import_kwh", "export_kwh"}


def test_a_lone_column_that_flows_only_by_day_is_not_taken_for_import(tmp_path):
    with pytest.raises(UnclearError, match="does not say what it is"):
        read(tmp_path, H.table("time,kWh", H.solar))
    assert H.fits(read(tmp_path, H.table("time,kWh", H.load)), H.load)


def test_a_high_price_with_no_unit_is_asked_about(tmp_path):
    content = H.table("time,load_kw,Day-ahead price", H.load, H.load * 100)
    with pytest.raises(UnclearError) as raised:
        read(tmp_path, content)
    spots = [read(tmp_path, content, **vars(a.hints)).spot.values[0] for a in raised.value.answers]
    assert spots == pytest.approx(H.load[0] * np.array([100, 1, 0.1]))


def test_an_hour_that_repeats_in_a_zone_that_does_not_points_to_the_zone(tmp_path):
    home, zone = Home("2025-10-25", 3), ZoneInfo("UTC")
    content = home.table("time,load_kw", home.load + np.arange(72) / 100)
    with pytest.raises(UnclearError, match=r"as if the clock went back.*--timezone") as raised:
        read(tmp_path, content, zone=zone)
    found = read(tmp_path, content, zone=zone, **vars(raised.value.answers[0].hints))
    assert np.isnan(found.home.values[:, 0]).sum() == 1


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        ([H.table("time,Load (kW)", H.load * 0)], "every reading is zero"),
        ([H.table("time,Export (kW)", H.sold)], "has no load, import or solar"),
        (
            [H.table("time,Load (kW)", H.load), WINTER.table("time,PV (kW)", WINTER.solar)],
            "at no time is there a whole step.*same dates",
        ),
    ],
    ids=range(3),
)
def test_an_empty_result_is_an_error(tmp_path, contents, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, *contents)


def test_hints_merge_with_the_later_winning_and_spell_themselves_as_flags():
    first = Hints(("load=a", "solar=b"), ("W",), DateOrder.DAY_FIRST, energy=EnergyKind.COUNTER)
    both = first.merged(
        Hints(("load=a", "ignore=it's"), dates=DateOrder.MONTH_FIRST, clock=FileClock.UTC)
    )
    assert shlex.split(both.flags) == [
        *("--column", "solar=b", "--column", "load=a", "--column", "ignore=it's", "--unit", "W"),
        *("--dates", "month-first", "--energy", "counter", "--clock", "utc"),
    ]


def test_one_phase_named_as_the_load_brings_a_question_about_the_other(tmp_path):
    content = H.table("time,Xx L1 (kW),Xx L2 (kW)", H.load / 4, H.load * 0.75)
    ends = outcomes(tmp_path, [content], Hints(("load=L1",)), 1)
    assert any(H.fits(found, H.load) for found in ends)
