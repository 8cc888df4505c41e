import msgspec
import numpy as np
import pytest

from tests.support.engine import run
from tests.support.series import pick, simulate, to_prices
from volstream.connectors import CovarianceReader
from volstream.engine.market import results

PRICES = to_prices(simulate(16, 7))


@pytest.mark.parametrize("form", ["json", "binary"])
def test_parts_are_joined_exactly_at_the_set_pace_and_a_matrix_joined_midway_is_skipped(monkeypatch, form):
    whole = {message.as_of: np.array(message.matrix) for message in pick(run(PRICES), "covariance")}
    monkeypatch.setitem(results._PART_VALUES, form, 21)
    parts, reader = pick(run(PRICES, covariance_format=form, covariance_every_bars=2), "covariance"), CovarianceReader()
    found = list(filter(None, (reader.add(msgspec.json.encode(part)) for part in parts[1:])))
    assert (parts[0].parts, [each.as_of[-2:] for each in found]) == (3, ["13", "15", "17"])
    assert all((each.matrix == whole[each.as_of]).all() for each in found)
