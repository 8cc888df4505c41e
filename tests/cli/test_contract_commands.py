"""The commands, under settings that have options, bonds and curves."""

import json

import pytest

from tests.released.public import command
from tests.support.calm import DATES, PRICES

OPTION = 'kind = "option", underlying = "A", right = "put", strike = 100'
SETTINGS = f"""
[universes.u]
symbols = ["A", "Y"]
volatility = "ewma"
horizons = []
min_history = 30
curves.UST = {{ 2y = "Y" }}
instruments.OLD = {{ {OPTION}, expiry = 2024-01-19, implied_volatility = 0.2 }}
instruments.OWN = {{ {OPTION}, expiry = 2024-01-19 }}
instruments.LONG = {{ kind = "bond", maturity = 2199-01-01, curve = "UST" }}
"""


@pytest.fixture
def config(tmp_path):
    rows = [f"{DATES[day]},{PRICES['A'][day]},{(PRICES['B'][day] - 101) / 20:.3f},{day % 5}" for day in range(60)]
    (tmp_path / "prices.csv").write_text("\n".join(["date,A,Y,OWN", *rows]))
    (tmp_path / "risk.toml").write_text(SETTINGS)
    return tmp_path / "risk.toml"


def test_check_says_what_is_left_out_and_what_looks_wrong(config, capsys):
    output = command("check", config)
    assert "u: 2 symbols" in output
    assert "volatility risk is left out of OLD: the implied volatility is a fixed number" in output
    assert "volatility risk is left out of OWN: the volatility is implied from quotes" in output
    warnings = capsys.readouterr().err
    assert "the expiry of OLD, OWN has passed" in warnings
    assert "the maturity of LONG is beyond 2y, the longest tenor of UST" in warnings


def test_files_of_quotes_and_negative_yields_are_played_without_a_warning(config, capsys):
    prices = config.with_name("prices.csv")
    messages = [json.loads(line) for line in command("replay", config, prices).splitlines()]
    assert {each["symbol"] for each in messages if each["type"] == "asset"} == {"A", "Y"}
    said = capsys.readouterr().err
    assert ("180 accepted" in said, "warning" in said, "log return" in said) == (True, False, False)
    report = json.loads(command("backtest", config, prices, "--json"))
    assert list(report["models"][0]["assets"]["series"]) == ["A", "Y"]
    assert "log return" not in capsys.readouterr().err
