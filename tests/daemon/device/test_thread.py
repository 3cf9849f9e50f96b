import threading
from functools import partial
from itertools import groupby

from adapters import Capabilities, Command, DeviceReading, Mode
from adapters.inverter import VolatileMemory
from controller.daemon.clock import WallClock
from controller.daemon.device import thread
from controller.daemon.faults import Faults
from tests.adapters.conftest import make_rig as make_adapter_rig  # noqa: F401
from tests.adapters.conftest import only_loopback  # noqa: F401
from tests.daemon.rig import HandClock
from tests.support import wait_for


def test_a_slow_adapter_gets_a_release_first_and_then_only_the_latest_command():
    got, go_on, closed = [], threading.Semaphore(0), []

    class Slow:
        def __init__(self):
            self.capabilities = Capabilities()
            self.close = lambda: closed.append(True)

        def send(self, command):
            got.append(command.battery_kw)
            go_on.acquire()

    clock = HandClock(0)
    slow = thread.AdapterThread(Slow, clock, Faults())

    def offer(*powers_kw, later_s=0):
        count = len(got)
        for kw in powers_kw:
            slow.send(Command(Mode.CHARGE, kw, clock.time_s + 30, ""))
        clock.time_s += later_s
        if count:
            go_on.release()
        return wait_for(lambda: got[count:], "a command")

    assert [offer(1), offer(2, 3, 4), offer(5, later_s=31)] == [[0], [4], [0]]
    go_on.release(9)
    assert slow.close(Command(Mode.RELEASE, 0, 99, ""), 120)
    assert (len(got), closed) == (4, [True])


def test_a_send_that_may_be_slow_is_waited_for_and_reads_take_turns(monkeypatch):
    monkeypatch.setattr(thread, "SLOW_S", 0.0)
    monkeypatch.setattr(thread, "HUNG_S", 0.0)
    calls, go_on, faults = [], threading.Semaphore(0), Faults()

    class Slow:
        capabilities, signals, slowest_send_s = Capabilities(), frozenset({"soc"}), 600.0

        def __init__(self):
            calls.append("build")

        def send(self, command):
            calls.append("send")
            go_on.acquire()

        def read(self):
            calls.append("read")
            return DeviceReading()

    slow, release = thread.AdapterThread(Slow, WallClock(), faults), Command(Mode.RELEASE, 0, 0, "")
    slow.send(release)
    slow.poll(lambda reading: None, 0.0)
    for sends in (1, 2):
        wait_for(lambda n=sends: calls.count("send") == n, "a send")
        slow.send(release)
        assert (slow.working, faults.active) == (True, {})
        go_on.release()
    wait_for(lambda: calls.count("send") == 3, "a send")
    assert calls == ["build", "send", "read", "send", "read", "send"]
    go_on.release(2)
    assert slow.close(release, 0.0)


class Keeping:
    """It keeps a command for ever, and has a budget that it does not count."""

    capabilities = Capabilities(expires=False, writes_per_day=20)

    def __init__(self, got):
        self.send, self.close = lambda command: got.append(command.mode), lambda: None


def commanded(device, got, mode, valid_s=999):
    count = len(got)
    device.send(Command(mode, 0.0, valid_s, ""))
    wait_for(lambda: len(got) > count and device._busy_since_s is None, "the command")


def test_a_command_that_no_other_follows_is_followed_by_a_release():
    device = thread.AdapterThread(partial(Keeping, got := []), HandClock(0), Faults())
    commanded(device, got, Mode.RELEASE)
    commanded(device, got, Mode.HOLD, valid_s=1)
    wait_for(lambda: got[-1] is Mode.RELEASE, "the release")
    assert device.close(None, 120)


def test_a_plug_ins_writes_are_counted_for_it_but_not_its_releases_and_outlive_a_reload():
    memory = VolatileMemory()
    for left in (17, 14):
        device = thread.AdapterThread(
            partial(Keeping, got := []), HandClock(0), Faults(), memory=memory
        )
        for mode in [Mode.RELEASE, Mode.HOLD, Mode.HOLD] * 3:
            commanded(device, got, mode)
        assert (device.close(None, 120), device.writes_left(0)) == (True, left)


