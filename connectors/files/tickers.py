"""The calendar that a ticker's spelling points to. It is a hint, which the symbol's dates may contradict."""

import re

from ...config.calendars import EVERY_DAY, WEEKDAYS

# After a dot: Yahoo's, Reuters', Stooq's and tushare's. Left out are those that also mark a class of shares, as .A and
# .B do, and those that vendors use for different exchanges.
_SUFFIXES = {
    "XNYS": "N O OQ US",
    "XTSE": "TO V",
    "XMEX": "MX",
    "BVMF": "SA",
    "XLON": "L IL UK",
    "XETR": "DE",
    "XFRA": "F",
    "XPAR": "PA",
    "XAMS": "AS",
    "XBRU": "BR",
    "XLIS": "LS",
    "XDUB": "IR",
    "XMIL": "MI",
    "XMAD": "MC",
    "XSWX": "SW S",
    "XWBO": "VI",
    "XSTO": "ST",
    "XOSL": "OL",
    "XCSE": "CO",
    "XHEL": "HE",
    "XWAR": "WA",
    "XIST": "IS",
    "XTAE": "TA",
    "XSAU": "SR",
    "XJSE": "JO",
    "XTKS": "T JP",
    "XHKG": "HK",
    "XSHG": "SS SZ SH",  # Shenzhen keeps Shanghai's days
    "XKRX": "KS KQ",
    "XTAI": "TW TWO",
    "XBOM": "NS BO",  # and India's National Stock Exchange keeps Bombay's
    "XSES": "SI",
    "XBKK": "BK",
    "XIDX": "JK",
    "XKLS": "KL",
    "XASX": "AX",
    "XNZE": "NZ",
}
# After a space: Bloomberg's.
_EXCHANGE_CODES = {
    "XNYS": "US UN UW UQ UP",
    "XTSE": "CN CT",
    "XMEX": "MM",
    "BVMF": "BZ",
    "XLON": "LN",
    "XETR": "GY GR",
    "XPAR": "FP",
    "XAMS": "NA",
    "XBRU": "BB",
    "XMIL": "IM",
    "XMAD": "SM SQ",
    "XSWX": "SW SE VX",
    "XSTO": "SS",
    "XOSL": "NO",
    "XCSE": "DC",
    "XHEL": "FH",
    "XJSE": "SJ",
    "XTKS": "JT JP",
    "XHKG": "HK",
    "XSHG": "CH CG CS",
    "XKRX": "KS KP",
    "XTAI": "TT",
    "XBOM": "IN IS IB",
    "XSES": "SP",
    "XASX": "AU AT",
}
_BY_SUFFIX = {suffix: calendar for calendar, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}
_BY_EXCHANGE_CODE = {code: calendar for calendar, codes in _EXCHANGE_CODES.items() for code in codes.split()}

_CURRENCY = "(?:USD|EUR|JPY|GBP|CHF|CAD|AUD|NZD|CNY|CNH|HKD|SGD|SEK|NOK|DKK|PLN|CZK|HUF|TRY|ZAR|MXN|BRL|INR|KRW)"
_EXCHANGE_RATE = re.compile(rf".+=X|{_CURRENCY}(?:[-/._]?{_CURRENCY})?(?:=| CURNCY)?")
_COIN = re.compile(rf".+-(?:{_CURRENCY}|USDT|USDC|BTC|ETH)|.+USDT")
_BLOOMBERG = re.compile(r"\S+ +(?P<code>[A-Z]{2})(?: +EQUITY)?")


def calendar_by_ticker(symbol: str) -> str | None:
    ticker = symbol.strip().upper()
    if _EXCHANGE_RATE.fullmatch(ticker):
        return WEEKDAYS
    if _COIN.fullmatch(ticker):
        return EVERY_DAY
    if ticker.endswith("=F"):
        return "CMES"
    if bloomberg := _BLOOMBERG.fullmatch(ticker):
        return _BY_EXCHANGE_CODE.get(bloomberg["code"])
    root, _, suffix = ticker.rpartition(".")
    return _BY_SUFFIX.get(suffix) if root else None
