import shutil

from controller.config.accepted import keep_accepted, load_accepted
from tests.support import write_config


def test_the_file_and_its_credentials_outlast_their_originals(tmp_path, monkeypatch):
    for name in ("RUNTIME", "CREDENTIALS"):
        (tmp_path / name).mkdir()
        monkeypatch.setenv(f"{name}_DIRECTORY", str(tmp_path / name))
    for key in ("password", "ca_file"):
        (tmp_path / f"CREDENTIALS/peakhold_mqtt.{key}").write_text("sesame")
    keep_accepted(site := write_config(tmp_path / "site.toml"))
    site.write_text("spoiled")
    shutil.rmtree(tmp_path / "CREDENTIALS")
    mqtt = load_accepted(site).mqtt
    assert (mqtt.password.get_secret_value(), mqtt.ca_file.read_text()) == ("sesame", "sesame")
    assert (tmp_path / "RUNTIME/credentials").stat().st_mode & 0o77 == 0
