import json
import tomllib

import pandas as pd
import pytest
from pytest import approx

from tests.support.series import simulate, to_prices
from tests.support.stack import volstream
from volstream.config.universe import UniverseSettings
from volstream.connectors import backtest
from volstream.models import fit_volatility, judging

ODD = '=<img src=x onerror="document.title=1"></script>'
RETURNS = simulate(500, 2, seed=3)
PRICES = pd.DataFrame(to_prices(RETURNS), pd.date_range("2020-01-01", periods=501, name="date"), ["A", ODD])


@pytest.fixture
def file(tmp_path):
    PRICES.to_csv(tmp_path / "prices.csv")
    return tmp_path / "prices.csv"


def test_prices_reads_standard_input_and_its_own_output_and_keeps_a_formula_as_text():
    done = volstream("prices", "-", "--date-order=dmy", input="Datum;B;=A\n02.01.2024;1,5;2\n01.01.2024;1,25;\n")
    assert done.stdout == "time,symbol,price\n2024-01-01,B,1.25\n2024-01-02,'=A,2.0\n2024-01-02,B,1.5\n"
    assert "times from 'Datum'" in done.stderr
    assert volstream("prices", "-", input=done.stdout).stdout == done.stdout
    assert "--timezone: unknown time zone" in volstream("prices", "-", "--timezone=Mars", status=2, input="").stderr


def test_init_writes_settings_that_run_as_they_are_with_the_options_that_the_file_needs(tmp_path):
    ticks = PRICES.set_axis(pd.date_range("2024-01-02", periods=501, freq="min", name="time")) / 100 + 100
    ticks.to_csv(tmp_path / "ticks.csv")
    volstream("init", "ticks.csv", "--timezone", "Asia/Tokyo", "--out", "risk.toml", cwd=tmp_path)
    assert "there already" in volstream("init", "ticks.csv", "--out", "risk.toml", cwd=tmp_path, status=2).stderr
    last = json.loads(volstream("replay", tmp_path / "risk.toml", tmp_path / "ticks.csv").stdout.splitlines()[-1])
    assert (last["as_of"], last["status"], set(last["positions"])) == ("2024-01-01T23:21:00Z", "ok", {"A", ODD})


def test_diagnose_prints_the_librarys_findings_with_their_readings(file):
    found = json.loads(volstream("diagnose", file, "--json").stdout)["assets"]["A"]
    expected = judging.diagnose(fit_volatility(RETURNS[:, 0]))
    assert [each["value"] for each in found["after"][: len(expected)]] == approx(
        [each.value for each in expected], rel=1e-3
    )
    assert found["before"][0]["p_value"] is None
    done = volstream("diagnose", file, "--symbol", "A")
    assert (expected[-1].reading in done.stdout, done.stderr) == (True, "")


def test_select_ends_with_settings_that_can_be_pasted(file):
    text = volstream("select", file, "--volatility=ewma", "--volatility=garch", "--distribution=t").stdout
    settings = UniverseSettings.model_validate(
        tomllib.loads(text[text.index("# To paste") :]) | {"symbols": ["A", ODD]}
    )
    for symbol, returns in zip(settings.symbols, RETURNS.T, strict=True):
        assert settings.margin(symbol) == judging.select_model(returns, ["ewma", "garch"], ["t"])[0][:3]


def test_backtest_gives_what_python_gives_and_a_report_that_needs_nothing_else(file, page):
    report, out, models = file.with_suffix(".html"), file.with_suffix(".jsonl"), ["ewma normal parametric", "default"]
    options = [f"--model={model}" for model in models] + ["--refit-every=100", "--report", report, "--out", out]
    expected = backtest(PRICES, models=models, refit={"every_bars": 100})
    found = json.loads(volstream("backtest", file, *options, "--json").stdout)
    assert found["models"][1]["portfolios"]["summary"] == expected.report["models"][1]["portfolios"]["summary"]
    assert pd.read_json(out, lines=True).value_at_risk.to_numpy() == approx(expected.forecasts.value_at_risk.to_numpy())
    page.goto(report.as_uri())
    page.select_option("#choice", label=ODD)
    page.get_by_text("News impact").wait_for()
    titles = " ".join(page.locator(".gtitle").all_text_contents())
    assert all(word in titles for word in ("VaR", "Volatility", "QQ", "Autocorrelations", "Mean correlation"))
    assert (page.title(), page.locator("img").count(), page.requests) == ("Backtest", 0, [report.as_uri()])
    assert ODD in page.locator(".xtick").all_text_contents()
