from datetime import UTC, datetime, timedelta

import pytest

from volstream.config.cron import cron_trigger
from volstream.config.section import InputError
from volstream.config.settings import load_settings

LEAST = '[universes.fx]\nsymbols = ["USD", "JPY"]\n'


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "risk.toml").write_text(text, encoding)
    return load_settings(tmp_path / "risk.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_only_symbols_are_required_and_paths_are_beside_the_file(tmp_path, encoding):
    settings = load(tmp_path, LEAST + 'history = "closes.csv"', encoding)
    fx = settings.universes["fx"]
    assert (settings.kafka.prefix, settings.http.listen) == ("risk", "127.0.0.1:9108")
    assert (fx.topics, fx.daily, fx.window, fx.min_history, fx.refit.every_bars) == (["prices"], True, 1000, 250, 20)
    assert (fx.volatility, fx.distribution, fx.mean, fx.covariance, fx.method) == ("gjr", "t", "zero", "dcc", "robust")
    assert fx.history == [tmp_path / "closes.csv"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "universes: is required"),
        (LEAST + "window = ", "not valid TOML"),
        (LEAST + 'volatilty = "gjr"', "universes.fx: unknown key 'volatilty'; did you mean 'volatility'?"),
        (LEAST + 'volatility = "grach"', "universes.fx.volatility: unknown volatility model 'grach'; did you mean"),
        (LEAST + "confidence = [99]", "universes.fx.confidence[0]: 99 is not a confidence level"),
        (LEAST + 'bar = "7m"', "divide a day evenly"),
        (LEAST + "bar = 5", "universes.fx.bar: 5 is not a length of time"),
        (LEAST + "window = true", "universes.fx.window: True is not a window"),
        (LEAST + 'refit = { every_bars = 5, every = "1m" }', "exactly one of"),
        (LEAST + 'refit = { cron = "61 * * * *" }', "universes.fx.refit: "),
        (LEAST + 'refit = { cron = "0 0 31 2 *" }', "does not exist"),
        (LEAST + 'refit = { cron = "0 0 * * *", timezone = "Europe/Berln" }', "did you mean 'Europe/Berlin'?"),
        (LEAST + "portfolios.p.positions = { USDD = 1 }", "holds 'USDD', which is not in symbols"),
        (LEAST + "portfolios.p.positions = { USD = nan }", "positions.USD: should be a finite number"),
        (LEAST + "portfolios.p = { positions = {}, limits = [{ confidence = 0.9, value_at_risk = 1 }] }", "at 0.9"),
        (LEAST + 'topics = ["risk.assets"]', "is an output topic"),
        (LEAST + '[http]\nlisten = "9108"', "http.listen: '9108' is not an address"),
        (LEAST.replace("JPY", "USD"), "'USD' is listed twice"),
        (LEAST.replace("fx", '"f x"'), "only letters, digits"),
    ],
)
def test_bad_settings_name_the_file_the_place_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=r"risk\.toml") as caught:
        load(tmp_path, text)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        ("* * 1-5", [1, 2, 3, 4, 5]),
        ("* * MON-fri", [1, 2, 3, 4, 5]),
        ("* * 0", [7]),
        ("* * 7", [7]),
        ("* * fri-sun", [5, 6, 7]),
        ("* * */3", [3, 6, 7]),
        ("2 * sat", [2, 6]),
    ],
)
def test_cron_days_mean_what_they_do_in_cron(days, expected):
    trigger, time, fired = (
        cron_trigger(f"30 18 {days}", "Europe/Berlin"),
        datetime(2024, 7, 1, tzinfo=UTC),
        [],
    )  # Monday
    while (
        time := trigger.get_next_fire_time(None, time + timedelta(seconds=1)).astimezone(UTC)
    ).day < 8 and time.month == 7:
        fired.append((time.day, time.hour))
    assert fired == [(day, 16) for day in expected]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[http]\nlisten = "0.0.0.0:9108"', "add token"),
        ('[http]\ntoken = "hunter2"', "http.token: keep the secret out of the settings"),
        ('[http]\ntoken = { env = ["hunter2"] }', "http.token.env: should be a valid string"),
        ('[kafka]\nbootstrap_servers = "desk:hunter2@host:9092"', "is not an address"),
        ('[kafka]\nsasl_password = { env = "X" }', "has no effect under PLAINTEXT"),
        ('[kafka]\nsecurity_protocol = "SASL_SSL"', "needs sasl_mechanism"),
    ],
)
def test_unsafe_settings_are_refused_without_repeating_a_secret(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        load(tmp_path, LEAST + text)
    assert "hunter2" not in str(caught.value)
