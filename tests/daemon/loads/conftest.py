from contextlib import ExitStack

import pytest

from tests.daemon.loads.driveway import Driveway
from tests.daemon.loads.garage import Garage


@pytest.fixture
def make_garage(tmp_path, broker):
    with ExitStack() as stack:
        yield lambda *start, **keys: stack.enter_context(Garage(tmp_path, broker, *start, **keys))


@pytest.fixture
def make_driveway(tmp_path):
    with ExitStack() as stack:
        yield lambda *start, **changes: stack.enter_context(
            Driveway(tmp_path, 1, *start, **changes)
        )
