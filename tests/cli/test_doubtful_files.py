"""Files with closes that look wrong, or that a vendor has adjusted, through the commands."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.support.series import simulate, to_prices
from tests.support.stack import volstream

CLEAN = pd.DataFrame(to_prices(simulate(400, 2, seed=5)), pd.bdate_range("2021-01-04", periods=401), ["A", "B"])
CLEAN = CLEAN.rename_axis("date").round(6)


def spoilt(rows, factor):
    prices = CLEAN.copy()
    prices.iloc[rows, 0] *= factor
    return prices


def date(row):
    return f"{CLEAN.index[row]:%Y-%m-%d}"


def written(folder, prices, name="prices.csv"):
    prices.to_csv(folder / name)
    return folder / name


def warnings(done):
    return [line for line in done.stderr.splitlines() if line.startswith("warning: ")]


def fitted(*arguments):
    done = volstream("fit", *arguments, "--json")
    return json.loads(done.stdout)["assets"]["A"], warnings(done)


def settings(folder, more=""):
    text = '[universes.u]\nsymbols = ["A", "B"]\nhistory = "past.csv"\nportfolios.p.positions = { A = 1000 }\n'
    (folder / "risk.toml").write_text(text + more)
    return folder / "risk.toml"


def last_asset(done):
    messages = map(json.loads, done.stdout.splitlines())
    return [each for each in messages if each["type"] == "asset" and each["symbol"] == "A"][-1]


@pytest.fixture(scope="module")
def clean_fit(tmp_path_factory):
    asset, lines = fitted(written(tmp_path_factory.mktemp("clean"), CLEAN))
    assert lines == []
    return asset


@pytest.mark.parametrize(
    ("rows", "factor", "options", "cause"),
    [
        (slice(350, 351), 100, [], "is held in doubt: it is about 100 times"),
        (slice(350, 351), 1.4, [], "a spike that the next close has undone"),
        (slice(350, None), 0.01, [], "a lasting change of unit: it is about 1/100"),
        (slice(350, None), 0.25, ["--doubtful", "drop"], "a 4-for-1 split"),
    ],
)
def test_fit_warns_of_a_wrong_close_and_loses_one_return(tmp_path, clean_fit, rows, factor, options, cause):
    asset, (line,) = fitted(written(tmp_path, spoilt(rows, factor)), *options)
    assert line.startswith(f"warning: A, {date(350)}: ")
    assert cause in line
    assert "--doubtful" in line
    assert asset["returns"] == clean_fit["returns"] - 1
    assert asset["volatility"] == approx(clean_fit["volatility"], rel=0.02)


@pytest.mark.parametrize(("factor", "options"), [(0.25, []), (0.01, ["--doubtful", "keep"])])
def test_fit_takes_a_likely_split_as_real_and_anything_if_told_to(tmp_path, clean_fit, factor, options):
    asset, (line,) = fitted(written(tmp_path, spoilt(slice(395, None), factor)), *options)
    assert "taken as real" in line
    assert asset["returns"] == clean_fit["returns"]
    assert asset["volatility"] > 3 * clean_fit["volatility"]


def test_prices_only_warns_in_a_few_lines_unless_told_to_drop(tmp_path):
    prices = spoilt(slice(20, 320, 10), 100)
    prices.iloc[:330, 1] *= 100
    path = written(tmp_path, prices.drop(prices.index[360:367]))
    done = volstream("prices", path)
    assert len(done.stdout.splitlines()) == 1 + 2 * 394
    *told, untold, hole = warnings(done)
    assert len(told) == 10
    assert "B, " in told[-1]
    assert untold == "warning: ... and 21 more (closes in doubt: 21)"
    assert hole.startswith(f"warning: {date(367)}: the data lack 7 bars")

    (tmp_path / "mended.csv").write_text(volstream("prices", path, "--doubtful", "drop").stdout)
    mended = pd.read_csv(tmp_path / "mended.csv", parse_dates=["time"]).pivot(index="time", columns="symbol")["price"]
    assert mended.count().tolist() == [364, 394]
    assert np.nanmax(np.abs(mended / CLEAN - 1)) < 1e-12


def test_a_history_that_changed_its_unit_and_paid_dividends_in_both_gives_the_clean_figures(tmp_path):
    later = written(tmp_path, CLEAN[390:], "later.csv")
    actions = "instruments.A.actions = [{{ date = {}, dividend = {} }}, {{ date = {}, dividend = 1 }}]"
    written(tmp_path, CLEAN[:390], "past.csv")
    clean = volstream("replay", settings(tmp_path, actions.format(date(100), 2, date(300))), later)
    assert warnings(clean) == []

    written(tmp_path, spoilt(slice(200), 100)[:390], "past.csv")
    config = settings(tmp_path, actions.format(date(100), 200, date(300)))
    done = volstream("replay", config, later)
    assert last_asset(done)["status"] == "ok"
    assert last_asset(done)["volatility"] == approx(last_asset(clean)["volatility"], rel=1e-5)
    (line,) = warnings(done)
    assert line.startswith(f"warning: A, {date(200)}: ")
    assert warnings(volstream("check", config)) == warnings(volstream("init", tmp_path / "past.csv")) == [line]


@pytest.mark.parametrize("row", [385, 395])
def test_replay_can_keep_a_close_of_the_history_or_the_stream_that_the_engine_would_doubt(tmp_path, row):
    prices = spoilt(slice(row, None), 0.01)
    written(tmp_path, prices[:390], "past.csv")
    done = volstream("replay", settings(tmp_path), written(tmp_path, prices[390:]), "--doubtful", "keep")
    assert '"kind":"doubt"' not in done.stdout
    assert last_asset(done)["volatility"] > 0.1


def test_replay_leaves_a_change_of_unit_to_the_engine_unless_told_to_drop(tmp_path):
    prices = spoilt(slice(395, None), 0.01)
    written(tmp_path, prices[:390], "past.csv")
    arguments = ["replay", settings(tmp_path), written(tmp_path, prices[390:])]
    done = volstream(*arguments)
    assert '"kind":"doubt"' in done.stdout
    assert "The engine holds all of them back" in warnings(done)[0]
    assert last_asset(volstream(*arguments, "--doubtful", "drop"))["status"] == "ok"


def test_the_settings_actions_are_not_applied_to_an_adjusted_history_or_stream(tmp_path):
    adjusted = CLEAN.stack().rename_axis(["date", "symbol"]).to_frame("Adj Close")
    written(tmp_path, adjusted[: 2 * 390], "past.csv")
    later = written(tmp_path, adjusted[2 * 390 :])
    plain = volstream("replay", settings(tmp_path), later)
    # The splits are too small for the engine to see that the prices lack them.
    actions = ", ".join(f"{{ date = {date(row)}, split = 1.1, dividend = 3 }}" for row in (380, 395))
    config = settings(tmp_path, f"instruments.A.actions = [{actions}]")
    assert volstream("replay", config, later).stdout == plain.stdout

    written(tmp_path, CLEAN[:390], "past.csv")
    assert volstream("replay", config, later).stdout != plain.stdout


def test_recorded_frames_take_extended_hours_on_request_and_tell_of_a_cancel_without_its_trade(tmp_path):
    trade = {"T": "t", "S": "A", "p": 2.5, "t": "2024-01-02T13:00:00Z", "c": ["T"], "i": 1, "x": "V", "z": "A"}
    cancel = trade | {"T": "x", "i": 9, "a": "C"}
    (tmp_path / "frames.jsonl").write_text(json.dumps([trade, cancel]))
    done = volstream("prices", tmp_path / "frames.jsonl", "--extended-hours")
    assert done.stdout.splitlines()[1:] == ["2024-01-02T13:00:00Z,A,2.5"]
    assert "cancels of trades that this file lacks" in done.stderr
