import json

import numpy as np
import pandas as pd
import pytest

from tests.support.records import Desk, select
from tests.support.series import records, simulate, to_prices
from volstream.config.files import FileOptions
from volstream.config.section import InputError
from volstream.connectors.codecs.native_prices import encode_correction
from volstream.connectors.files.comparison import compare, correction_of
from volstream.connectors.files.reader import read_prices
from volstream.engine.series import Timeline

PRICES = pd.DataFrame(to_prices(simulate(79, 3)), pd.date_range("2020-01-01", periods=80, name="date"), list("ABC"))


def desk_with(prices, **settings):
    desk = Desk(symbols=["A", "B"], portfolios={"book": {"positions": {"A": 1}}}, **settings)
    desk.send(*records(prices.to_numpy(), "AB"))
    return desk


@pytest.fixture
def compared(tmp_path):
    def compare_with(desk, prices, **format_options):
        prices.to_csv(tmp_path / "mended.csv", **format_options)
        return compare(desk.universe, read_prices([tmp_path / "mended.csv"], FileOptions(timezone="UTC")))

    return compare_with


def listed(desk, comparison):
    timeline = Timeline(desk.universe.settings)
    return [(each.kind, each.symbol, timeline.name(each.end_us)) for each in comparison.differences]


def apply(desk, comparison):
    settings = desk.universe.settings
    corrections = [correction_of(each, settings, Timeline(settings)) for each in comparison.differences]
    return desk.send(*(json.loads(encode_correction(each)) for each in corrections), ends=True)


@pytest.mark.parametrize("float_format", [None, "%.2f", "%.6g"])
def test_rounding_is_no_difference_and_one_more_cent_is(compared, float_format):
    desk = desk_with(PRICES)
    assert compared(desk, PRICES, float_format=float_format).differences == []
    assert compared(desk, PRICES.astype("float32").astype(float)).differences == []
    mended = PRICES.copy()
    mended.loc["2020-02-01", "A"] += 0.011
    assert listed(desk, compared(desk, mended, float_format=float_format)) == [("changed", "A", "2020-02-01")]


def test_a_round_price_alone_is_not_taken_for_a_rounded_one(compared):
    desk = desk_with(PRICES * 1.1004 / PRICES.iloc[-1])
    assert len(compared(desk, PRICES[-1:] * 0 + 1.1).differences) == 2


def test_each_kind_of_difference_is_found_within_reach_and_sending_them_leaves_none(compared):
    held = PRICES[:78].copy()
    held.loc["2020-03-01", "A"] *= 1.05
    held.loc["2020-03-03"] = np.nan
    held.loc["2020-03-17":, "B"] *= 100
    desk = desk_with(held, window=40)
    mended = PRICES.copy()
    mended.loc["2020-03-17":, "B"] *= 100
    mended.loc["2020-03-05", "B"] = np.nan
    comparison = compared(desk, mended)
    assert listed(desk, comparison) == [
        ("changed", "A", "2020-03-01"),
        ("missing", "A", "2020-03-03"),
        ("missing", "B", "2020-03-03"),
        ("extra", "B", "2020-03-05"),
        ("doubted", "B", "2020-03-17"),
    ]
    assert comparison[1:] == (83, 72, 4, {})
    assert len(select(apply(desk, comparison), "alert", kind="correction")) == 1
    assert compared(desk, mended).differences == []


def test_a_file_looks_adjusted_by_its_header_or_a_steady_ratio_but_not_for_mending_a_unit(compared):
    desk = desk_with(PRICES)
    adjusted = PRICES.copy()
    adjusted.iloc[:30, 0] *= 0.99
    assert compared(desk, adjusted.round(2)).adjusted == {"A": "30 closes in a row are 0.99 times the engine's"}
    assert list(compared(desk, adjusted[28:].add_suffix(".Adjusted")).adjusted) == ["A"]

    in_pence = PRICES.copy()
    in_pence.iloc[50:, 0] *= 100
    comparison = compared(desk_with(in_pence), PRICES)
    assert (len(comparison.differences), comparison.adjusted) == (30, {})


def test_a_holding_that_is_awaited_gets_its_history(compared):
    desk = desk_with(PRICES, min_history=40)
    desk.send({"portfolio": "book", "symbol": "C", "quantity": 5})
    comparison = compared(desk, PRICES)
    assert [(kind, symbol) for kind, symbol, _ in listed(desk, comparison)] == [("missing", "C")] * 80
    apply(desk, comparison)
    assert desk.last("asset", symbol="C")["status"] == "ok"
    assert compared(desk, PRICES).differences == []


def test_a_renamed_symbol_is_known_under_either_name(compared):
    desk = desk_with(PRICES[:70])
    desk.send({"symbol": "A", "date": "2020-03-11", "renamed": "Z"}, *records(PRICES.to_numpy()[70:], "ZB", 70))
    mended = PRICES.copy()
    mended.loc["2020-02-01", "A"] += 1
    under_both = mended.assign(A=mended.A[:70], Z=mended.A[70:])
    for prices in (mended, mended.rename(columns={"A": "Z"}), under_both):
        assert listed(desk, compared(desk, prices)) == [("changed", "Z", "2020-02-01")]
    with pytest.raises(InputError, match="names of one symbol, and have different prices for 2020-02-01"):
        compared(desk, mended.assign(Z=PRICES.A))


def test_shorter_bars_are_corrected_by_their_time(compared):
    ticks = PRICES.set_axis(pd.date_range("2020-01-02 10:00:30", periods=80, freq="min", name="time"))
    desk = Desk(symbols=["A"], bar="1m")
    desk.send(*({"symbol": "A", "time": f"{time.isoformat()}Z", "price": price} for time, price in ticks.A.items()))
    mended = ticks.copy()
    mended.iloc[20, 0] *= 1.001
    comparison = compared(desk, mended)
    assert listed(desk, comparison) == [("changed", "A", "2020-01-02T10:21:00Z")]
    apply(desk, comparison)
    assert compared(desk, mended).differences == []
