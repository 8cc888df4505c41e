"""The backtest's verdict, on series whose truth is planted."""

import json

import exchange_calendars
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tests.support.series import simulate, to_prices
from tests.support.stack import volstream
from volstream.cli.report import wording
from volstream.cli.report.findings import Forecasts, Grade, find
from volstream.cli.report.ranking import rank
from volstream.cli.report.verdict import verdict_of
from volstream.connectors.backtesting import Plan
from volstream.connectors.files.reader import read_prices

LEVELS = [0.975, 0.99]
TAILS = 1 - np.array(LEVELS)
NORMAL_RISK = np.column_stack([stats.norm.isf(TAILS), stats.norm.pdf(stats.norm.isf(TAILS)) / TAILS])


def normal_forecasts(outcome, volatility=1.0, name="book", is_judged=None):
    risk = np.broadcast_to(volatility, len(outcome))[:, None, None] * NORMAL_RISK
    is_judged = np.ones(len(outcome), bool) if is_judged is None else is_judged
    return Forecasts(name, [f"bar {bar}" for bar in range(len(outcome))], outcome, risk, is_judged)


def draws(bars, seed=0):
    return np.random.default_rng(seed).standard_normal(bars)


def with_exceptions(bars, places):
    """Each of those losses is beyond both VaRs, and about as large as ES says."""
    outcome = np.zeros(bars)
    outcome[places] = -np.linspace(2.33, 2.4, len(places))
    return outcome


def judge(forecasts):
    (finding,) = find([forecasts], LEVELS)
    return finding


def proved(finding):
    return {reason.claim for reason in wording.reasons(finding, "day") if reason.is_proved}


def test_right_forecasts_pass_with_their_counts():
    outcome = draws(3000, seed=1)
    finding = judge(normal_forecasts(outcome))
    assert (finding.grade, wording.reasons(finding, "day")) == (Grade.PASSES, [])
    assert wording.counts(finding, "day") == (
        f"99% VaR was exceeded on {(outcome < -2.3263).sum()} of 3,000 days, against 30.0 expected; "
        f"97.5% VaR on {(outcome < -1.96).sum()}, against 75.0. "
        f"The worst loss was {-outcome.min() / 2.3263:.1f} times its VaR, on bar {outcome.argmin()}."
    )


def test_a_volatility_that_is_too_low_fails_and_one_that_is_too_high_is_too_cautious():
    low, high = (judge(normal_forecasts(draws(3000, seed=1), volatility)) for volatility in (0.85, 1.2))
    assert (low.grade, high.grade) == (Grade.FAILS, Grade.TOO_CAUTIOUS)
    assert "VaR was exceeded too often" in proved(low)
    assert proved(high) == {"VaR was exceeded too seldom"}


def test_the_right_number_of_exceptions_fails_if_they_come_in_bunches_though_never_two_days_running():
    outcome = draws(3000, seed=1)
    losses = np.flatnonzero(outcome < -1.96)
    bunches = (np.arange(100, 2700, 100)[:, None] + [0, 3, 6, 9]).ravel()[: len(losses)]
    bunched = np.maximum(outcome, -1.9)
    bunched[bunches] = outcome[losses]
    assert proved(judge(normal_forecasts(bunched))) == {"Exceptions came in bunches"}


def test_the_right_exceptions_fail_if_their_losses_are_beyond_es():
    outcome = draws(3000, seed=1)
    outcome[outcome < -2.3264] *= 1.3
    assert proved(judge(normal_forecasts(outcome))) == {"ES was too small"}


def test_a_small_es_is_proved_even_among_more_tests_than_the_bootstrap_has_resamples_for():
    outcome = draws(1500, seed=1)
    outcome[outcome < -1.96] *= 1.5
    forecasts = normal_forecasts(outcome)
    forecasts.risk[:, 1, 0] *= 1.5
    others = [normal_forecasts(draws(300, seed), name=str(seed)) for seed in range(30)]
    worst, *rest = find([*others, forecasts], LEVELS)
    assert sum(len(finding.checks) for finding in rest) > 0.05 * 2001
    assert (worst.name, proved(worst)) == ("book", {"ES was too small"})


