"""The plain kernel stands in for the SIMD one, with a warning and the same result."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from controller.planning.bellman import KERNEL, plain_kernel, simd_kernel
from tests.control.test_controller import planned
from tests.support import ROOT


def month_of_values():
    changes = {"battery": {"self_discharge_per_hour": 0.001, "reserve_percent": 10}}
    (function,) = planned("2025-07-02T12:00", peak_kw=1.5, **changes).policy.value_functions
    return np.array(function.cost_to_go[:96])


def test_a_kernel_that_does_not_compile_gives_way_to_an_equal_one(monkeypatch):
    monkeypatch.setattr(KERNEL, "chosen", None)
    fast = month_of_values()
    assert KERNEL.chosen is simd_kernel.backward_pass

    def refuse(*_):
        raise TypeError("no such type")

    monkeypatch.setattr(KERNEL, "chosen", None)
    monkeypatch.setattr(simd_kernel, "backward_pass", refuse)
    with pytest.warns(UserWarning, match="plain kernel: no such type") as caught:
        plain = month_of_values()
    assert (len(caught), KERNEL.chosen) == (1, plain_kernel.backward_pass)
    np.testing.assert_allclose(plain, fast, atol=1e-3)


def test_it_plans_and_decides_alike_with_no_compiler():
    program = (
        "from tests.control.test_controller import decide, planned; now = '2025-06-30T18:00'; "
        "print([decide(planned(now), now, 5, soc=40).battery_kw])"
    )
    done = [
        subprocess.run(
            [sys.executable, "-c", program],
            env=os.environ | {"NUMBA_DISABLE_JIT": flag},
            cwd=ROOT,
            capture_output=True,
            text=True,
            check=True,
        )
        for flag in "01"
    ]
    assert ["plain kernel" in each.stderr for each in done] == [False, True]
    assert json.loads(done[1].stdout) == pytest.approx(json.loads(done[0].stdout), abs=0.01)
