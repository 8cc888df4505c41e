import numpy as np

from tests.support.engine import settings_of
from tests.support.series import DAY, FIRST_DAY, closes
from volstream.connectors.files.history import to_bars
from volstream.connectors.runtime.clock import now_us


def test_a_file_may_run_past_the_present_up_to_a_leap_unless_it_warms_the_live_service():
    settings, first = settings_of("AB"), now_us() // DAY - FIRST_DAY - 10
    prices = closes(np.ones((30, 2)), "AB", first) + closes(np.ones((2, 2)), "AB", first + 400)
    assert len(to_bars(settings, prices)) == 30
    assert len(to_bars(settings, prices, live=True)) in (11, 12)  # tomorrow has begun somewhere from 10:00 UTC
