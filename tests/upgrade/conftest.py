import signal

import pytest

from tests.support.storms import storm_sections


@pytest.fixture(autouse=True)
def _needs_a_compiler(compiler):
    return


@pytest.fixture
def town():
    """Sections of 25 manholes with loops, which flood."""
    sections = storm_sections(2, tide=False, pond=False, side=5)
    sections["OPTIONS"] += ["END_TIME 01:00:00", "ROUTING_STEP 5"]
    return sections


@pytest.fixture
def ctrl_c_works():
    """Tests that were started in the background inherit an order to ignore it."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)
