"""Ranges and realised variances in files, and in the records and corrections that are made of them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.engine import decode, play, settings_of
from tests.support.ranges import measures_held, plain_measures, ranged_closes
from tests.support.records import Desk
from volstream.config.files import FileOptions
from volstream.connectors.codecs.native_prices import encode_correction, encode_price
from volstream.connectors.files.comparison import compare, correction_of
from volstream.connectors.files.history import read_history
from volstream.connectors.files.reader import read_prices
from volstream.engine.series import Timeline, make_returns

RECORDS = ranged_closes(60, ["AAA", "BBB"])
LONG = pd.DataFrame(RECORDS).set_index("date")
FIELDS = ["open", "high", "low", "realised_variance"]
PRICES = ["close", "open", "high", "low"]
WIDE = LONG.pivot(columns="symbol")
EXPECTED = np.array(plain_measures(WIDE["close"].shift(), *(WIDE[name] for name in FIELDS)))[:, 1:]


@pytest.fixture
def history(tmp_path):
    """The measures of a universe whose history is a frame, without its first bar's; and the warnings."""

    def history(frame, symbols=("AAA", "BBB"), name="p", **options):
        frame.to_csv(tmp_path / f"{name}.csv")
        settings = settings_of(symbols, volatility="har", history=[str(tmp_path / f"{name}.csv")], **options)
        assert read_prices(settings.history, settings.files).symbols == list(symbols)
        warnings = []
        bars = read_history(settings, warn=warnings.append)
        return make_returns(settings, bars).measures[:, 1:], warnings

    return history


def joined(spelling, frame=WIDE):
    return frame.set_axis([spelling.format(*pair) for pair in frame.columns], axis=1)


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        LONG[::-1].sort_values("symbol", kind="stable"),
        LONG.rename(columns={"realised_variance": "rv5"}),
        LONG.rename(columns=lambda name: name.replace("ised_v", "ized V").title()),
        WIDE,
        WIDE.swaplevel(axis=1),
        joined("{1}.{0}"),
        joined("{1}_{0}"),
        joined("{0}_{1}"),
    ],
)
def test_long_and_wide_files_give_the_same_measures(history, frame):
    measures, warnings = history(frame)
    assert_allclose(measures, EXPECTED, rtol=1e-9)
    assert not warnings


@pytest.mark.parametrize(
    "frame",
    [
        LONG[["symbol", "close", "realised_variance"]],
        LONG[["realised_variance", "symbol", "close"]].rename(columns={"close": "price"}),
        WIDE[["close", "realised_variance"]],
        WIDE["close"].join(WIDE["realised_variance"].add_suffix("_rv")),
    ],
)
def test_a_realised_variance_needs_no_range_and_is_no_asset(history, frame):
    measures, _ = history(frame)
    assert np.isnan(measures[0]).all()
    assert_allclose(measures[1, 20:], EXPECTED[1, 20:], rtol=1e-9)


def test_it_finds_its_prices_by_their_header_or_else_is_told_of(history, tmp_path):
    frame = joined("{1}_{0}", WIDE[["close", "realised_variance"]])
    assert_allclose(history(frame, ["AAA_close", "BBB_close"])[0][1, 20:], EXPECTED[1, 20:], rtol=1e-9)
    WIDE["close"].assign(rv=WIDE["realised_variance", "AAA"]).to_csv(tmp_path / "whose.csv")
    prices = read_prices([tmp_path / "whose.csv"], ranges=True)
    assert (prices.symbols, {price.range for price in prices}) == (["AAA", "BBB"], {None})
    assert any("left out ['rv'], which hold realised variance" in note for note in prices.notes)


def test_a_share_whose_ticker_is_rv_stays_an_asset(tmp_path):
    WIDE["close"].set_axis(["AAA", "RV"], axis=1).to_csv(tmp_path / "p.csv")
    assert read_prices([tmp_path / "p.csv"], ranges=True).symbols == ["AAA", "RV"]


