from contextlib import closing

from controller.daemon.faults import Faults
from controller.daemon.store import Store
from controller.daemon.store.data_loss import Loss
from controller.daemon.store.manager import managed_store
from tests.support import house, peakhold, write_config, write_recording


def test_commands_leave_an_emptied_store_for_the_daemon_to_recover(tmp_path):
    site = write_config(tmp_path / "site.toml", inverter={"adapter": "simulator"})
    data = write_recording(tmp_path / "home.csv", house(days=2))
    assert peakhold("import", site, data).returncode == 0
    assert peakhold("peak", site, "--set", 4.25).returncode == 0
    (file := tmp_path / "state" / "peakhold.db").write_bytes(b"")
    for verb, *more in ["peak"], ["export"], ["import", data]:
        done = peakhold(verb, site, *more)
        assert (done.returncode, "is empty; start or restart" in done.stderr) == (1, True)
    assert peakhold("release", site).returncode == 0
    assert '"peak_kw": 4.25' in peakhold("status", site, "--json").stdout
    assert file.read_bytes() == b""

    with managed_store(file.parent, faults := Faults()) as store_manager:
        assert len(store_manager.store.history().start_s) == 96
        assert "was empty" in faults.active["damage"]
    assert "4.25 kW this period" in peakhold("peak", site, "--set", 4.25).stdout
    with closing(Store(file.parent)) as store:
        assert store.note_as(Loss, "loss").confirmed_meters
