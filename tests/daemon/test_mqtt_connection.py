"""The broker's link: passwords, TLS and client certificates are tried against Mosquitto."""

import shutil
import subprocess
import threading

import pytest

from controller.config.settings import Mqtt
from controller.daemon.faults import Faults
from controller.daemon.mqtt_connection import MqttConnection
from controller.demo.broker import free_port
from controller.errors import InputError
from tests.adapters.conftest import make_rig as make_adapter_rig  # noqa: F401
from tests.adapters.conftest import only_loopback  # noqa: F401
from tests.brokers import MOSQUITTO, running_broker
from tests.support import peakhold, wait_for

pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")
PASSWORD = "correct horse"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")

    def issue(name, *more):
        request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        files = f"-subj /CN={name} -keyout {name}.key -out {name}.pem"
        subprocess.run([*f"{request} {files}".split(), *more], cwd=folder, check=True)

    for authority in ("ca", "stranger"):
        issue(authority, "-addext", "keyUsage=keyCertSign")
    for name, address in (("server", "127.0.0.1"), ("client", "127.0.0.2")):
        issue(name, "-CA", "ca.pem", "-CAkey", "ca.key", "-addext", f"subjectAltName=IP:{address}")
    subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "users", "me", PASSWORD], check=True)
    return folder


def secure_listener(keys, port, identity="server"):
    return (
        f"listener {port} 127.0.0.1\nallow_anonymous false\npassword_file {keys}/users\n"
        f"cafile {keys}/ca.pem\ncertfile {keys}/{identity}.pem\nkeyfile {keys}/{identity}.key\n"
        "require_certificate true\n"
    )


def test_the_daemon_runs_on_credential_files_and_shows_none(make_rig, keys):
    port = free_port()
    rig = make_rig(broker=secure_listener(keys, port), mqtt={"port": port, "username": "me"})
    folder = rig.folder / "from systemd"
    folder.mkdir()
    (folder / "peakhold_mqtt.password").write_text(PASSWORD + "\n")
    for key, name in {"ca": "ca.pem", "cert": "client.pem", "key": "client.key"}.items():
        shutil.copy(keys / name, folder / f"peakhold_mqtt.{key}_file")
    rig.environment = {"CREDENTIALS_DIRECTORY": str(folder)}
    rig.start().until_controlling()
    assert peakhold("release", rig.site, **rig.environment).returncode == 0
    assert PASSWORD not in f"{rig.logged}{rig.states}"


@pytest.mark.parametrize(
    ("identity", "changes", "fault"),
    [
        ("server", {"password": "wrong"}, "Not authorized"),
        ("server", {"ca_file": "stranger.pem"}, "certificate verify failed"),
        ("server", {"ca_file": None}, "certificate verify failed"),
        ("client", {}, "IP address mismatch"),
        ("server", {"cert_file": None, "key_file": None}, "the broker at"),
        ("server", {"cert_file": "stranger.pem", "key_file": "stranger.key"}, "the broker at"),
    ],
)
def test_a_connection_that_should_fail_does(tmp_path, keys, identity, changes, fault):
    port, faults = free_port(), Faults()
    files = {"ca_file": "ca.pem", "cert_file": "client.pem", "key_file": "client.key"}
    table = {"port": port, "username": "me", "password": PASSWORD} | files | changes
    link = MqttConnection(
        Mqtt.model_validate(table, context={"folder": keys}), [], print, None, faults
    )
    with running_broker(free_port(), tmp_path, secure_listener(keys, port, identity)):
        link.start()
        try:
            wait_for(lambda: fault in faults.active.get("broker", ""), fault)
            assert not link.wait_until_connected(0)
        finally:
            link.stop()


def test_a_key_that_does_not_fit_its_certificate_is_named(keys):
    settings = Mqtt(cert_file=keys / "client.pem", key_file=keys / "server.key")
    with pytest.raises(InputError, match=r"mqtt\.cert_file and key_file: .* not a pair"):
        MqttConnection(settings, [], print, None, Faults())


def test_a_broker_that_is_neither_named_nor_needed_is_no_fault():
    faults = Faults()
    link = MqttConnection(Mqtt(), (), print, None, faults)  # never started
    link.listen(["homeassistant/status"], needed=False)
    link._on_connect_fail()
    assert faults.active == {}
    link.listen(["home/load"])
    link._on_connect_fail()
    assert "broker" in faults.active


def test_an_adapter_that_is_stuck_on_a_message_is_a_fault_and_holds_up_no_other(
    broker, listener, monkeypatch
):
    monkeypatch.setattr("controller.daemon.mqtt_connection._STUCK_S", 0.0)
    faults, heard, freed = Faults(), [], threading.Event()
    link = MqttConnection(
        Mqtt(port=broker), ["home/load"], lambda *m: heard.append(m[0]), None, faults
    )
    link.subscribe("bridge/+", lambda text: freed.wait())

    def after(topic):
        listener.client.publish(topic, "1")
        link.tend()
        return faults.active

    link.start()
    wait_for(lambda: "subscription" in after("bridge/watts"), "the fault")
    wait_for(lambda: after("home/load") and "home/load" in heard, "a reading")
    freed.set()
    wait_for(lambda: not after("home/load"), "its end")
    link.stop()
    assert faults.active == {}