@pytest.mark.parametrize(
    ("truth", "claim"), [(0.5, "VaR fell too far in calm times"), (1.6, "VaR rose too little in rough times")]
)
def test_a_var_that_moves_too_much_or_too_little_fails(truth, claim):
    volatility = np.random.default_rng(5).uniform(0.7, 1.3, 4000)
    assert claim in proved(judge(normal_forecasts(volatility**truth * draws(4000), volatility)))


def test_a_long_good_record_does_not_hide_a_bad_last_year():
    outcome = draws(6000, seed=1)
    outcome[-250:] = with_exceptions(250, np.arange(5, 250, 20))
    finding = judge(normal_forecasts(outcome))
    assert finding.grade == Grade.FAILS
    assert proved(finding) == {"VaR was exceeded too often of late", "Basel's light is red"}


def test_one_huge_loss_bars_a_pass_though_no_test_proves_it():
    outcome = draws(3000, seed=1)
    outcome[outcome.argmin()] = -40
    finding = judge(normal_forecasts(outcome))
    assert (finding.grade, proved(finding)) == (Grade.WATCH, set())
    assert "ES may be too small" in [reason.claim for reason in wording.reasons(finding, "day")]


@pytest.mark.parametrize(("bars", "places"), [(1, []), (60, []), (120, [30, 90])])
def test_a_short_record_never_passes_but_can_fail(bars, places):
    finding = judge(normal_forecasts(with_exceptions(bars, places)))
    assert finding.grade == Grade.TOO_FEW
    assert wording.reasons(finding, "day")[0].evidence == "99% VaR needs at least 500"
    assert judge(normal_forecasts(with_exceptions(60, [5, 15, 25, 35, 45, 55]))).grade == Grade.FAILS


def test_losses_on_days_that_were_not_judged_are_told_and_bar_a_pass():
    outcome, is_judged = draws(3030, seed=1), np.arange(3030) < 3000
    outcome[3000:] = -5
    finding = judge(normal_forecasts(outcome, is_judged=is_judged))
    assert finding.grade == Grade.WATCH
    assert list(wording.left_out(finding, "day")) == [
        "Not judged: 30 days (bar 3000, bar 3001, bar 3002, bar 3003 and 26 more). On 30 of them the loss was beyond "
        "the VaR that was given. With those, it was exceeded too often."
    ]
    assert judge(normal_forecasts(outcome, is_judged=np.zeros(3030, bool))).grade == Grade.NOT_JUDGED


def test_what_was_left_out_cannot_make_a_model_look_cautious_or_up_to_date():
    outcome, is_judged = 0.6 * draws(1500), np.arange(1500) % 40 != 7
    assert judge(normal_forecasts(outcome)).grade == Grade.TOO_CAUTIOUS
    finding = judge(normal_forecasts(np.where(is_judged, outcome, -5), is_judged=is_judged))
    assert finding.grade == Grade.WATCH
    claims = [reason.claim for reason in wording.reasons(finding, "day")]
    assert "VaR may be too low" in claims
    assert not any("high" in claim for claim in claims)

    outcome = draws(3300, seed=1)
    assert judge(normal_forecasts(outcome[:3000])).grade == Grade.PASSES
    finding = judge(normal_forecasts(outcome, is_judged=np.arange(3300) < 3000))
    assert finding.grade == Grade.WATCH
    assert [reason.evidence for reason in wording.reasons(finding, "day")] == ["the last 300 days were not judged"]


