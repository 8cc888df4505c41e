"""Files of research databases, exchanges and funds, whose other columns say what the closes alone do not."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.support.sites import bars, by_symbol, closes, table
from volstream.cli.sample import sample_of
from volstream.config.files import FileOptions
from volstream.config.section import InputError
from volstream.config.universe import UniverseSettings
from volstream.connectors.files.history import read_history

BARS = bars(seed=1)
RETURNS = np.diff(np.log(BARS["close"]))
SPLIT_ROW = 100
SHARES = np.where(np.arange(len(BARS)) < SPLIT_ROW, 1.25, 1.0)  # of today, for one of each day
QUOTED = BARS.assign(close=(BARS["close"] * SHARES).round(4))
WITNESSES = {
    "CFACPR": SHARES,
    "ajexdi": SHARES,
    "adj_factor": 10 / SHARES,
    "pre_close": (BARS["previous"] * SHARES).round(4),
    "RET": (BARS["close"] / BARS["previous"] - 1).round(6),
    "涨跌幅": BARS["percent"],
    "日增长率": BARS["percent"].astype(str) + "%",
}


def with_witness(header, **how):
    return table(QUOTED.assign(witness=WITNESSES[header]), f"date,ticker,close,{header}", "date,A,close,witness", **how)


def fitted_returns(tmp_path, content, **options):
    (tmp_path / "p.csv").write_text(content)
    (returns,) = sample_of([tmp_path / "p.csv"], FileOptions(**options), {}).returns.values()
    return returns[1:]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("header", WITNESSES)
def test_a_split_that_the_file_records_is_no_loss(tmp_path, capsys, header, newest_first):
    assert fitted_returns(tmp_path, with_witness(header, newest_first=newest_first)) == approx(RETURNS, abs=1e-4)
    said = capsys.readouterr().err
    assert f"{header!r} shows a split" in said
    assert f"{BARS.index[SPLIT_ROW]:%Y-%m-%d}" in said


def test_a_fall_stays_real_if_the_user_says_so_or_the_witness_agrees_or_its_header_is_vague(tmp_path):
    fall = approx(RETURNS[SPLIT_ROW - 1] + np.log(0.8), abs=1e-4)
    agreeing = table(QUOTED.assign(change=QUOTED["close"].pct_change()), "date,close,RET", "date,close,change")
    assert fitted_returns(tmp_path, with_witness("RET"), doubtful="keep")[SPLIT_ROW - 1] == fall
    assert fitted_returns(tmp_path, agreeing)[SPLIT_ROW - 1] == fall
    assert fitted_returns(tmp_path, with_witness("涨跌幅").replace("涨跌幅", "Change %"))[SPLIT_ROW - 1] == fall


def test_a_crash_on_a_day_that_the_file_lacks_is_no_split(read):
    crashed = QUOTED.assign(previous=QUOTED["close"].shift()).drop(BARS.index[SPLIT_ROW])
    assert not read(table(crashed, "date,close,pre_close", "date,close,previous")).recorded_splits


def test_rows_in_no_order_show_no_split(read):
    header, *rows = table(BARS, "date,close,pre_close", "date,close,previous").splitlines()
    assert not read("\n".join([header, *np.random.default_rng(0).permutation(rows)])).recorded_splits


@pytest.mark.parametrize("is_declared", [False, True])
def test_a_history_is_adjusted_unless_the_settings_have_the_symbols_actions(tmp_path, is_declared):
    (tmp_path / "p.csv").write_text(with_witness("CFACPR"))
    actions = [{"date": BARS.index[SPLIT_ROW].date(), "split": 1.25}] * is_declared
    stated = {"symbols": ["A"], "history": [str(tmp_path / "p.csv")], "instruments": {"A": {"actions": actions}}}
    history = read_history(UniverseSettings.model_validate(stated))
    assert [bar.prices[0] for bar in history] == approx((QUOTED if is_declared else BARS)["close"].tolist())


def test_crsps_price_outranks_its_quotes_and_loses_its_sign(read):
    is_untraded = np.arange(len(BARS)) % 3 == 0
    signed = BARS.assign(close=np.where(is_untraded, -BARS["close"], BARS["close"]))
    prices = read(table(signed, "PERMNO,date,TICKER,PRC,BID,ASK", "10001,date,A,close,low,high", "%Y%m%d"))
    assert by_symbol(prices) == {"A": closes(BARS)}
    assert "took 40 negative prices without their sign" in " ".join(prices.notes)


def test_a_ticker_that_two_companies_had_and_a_company_with_two_tickers_are_pointed_out(read):
    header = "PERMNO,date,TICKER,PRC"
    reused = table(BARS[:60], header, "10001,date,A,close") + table(BARS[60:], "", "10002,date,A,close")
    renamed = table(BARS[:60], header, "10001,date,A,close") + table(BARS[60:], "", "10001,date,B,close")
    assert "to part them, give --symbol-column PERMNO" in read(reused).notes[-1]
    assert "to join them, give --symbol-column PERMNO" in read(renamed).notes[-1]
    assert by_symbol(read(renamed, symbol_column="PERMNO")) == {"10001": closes(BARS)}


def test_a_symbol_that_never_has_a_price_is_named(read):
    content = table(BARS, "date,symbol,close", "date,A,close") + table(BARS, "", "date,B,NA")
    assert "left out ['B'], which have no price" in read(content).notes[-1]


def test_the_settlement_is_taken_where_the_close_is_zero_on_days_with_no_trade(read):
    untraded = BARS.assign(last=np.where(np.arange(len(BARS)) % 4 == 0, 0, BARS["average"]))
    content = table(untraded, "Trade Date,High,Low,Close,Settle", "date,high,low,last,close")
    assert by_symbol(read(content)) == {"p": closes(BARS)}


@pytest.mark.parametrize(
    "header",
    [
        "Date,Valeur liquidative,Nombre de parts,Actif net",
        "Fecha,Valor liquidativo,Partícipes,Patrimonio",
        "FSRQ,DWJZ,JZZZL,LJJZ",
        "Dates,PX_LAST,PE_RATIO,TOT_RETURN_INDEX",
    ],
)
def test_a_funds_size_and_a_shares_ratios_are_no_assets(read, header):
    beside = BARS.assign(units=bars(seed=2)["close"], size=BARS["close"] * 9000)
    assert by_symbol(read(table(beside, header, "date,close,units,size"))) == {"p": closes(BARS)}


def test_yahoos_rows_of_dividends_are_skipped(read):
    lines = table(BARS, "Date,High,Low,Close", "date,high,low,close").splitlines()
    lines.insert(50, f"{lines[50][:10]},0.24 Dividend")
    assert by_symbol(read("\n".join(lines))) == {"p": closes(BARS)}


@pytest.mark.parametrize(
    ("header", "message", "column"),
    [
        ("Date,Close,Close.1,Close.2,Close.3,Close.4", "'Close' names no symbol", "Close"),
        (",Index,Trading,Real,Daily,Nominal\nDate,P,Volume,Price,Range,Price", "two columns are headed 'Price'", "P"),
    ],
)
def test_headers_that_only_seem_to_have_symbols_lose_no_column_in_silence(read, header, message, column):
    content = header + "\n" + table(BARS, "", "date,close,volume,high,change,low")
    with pytest.raises(InputError, match=message):
        read(content)
    assert by_symbol(read(content, price_column=column)) == {"p": closes(BARS)}


@pytest.mark.parametrize(("frequency", "days"), [("D", 2), ("D", 3), ("D", 4), ("B", 2)])
def test_closes_a_few_days_apart_give_a_days_returns(tmp_path, capsys, frequency, days):
    sparse = bars(seed=3, days=200, frequency=frequency)[::days]
    expected = np.diff(np.log(sparse["close"])) / np.sqrt(days)
    assert fitted_returns(tmp_path, table(sparse, "date,A", "date,close"))[1:] == approx(expected[1:])
    assert "the closes are several days apart" in capsys.readouterr().err

    warnings = []
    read_history(UniverseSettings(symbols=["A"], history=[str(tmp_path / "p.csv")]), warn=warnings.append)
    assert f"give the calendar {'24/7' if frequency == 'D' else '24/5'}" in warnings[0]


def test_a_monthly_series_among_daily_ones_is_said_to_have_a_days_figures(tmp_path, capsys):
    fitted = pd.DataFrame({"A": BARS["close"], "B": BARS["open"][::20]})
    fitted.to_csv(tmp_path / "p.csv")
    sample_of([tmp_path / "p.csv"], FileOptions(), {})
    assert (
        "['B'] have closes less often than the others, but their figures too are for 1 day" in capsys.readouterr().err
    )
