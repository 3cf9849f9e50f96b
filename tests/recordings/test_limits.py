"""Input that is refused before it can take much time or memory, or be misread."""

import pytest

from controller.errors import InputError
from controller.recordings.files import green_button
from controller.recordings.tables import long_format
from tests.recordings.files import Home, read
from tests.recordings.test_formats import DOWNLOADS

H = Home()
XML, NEM12 = DOWNLOADS["Green Button XML"], DOWNLOADS["NEM12"]
ENTITIES = "entity_id,state,last_changed\n" + "".join(
    f"sensor.s{number},1,{time.isoformat()}\n" for number, time in enumerate(H.times)
)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('[{"time": 1}]', "JSON is not read"),
        (XML.replace(">-3<", ">300<"), "powerOfTenMultiplier '300' is out of range"),
        (XML.replace(">1800<", ">0<"), "start or duration is out of range"),
        (XML.replace(">72<", ">169<"), "no Green Button readings of electricity"),
        (NEM12.replace(",30,", ",7,"), "7 minutes does not divide a day"),
        (NEM12.replace("Wh", "VArh"), "no stream is in Wh, kWh or MWh"),
        (H.table("time,Load (kW)", [""] * 48), "has no values"),
        (H.table("time,Load (kW)", ["5 W"] * 48), "is in kW, but its cells say W"),
        ("time,load_kw\n1960-01-01 00:00,1\n1960-01-01 01:00,1\n", "outside the years 1971"),
    ],
    ids=range(9),
)
def test_the_refusal_names_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"part0\.csv: .*{cause}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("module", "limit", "content"),
    [
        (green_button, "MAX_ENTRIES", XML),
        (green_button, "MAX_METERS", XML),
        (long_format, "MAX_ENTITIES", ENTITIES),
    ],
    ids=["entries", "meters", "entities"],
)
def test_a_count_past_its_limit_is_refused(tmp_path, monkeypatch, module, limit, content):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(InputError, match="more than the limit of 1 "):
        read(tmp_path, content)
