import datetime

import pytest

from volstream.config.contracts import tenor_months
from volstream.config.section import InputError
from volstream.config.settings import Settings, load_settings

UNIVERSE = """[universes.firm]
symbols = ["SPX", "VIX", "Y02", "Y10", "BBB", "USD"]
currency = "EUR"
instruments.USD.rate = "USD/EUR"
instruments.SPX.currency = "USD"
curves.UST = { 10y = "Y10", 2y = "Y02" }
"""


def option(name="PUT", **changes):
    terms = {"kind": '"option"', "underlying": '"SPX"', "right": '"put"', "strike": 5000, "expiry": "2027-03-19"}
    return "".join(f"instruments.{name}.{key} = {value}\n" for key, value in (terms | changes).items() if value != "")


def bond(**changes):
    terms = {"kind": '"bond"', "maturity": "2034-02-15", "curve": '"UST"'}
    return "".join(f"instruments.NOTE.{key} = {value}\n" for key, value in (terms | changes).items())


def load(tmp_path, text):
    (tmp_path / "risk.toml").write_text(text)
    return load_settings(tmp_path / "risk.toml").universes["firm"]


def test_contracts_are_held_without_being_symbols_and_say_what_their_symbols_are(tmp_path):
    contracts = option(implied_volatility='"VIX"') + option("FX", underlying='"USD"')
    contracts += bond(currency='"USD"', coupon=0.04, spread='"BBB"')
    firm = load(tmp_path, UNIVERSE + contracts + "portfolios.p.positions = { PUT = 1, FX = 2, NOTE = 3 }")

    assert (list(firm.options), list(firm.bonds)) == (["PUT", "FX"], ["NOTE"])
    assert firm.options["PUT"].expiry == datetime.date(2027, 3, 19)
    assert [tenor_months(tenor) for tenor in firm.curves["UST"]] == [24, 120]
    assert [firm.currencies().of[name] for name in ("PUT", "FX", "NOTE")] == ["USD", "EUR", "USD"]
    assert [name for name in firm.risk_factors if firm.instrument(name).differences] == ["Y02", "Y10", "BBB"]
    assert firm.symbols == [*firm.risk_factors, "FX"]
    assert Settings(universes={"firm": firm}).universes["firm"] == firm


def test_an_option_with_its_own_quotes_may_be_listed_in_symbols(tmp_path):
    firm = load(tmp_path, UNIVERSE.replace('["SPX"', '["PUT", "SPX"') + option())
    assert (firm.symbols.count("PUT"), firm.is_quote("PUT"), firm.risk_factors[0]) == (1, True, "SPX")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            option(implied_volatility=20),
            "instruments.PUT.implied_volatility: 20 would be 2000% a year; write a fraction, as 0.2",
        ),
        (option(implied_volatility=0), "instruments.PUT.implied_volatility: should be above 0"),
        (option(implied_volatility="nan"), "instruments.PUT.implied_volatility: should be a symbol"),
        (option(implied_volatility='"VIXX"'), "instruments.PUT.implied_volatility: 'VIXX' is not in symbols"),
        (option(implied_volatility='"SPX"'), "that is the underlying"),
        (option(implied_volatility='"USD"'), "'USD' is an exchange rate"),
        (option(volatility=0.2), "an option takes implied_volatility"),
        (option(interest_rate=4), "instruments.PUT.interest_rate: 4 would be 400%"),
        (option(underlying='"SPY"'), "instruments.PUT.underlying: 'SPY' is not in symbols; add it there, or did you"),
        (option(underlying='"Y02"'), "'Y02' is modelled in differences"),
        (option(underlying='"PUT"'), "'PUT' is an option"),
        (option(currency='"EUR"'), "instruments.PUT.currency: an option is in the currency of its underlying"),
        (option(strike=""), "instruments.PUT.strike: is required"),
        (option(strike=0), "instruments.PUT.strike: should be greater than 0"),
        (option(right='"P"'), "instruments.PUT.right: unknown right"),
        (option(expiry="9999-01-01"), "instruments.PUT.expiry: 9999-01-01 is not between"),
        (option(coupon=0.04), "instruments.PUT: coupon is a setting of a bond, and this is an option"),
        (
            option(kind=""),
            'PUT: underlying is a setting of an option, and this is a share or a future; set kind = "option"',
        ),
        (option(kind='"opton"'), "instruments.PUT.kind: unknown kind 'opton'; did you mean 'option'?"),
        (option("BBB", implied_volatility=0.2), "instruments.BBB is priced from other symbols; remove it from symbols"),
        (option() + "portfolios.p = { weights = { PUT = 1 }, value = 1 }", "holds the option 'PUT', which is priced"),
        (option() + "scenarios.s.shocks = { PUT = 0.1 }", "the option 'PUT', which is priced from other symbols"),
        (bond(coupon=4), "instruments.NOTE.coupon: 4 would be 400% a year; write a fraction, as 0.04"),
        (bond(spread=1.5), "instruments.NOTE.spread: 1.5 would be 150%"),
        (bond(spread='"Y02"'), "is a yield of the curve"),
        (bond(frequency=5), "instruments.NOTE.frequency: 5 is not a number of coupons"),
        (bond(curve='"USD"'), "instruments.NOTE.curve: 'USD' is not in curves"),
        (bond(currency='"JPY"') + "portfolios.p.positions = { NOTE = 1 }", "no exchange rate leads from JPY to EUR"),
        ('curves.C = { 12m = "Y02", 1y = "Y10" }', "curves.C: 12m and 1y are the same tenor"),
        ('curves.C = { 1y = "Y02", 2y = "Y02" }', "curves.C: 'Y02' is the yield of both 1y and 2y"),
        ('curves.C = { 2 = "Y02" }', "curves.C: '2' is not a tenor"),
        ('curves.C = { 2y = "Y2" }', "curves.C.2y: 'Y2' is not in symbols"),
        ("curves.C = {}", "curves.C: give the symbol of at least one par yield"),
        ("portfolios.p.positions = { Y02 = 1 }", "portfolio 'p' holds 'Y02', which is a yield; hold a bond"),
        ("options = {}", "unknown key 'options'"),
    ],
)
def test_a_mistake_in_a_contract_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError) as caught:
        load(tmp_path, UNIVERSE + text)
    assert message in str(caught.value)