def test_a_count_that_fails_alone_is_only_watched_among_many_portfolios():
    outcome = draws(1000, seed=4)
    spare = np.flatnonzero(outcome > 0)[::30]
    outcome[spare[: 23 - (outcome < -2.3263).sum()]] = -2.4
    assert 2 * stats.binom.sf(22, 1000, 0.01) == approx(0.00054, rel=0.05)
    others = [normal_forecasts(draws(1000, seed), name=str(seed)) for seed in range(10, 25)]
    among_many = {finding.name: finding for finding in find([normal_forecasts(outcome), *others], LEVELS)}
    assert (judge(normal_forecasts(outcome)).grade, among_many["book"].grade) == (Grade.FAILS, Grade.WATCH)


@pytest.mark.parametrize("firms", [20, pytest.param(1000, marks=pytest.mark.soak)])
def test_right_forecasts_seldom_fail_and_never_pass_against_a_test_in_the_tables(firms):
    """With -s it prints the shares in docs/judging.md."""
    grades = []
    for seed in range(firms):
        volatility = np.exp(0.3 * np.sin(np.arange(1500) / 40))
        books = [normal_forecasts(volatility * draws(1500, (seed, book)), volatility, str(book)) for book in range(4)]
        findings = find(books, LEVELS)
        grades.append([finding.grade for finding in findings])
        for finding in findings:
            outcome = books[int(finding.name)].outcome
            count = int((outcome < -2.326348 * volatility).sum())
            kupiec = 2 * (stats.binom.logpmf(count, 1500, count / 1500) - stats.binom.logpmf(count, 1500, 0.01))
            assert finding.grade <= Grade.WATCH or kupiec < 3.8415
    grades = np.array(grades)
    assert (np.diff(grades) >= 0).all()
    wrongly_proved = (grades[:, 0] < Grade.WATCH).sum()
    print(f"{wrongly_proved / firms:.1%} of firms;", {grade.name: (grades == grade).mean() for grade in Grade})
    assert wrongly_proved <= stats.binom.isf(0.05, firms, 0.05)


def test_the_true_model_is_ranked_first_and_only_a_real_lead_is_beyond_chance():
    volatility = np.exp(0.6 * np.sin(np.arange(2000) / 40))
    outcome = volatility * draws(2000)
    models = {"flat": 1.2, "true": volatility, "near": 1.02 * volatility, "same": volatility}

    def ranked(*names):
        return rank({name: [normal_forecasts(outcome, models[name])] for name in names}, LEVELS)

    ranking = ranked("flat", "true", "near")
    assert ranking.best != "flat"
    assert [(lead.rival == "flat", lead.is_beyond_chance) for lead in ranking.leads] == [(False, False), (True, True)]
    words = wording.of_ranking(ranked("flat", "true"), "portfolios")
    assert words.startswith("On the portfolios, “true” did best.")
    assert "below that of “flat”, which is beyond chance" in words
    assert wording.of_ranking(ranked("true", "same"), "assets").endswith("did equally well.")
    assert ranked("true") is None


def test_copies_of_one_series_add_no_evidence_to_a_ranking():
    models = {name: normal_forecasts(draws(1000), volatility) for name, volatility in (("a", 1.0), ("b", 1.1))}
    once, often = (rank({name: [each] * count for name, each in models.items()}, LEVELS) for count in (1, 30))
    assert often.leads[0].p_value == approx(once.leads[0].p_value)


def verdict_on(tmp_path, prices, **settings):
    """What is said of one series, which is in a file with no calendar."""
    prices.to_csv(tmp_path / "prices.csv")
    given = {"confidence": [0.9], "min_history": 100, "refit": {"every_bars": 1000}, "horizons": [], **settings}

    def read(paths, options, *_):
        return read_prices(paths, options)

    plan = Plan([tmp_path / "prices.csv"], ["constant normal parametric"], "squared", None, given, read)
    list(plan.run())
    return verdict_of(plan).sections[0].entries[0]


def calm_prices(dates):
    return pd.DataFrame({"A": 100 * np.exp(0.01 * draws(len(dates)).cumsum())}, dates.rename("date"))


