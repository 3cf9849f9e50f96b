"""The container image, built by buildah on a Debian base, and run against a real broker."""

import json
import os
import subprocess

from tests.daemon.rig import write_site
from tests.support import wait_for
from tests.system.machine import base_system, call, copy_checkout, require


def test_the_image_builds_plans_as_its_own_user_and_releases_on_stop(tmp_path, broker, listener):
    require("buildah")
    folders = "--root", tmp_path / "images", "--runroot", tmp_path / "run"
    program = ["buildah", *map(str, folders), "--storage-driver", "vfs"]
    environment = os.environ | {"BUILDAH_ISOLATION": "chroot"}

    def buildah(*arguments):
        return call(*program, *arguments, env=environment).strip()

    buildah("add", scratch := buildah("from", "scratch"), base_system(), "/")
    buildah("commit", "--rm", scratch, "base")
    copy_checkout(source := tmp_path / "source")
    options = "--format=docker", "--pull-never", "--build-arg=BASE=localhost/base", "-t=peakhold"
    buildah("build", *options, "-f", source / "deploy/Containerfile", source)
    image = json.loads(buildah("inspect", "--type=image", "peakhold"))["Docker"]["config"]

    for name in ("config", "state"):
        (tmp_path / name).mkdir()
    os.chown(tmp_path / "state", 10001, 10001)  # as an engine does for a new volume
    write_site(tmp_path / "config", broker, 30, 0.5).rename(tmp_path / "config/config.toml")
    volumes = f"-v={tmp_path}/config:/etc/peakhold:ro", f"-v={tmp_path}/state:/var/lib/peakhold"
    inside = "run", *volumes, buildah("from", "--pull-never", "peakhold"), "--"
    start = "sh", "-c", 'echo $$; exec "$@"', "sh", *image["Entrypoint"], *image["Cmd"]

    def planned():
        assert running.poll() is None
        for name, value in {"load": 2000, "solar": 0, "soc": 60, "grid": 2000}.items():
            listener.client.publish(f"home/{name}", value)
        return listener.last("peakhold/plan") and listener.last("peakhold/setpoint")

    with subprocess.Popen(
        [*program, *inside, *start], env=environment, stdout=subprocess.PIPE
    ) as running:
        pid = int(running.stdout.readline())  # a chroot shares this machine's process ids
        try:
            assert wait_for(planned, "a plan", 600)["mode"] != "release"
            assert "The battery is" in buildah(*inside, *image["Healthcheck"]["Test"][1:])
        finally:
            os.kill(pid, 15)
    assert running.returncode == 0
    wait_for(lambda: listener.last("peakhold/setpoint")["reason"] == "stopping", "the release")
    assert (tmp_path / "state/peakhold.db").stat().st_uid == 10001
    assert list(tmp_path.glob("state/cache/*/*.nbi"))
    buildah("rm", "--all")
    buildah("rmi", "--all", "--force")
