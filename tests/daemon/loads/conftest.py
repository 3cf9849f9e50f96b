from contextlib import ExitStack

import pytest

from tests.daemon.loads.garage import Garage


@pytest.fixture
def make_garage(tmp_path, broker):
    with ExitStack() as stack:
        yield lambda *start, **keys: stack.enter_context(Garage(tmp_path, broker, *start, **keys))