def test_days_without_any_price_are_not_judged_and_holidays_bar_no_pass(tmp_path):
    sessions = exchange_calendars.get_calendar("XNYS", start="2021-01-04").sessions[:600]
    prices = calm_prices(sessions)
    whole = verdict_on(tmp_path, prices)
    assert whole.grade == Grade.PASSES
    assert "(2021-05-31, 2021-07-05, 2021-09-06, 2021-11-25 and" in whole.left_out[0]
    assert verdict_on(tmp_path, prices, calendar="XNYS").left_out == []

    prices.loc["2021-06-09"] = np.nan
    assert "(2021-05-31, 2021-06-09, 2021-07-05," in verdict_on(tmp_path, prices).left_out[0]

    prices.iloc[200:400] = np.nan
    holed = verdict_on(tmp_path, prices, calendar="XNYS")
    assert holed.grade == verdict_on(tmp_path, prices).grade == Grade.WATCH
    assert "Not judged: 201 days missing from the data, with no price for any symbol." in holed.left_out
    assert "Too little was judged" in [reason.claim for reason in holed.reasons]


def test_so_are_missing_weeks(tmp_path):
    prices = calm_prices(pd.date_range("2010-01-01", periods=400, freq="W-FRI"))
    assert verdict_on(tmp_path, prices).left_out == []
    prices.iloc[150:300] = np.nan
    holed = verdict_on(tmp_path, prices)
    assert holed.grade == Grade.WATCH
    assert "Not judged: 150 weeks missing from the data, with no price for any symbol." in holed.left_out


ODD = "<img src=x onerror=document.title=1>\x1b[2J" + "W" * 60
FIRM = f"""
[universes.u]
symbols = ["A", "B", "FLAT"]
volatility = "ewma"
covariance = "ewma"
method = "parametric"
min_history = 100
refit.every_bars = 500
portfolios.{json.dumps(ODD)}.positions = {{ A = 100, FLAT = 10 }}
portfolios.crashing.positions = {{ B = 100 }}
"""


def test_the_terminal_and_the_page_open_with_one_verdict_and_the_page_fits_a_phone(tmp_path, page):
    returns = simulate(400, 2, seed=2, nu=50)
    returns[120::20, 1] = -0.06  # far enough apart for the volatility to fall again
    prices = pd.DataFrame(to_prices(returns), pd.bdate_range("2020-01-01", periods=401, name="date"), ["A", "B"])
    prices.iloc[300, 0] = np.nan
    prices.assign(FLAT=7.0).to_csv(tmp_path / "prices.csv")
    (tmp_path / "risk.toml").write_text(FIRM)
    report = tmp_path / "report.html"
    printed = volstream("backtest", tmp_path / "risk.toml", tmp_path / "prices.csv", "--report", report).stdout
    text = " ".join(printed.split())
    headline = "Do not rely on these risk figures for 1 of 2 portfolios: crashing. On their own, 1 of 3 assets failed."
    assert text.startswith(f"Verdict: {headline}")
    assert "crashing: FAILS 99% VaR was exceeded on 1" in text
    assert "\x1b" not in printed
    assert f"Not judged: 1 day ({prices.index[301]:%Y-%m-%d})" in text
    assert "Unpriced, and so not in the VaR that was judged: FLAT on 29" in text

    page.set_viewport_size({"width": 390, "height": 844})
    page.goto(report.as_uri())
    page.get_by_text("Autocorrelations").wait_for()
    page.locator("details").evaluate_all("all => all.forEach(each => each.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert page.locator("#verdict").inner_text() == headline
    assert page.locator("#portfolios h3").all_text_contents() == ["crashing", ODD]
    assert page.locator("#portfolios .badge").all_text_contents() == ["Fails", "Watch"]
    assert page.locator("#portfolios .badge").first.bounding_box()["y"] < 500
    assert page.locator("#choice").input_value() == "crashing (portfolio)"
    assert (page.title(), page.locator("img").count()) == ("Backtest", 0)

    page.emulate_media(color_scheme="dark")
    page.wait_for_function("document.querySelector('#series > div')?.layout?.paper_bgcolor == '#1a212b'")