@pytest.mark.parametrize("price", ["close", "AAA"])
def test_so_it_is_beside_one_series(history, price):
    frame = LONG[LONG.symbol == "AAA"][["close", "realised_variance"]].set_axis([price, "rv"], axis=1)
    assert_allclose(history(frame, ["AAA"], "AAA")[0][1, 20:, 0], EXPECTED[1, 20:, 0], rtol=1e-9)


def test_beside_returns_in_percent_it_is_in_percent_squared(history):
    own = LONG[LONG.symbol == "AAA"]
    frame = pd.DataFrame({"return": 100 * np.log(own.close).diff(), "rv": 1e4 * own.realised_variance})[1:]
    measures, _ = history(frame, ["AAA"], "AAA", files=FileOptions(returns="log-percent"))
    assert_allclose(measures[1, 20:, 0], EXPECTED[1, 20:, 0], rtol=1e-9)


def test_ranges_are_brought_to_the_basis_of_an_adjusted_close(history):
    quoted = LONG.assign(adj_close=LONG.close)
    quoted.loc[quoted.index < "2023-02-01", PRICES] *= 2.06
    assert_allclose(history(quoted)[0], EXPECTED, rtol=1e-9)


def test_and_to_the_last_unit_of_a_file_that_changes_it(history):
    frame = LONG.copy()
    frame.loc[frame.index < "2023-02-01", PRICES] *= 100
    assert_allclose(history(frame)[0], EXPECTED, rtol=1e-9)


def test_nonsense_is_left_out_and_told_of_once_for_each_cause(history):
    frame = LONG.astype({"high": object})
    frame.iloc[[20, 30], frame.columns.get_loc("high")] = [0, "oops"]
    frame.iloc[41, frame.columns.get_loc("realised_variance")] *= 1e4
    expected = EXPECTED.copy()
    expected[:, 9, 0] = np.nan  # so early, only a range can bear a realised variance out
    expected[0, 14, 0] = expected[1, 19, 1] = np.nan
    measures, warnings = history(frame)
    assert_allclose(measures, expected, rtol=1e-9)
    assert len(warnings) == 2
    assert warnings[0].startswith("AAA, 2023-01-23: the high or the low is missing, or is not a price (the latest of 2")
    assert warnings[1].startswith("BBB, 2023-01-30: the realised variance looks to be in other units")


def test_what_feed_writes_has_the_file_s_ranges_and_its_nonsense(tmp_path):
    frame = LONG.astype({"high": object})
    frame.iloc[20, frame.columns.get_loc("high")] = "oops"
    frame.to_csv(tmp_path / "p.csv")
    prices = list(read_prices([tmp_path / "p.csv"], ranges=True))
    assert [decode(encode_price(price)).events[0] for price in prices] == prices
    assert (prices[0].range, prices[20].range.high) == (tuple(LONG.iloc[0][FIELDS]), np.inf)


def test_a_mended_file_puts_wrong_and_missing_ranges_right(tmp_path):
    wrong = [dict(record) for record in RECORDS]
    wrong[10]["high"] *= 1.01
    wrong[31] |= {"close": wrong[31]["close"] * 1.01, "realised_variance": 3e-4}
    wrong[50] |= dict.fromkeys(FIELDS)
    settings = {"symbols": ["AAA", "BBB"], "volatility": "har", "min_history": 500}
    desk = Desk(**settings)
    desk.send(*wrong)
    LONG.to_csv(tmp_path / "p.csv")
    prices = read_prices([tmp_path / "p.csv"], ranges=True)
    universe = desk.universe
    differences = compare(universe, prices).differences
    assert [each.kind for each in differences] == ["range", "changed", "range"]

    corrections = [correction_of(each, universe.settings, Timeline(universe.settings)) for each in differences]
    play(universe, [decode(encode_correction(each)) for each in corrections])
    assert_array_equal(measures_held(universe), measures_held(Desk(RECORDS, **settings).universe))
    assert not compare(universe, prices).differences
