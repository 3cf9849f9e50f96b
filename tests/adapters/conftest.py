import socket

import pytest

from tests.adapters.rigs import RIGS
from tests.adapters.rigs.integrations import PROFILE_RIGS


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    """Device libraries default to their makers' clouds. Stop any such try, and fail for it."""
    strays = []

    def guard(owner, name, host_of):
        real = getattr(owner, name)

        def guarded(*arguments, **keywords):
            if (host := host_of(*arguments)) != "127.0.0.1":
                strays.append(host)
                raise OSError(f"{host} is not loopback")
            return real(*arguments, **keywords)

        monkeypatch.setattr(owner, name, guarded)

    for name in ("connect", "connect_ex"):
        guard(socket.socket, name, lambda _, address: address[0])
    guard(socket, "getaddrinfo", lambda host, *_: host)
    yield strays
    assert strays == []


@pytest.fixture
def make_rig(tmp_path, monkeypatch, only_loopback):
    rigs = []

    def make(name, traits=(), **settings):
        """`traits` are attributes of the device."""
        rigs.append((RIGS | PROFILE_RIGS)[name](tmp_path, monkeypatch, only_loopback))
        vars(rigs[-1]).update(traits)
        rigs[-1].open(**settings)
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.shut()
