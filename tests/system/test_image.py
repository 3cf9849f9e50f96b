"""The container image, built by buildah on a Debian base, and run against a real broker."""

import json
import os
import subprocess

import pytest

from tests.daemon.rig import write_site
from tests.support import wait_for
from tests.system.machine import buildah_with_base, copy_checkout


@pytest.fixture
def buildah(tmp_path):
    with buildah_with_base(tmp_path) as buildah:
        yield buildah


def test_the_image_builds_plans_as_its_own_user_and_releases_on_stop(
    buildah, tmp_path, broker, listener
):
    copy_checkout(source := tmp_path / "source")
    options = "--format=docker", "--pull-never", "--build-arg=BASE=localhost/base", "-t=peakhold"
    buildah("build", *options, "-f", source / "deploy/Containerfile", source)
    image = json.loads(buildah("inspect", "--type=image", "peakhold"))["Docker"]["config"]

    (tmp_path / "config").mkdir()
    write_site(tmp_path / "config", broker, 30, 0.5).rename(tmp_path / "config/config.toml")
    volume = f"-v={tmp_path}/config:/etc/peakhold:ro"
    inside = "run", volume, buildah("from", "--pull-never", "peakhold"), "--"
    start = "sh", "-c", 'echo $$; exec "$@"', "sh", *image["Entrypoint"], *image["Cmd"]

    def planned():
        assert running.poll() is None
        for name, value in {"load": 2000, "solar": 0, "soc": 60, "grid": 2000}.items():
            listener.client.publish(f"home/{name}", value)
        return listener.last("peakhold/plan") and listener.last("peakhold/setpoint")

    with subprocess.Popen([*buildah.program, *inside, *start], stdout=subprocess.PIPE) as running:
        pid = int(running.stdout.readline())  # a chroot shares this machine's process ids
        try:
            assert wait_for(planned, "a plan", 600)["mode"] != "release"
            assert "The battery is" in buildah(*inside, *image["Healthcheck"]["Test"][1:])
        finally:
            os.kill(pid, 15)
    assert running.returncode == 0
    wait_for(lambda: listener.last("peakhold/setpoint")["reason"] == "stopping", "the release")
    kept = buildah(*inside, "find", *image["Volumes"], "-type", "f", "-user", "peakhold")
    assert ("/peakhold.db" in kept, ".nbi" in kept) == (True, True)
