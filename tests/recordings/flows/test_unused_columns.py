"""Columns with no role that need no question."""

from tests.recordings.files import Home, read

H = Home()


def test_a_circuit_beside_the_load_is_left_out(tmp_path):
    found = read(tmp_path, H.table("time,Load (kW),Xx (kW)", H.load, H.load[::-1] / 9))
    assert H.fits(found, H.load)
    assert "Not used: Xx (kW)." in found.origin.notes


def test_the_same_flow_in_another_unit_is_left_out(tmp_path):
    content = H.table("time,Import (kWh),Export (kWh),Xx (W)", H.bought, H.sold, H.bought * 1000)
    assert H.fits(read(tmp_path, content))


def test_an_appliances_entity_beside_the_meters_is_left_out(tmp_path):
    entities = {"grid_power_kw": H.net, "xx_consumption_kw": H.load / 9}
    rows = (
        f"sensor.{name},{kw:.3f},{time.isoformat()}\n"
        for name, values in entities.items()
        for time, kw in zip(H.times, values, strict=True)
    )
    found = read(tmp_path, "entity_id,state,last_changed\n" + "".join(rows))
    assert [use.column for use in found.origin.uses] == ["sensor.grid_power_kw"]