def test_a_repair_that_a_plug_in_is_told_to_make_is_counted():
    class Insisting(Keeping):
        def insist(self):
            pass

    for kind, left in ((Keeping, 19), (Insisting, 18)):
        device = thread.AdapterThread(partial(kind, got := []), HandClock(0), Faults())
        commanded(device, got, Mode.RELEASE)
        commanded(device, got, Mode.HOLD)
        device.insist(from_release=False)
        commanded(device, got, Mode.HOLD)
        assert (device.close(None, 120), device.writes_left(0)) == (True, left)


def test_a_mode_that_crashes_after_taking_effect_is_withheld_and_stays_a_fault():
    crashing, got, faults, clock = {Mode.CHARGE}, [], Faults(), HandClock(0)

    class Crashing(Keeping):
        def __init__(self):
            def send(command):
                got.append(command.mode)
                if command.mode in crashing:
                    raise KeyError

            self.send = send

    device = thread.AdapterThread(Crashing, clock, faults)
    commanded(device, got, Mode.RELEASE)
    for clock.time_s in range(0, 600, 5):
        commanded(device, got, Mode.CHARGE)
        assert "inverter" in faults.active
    charges = sum(mode is Mode.CHARGE for mode, _ in groupby(got))
    assert (charges, device.writes_left(0), device.working) == (6, 20 - 6, False)
    commanded(device, got, Mode.HOLD)
    assert (got[-1], faults.active, device.working) == (Mode.HOLD, {}, True)
    commanded(device, got, Mode.CHARGE)
    assert (got[-1], [*faults.active]) == (Mode.RELEASE, ["inverter"])
    crashing.clear()
    clock.time_s += 900
    commanded(device, got, Mode.CHARGE, valid_s=9999)
    assert (got[-1], faults.active) == (Mode.CHARGE, {})
    assert device.close(None, 120)


def test_an_adapter_whose_reads_keep_crashing_is_rebuilt_ever_less_often():
    built_at, reads, heard = [], [], []

    class Broken(Keeping):
        signals = frozenset({"soc"})

        def __init__(self):
            super().__init__([])
            built_at.append(len(reads))

        def read(self):
            reads.append(None)
            if len(built_at) < 5:
                raise BrokenPipeError
            return DeviceReading(soc_percent=50)

    device = thread.AdapterThread(Broken, WallClock(), Faults())
    device.poll(heard.append, 0.0)
    wait_for(lambda: heard, "a reading")
    assert (device.close(None, 120), built_at) == (True, [0, 3, 6, 12, 24])


def test_an_adapter_that_keeps_hanging_is_left_released(monkeypatch):
    got, freed, faults = [], threading.Event(), Faults()

    class Hanging(Keeping):
        def __init__(self):
            def send(command):
                got.append(command.mode)
                if command.mode is Mode.CHARGE:
                    freed.wait()

            self.send = send

    def charge_until(condition):
        wait_for(lambda: device.send(Command(Mode.CHARGE, 1, 999, "")) or condition(), "the device")

    # Only a charge is overdue, however slow the machine.
    hung = property(lambda _: not freed.is_set() and got.count(Mode.CHARGE) > len(device._hung))
    monkeypatch.setattr(thread.AdapterThread, "_is_hung", hung)
    device = thread.AdapterThread(Hanging, HandClock(0), faults)
    charge_until(lambda: device.beyond_repair and got[-3:] == [Mode.RELEASE] * 3)
    assert (got.count(Mode.CHARGE), device.working) == (3, False)
    assert "keeps hanging" in faults.active["inverter"]
    freed.set()
    charge_until(lambda: got[-1] is Mode.CHARGE and not faults.active)
    assert device.close(None, 120)
