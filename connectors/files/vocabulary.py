"""The headers and month names of the main European languages, in the form that `normalised` gives."""

import re
import unicodedata
from enum import Enum, auto


class Role(Enum):
    """What a column holds, to judge by its header alone. A header has at most one role."""

    DATE = auto()
    TIME = auto()
    SYMBOL = auto()
    LABEL = auto()  # a name or a code, which serves as the symbol if there is nothing better
    ADJUSTED_CLOSE = auto()
    CLOSE = auto()
    PRICE = auto()
    VALUE = auto()  # a vaguer word, which serves as the price if there is nothing better
    OPEN = auto()
    HIGH = auto()
    LOW = auto()
    BID = auto()
    ASK = auto()
    OTHER = auto()  # known not to be a price, such as a volume


TIME_ROLES = (Role.DATE, Role.TIME)
PRICE_ROLES = (Role.ADJUSTED_CLOSE, Role.CLOSE, Role.PRICE)  # in order of preference
RANGE_ROLES = (Role.OPEN, Role.HIGH, Role.LOW)
QUOTE_ROLES = (Role.BID, Role.ASK)

_HEADERS_BY_ROLE = {
    Role.DATE: """
        date dates day datum data fecha dato paivamaara pvm dia jour tag tarih дата tradedate tradingday
        observationdate asof asofdate period timeperiod handelstag bizdate pricedate navdate
    """,
    Role.TIME: """
        time timestamp datetime dt ts zeit uhrzeit zeitstempel heure hora ora tijd tid czas godzina время gmttime
        localtime utctime opentime eventtime transacttime unix epoch unixtime
    """,
    Role.SYMBOL: """
        symbol symbols ticker tickers sym instrument symbole simbolo symbool kurzel ric isin pair productid
        security asset stock тикер символ
    """,
    Role.LABEL: "name code id currency titre titel wertpapier nombre nome naam valeur nazwa walor permno company fund",
    Role.ADJUSTED_CLOSE: """
        adjclose adjustedclose closeadj adjusted adjprice adjustedprice clotureajustee cierreajustado
        chiusuraaggiustata fechamentoajustado bereinigterschlusskurs adjschluss
    """,
    Role.CLOSE: """
        close closelast closeprice closingprice closing pxlast lastprice schluss schlusskurs zuletzt letzter
        cloture fermeture dernier cierre ultimo chiusura fechamento fecho slot slotkoers laatste zamkniecie ostatnio
        slutkurs stangningskurs senaste lukkekurs sluttkurs paatoskurssi закрытие kapanis
    """,
    Role.PRICE: "price tradeprice kurs preis cours prix precio prezzo preco koers prijs cena pris hinta цена fiyat",
    Role.VALUE: "last px value settle settlement nav mid rate obsvalue wert valor valore waarde return returns ret",
    Role.OPEN: """
        open openprice pxopen eroffnung eroffnungskurs erster ouverture ouv apertura abertura opening otwarcie
        oppning откр открытие
    """,
    Role.HIGH: "high highprice pxhigh hoch tageshoch haut plushaut maximo maxima massimo hoog max najwyzszy hogst макс",
    Role.LOW: "low lowprice pxlow tief tagestief bas plusbas minimo minima laag min najnizszy lagst мин",
    Role.BID: "bid bidprice bestbid bidpx geld",
    Role.ASK: "ask askprice bestask askpx offer ofr brief",
    Role.OTHER: """
        volume vol volumen wolumen umsatz size quantity qty change tickvol spread dividends stocksplits объем
        turnover openinterest openint variation var note notes comment comments exchange
    """,
}
_ROLE_BY_HEADER = {header: role for role, headers in _HEADERS_BY_ROLE.items() for header in headers.split()}

_PREFIXES_BY_MONTH = {
    1: "jan ene gen sty янв tammi",
    2: "feb fev lut фев helmi",
    3: "mar mrt mrz мар maalis",
    4: "apr avr abr kwi апр huhti",
    5: "may mai mei mag maj мая маи touko",
    6: "jun juin giu cze июн kesa",
    7: "jul juil lug lip июл heina",
    8: "aug aou ago sie авг elo",
    9: "sep set wrz сен syys",
    10: "oct okt ott out paz окт loka",
    11: "nov lis ноя marras",
    12: "dec dez dic des gru дек joulu",
}
_MONTH_BY_PREFIX = {prefix: month for month, prefixes in _PREFIXES_BY_MONTH.items() for prefix in prefixes.split()}
# The longest go first, so that the Finnish "marraskuu" is November, and not "mar".
_MONTH_PREFIXES = sorted(_MONTH_BY_PREFIX, key=len, reverse=True)

_UNIT_IN_BRACKETS = re.compile(r"(?<=\w)\s*[(\[].*[)\]]")
MAX_HEADER_CHARACTERS = 200  # the rest of a header is not looked at


def normalised(text: object) -> str:
    """A header's letters and digits in lower case, without accents or a unit in brackets."""
    without_unit = _UNIT_IN_BRACKETS.sub("", str(text)[:MAX_HEADER_CHARACTERS])
    decomposed = unicodedata.normalize("NFKD", without_unit.casefold())  # an accent becomes a character of its own
    return "".join(filter(str.isalnum, decomposed))


def role_of(cell: object) -> Role | None:
    """The role that a cell names. None for a number or an unknown word, such as a ticker."""
    if not isinstance(cell, str):
        return None
    return _ROLE_BY_HEADER.get(normalised(cell))


def month_of(word: str) -> int | None:
    """The month, from 1 to 12, that a word names in full or in short. None if it names none."""
    letters = normalised(word)
    for prefix in _MONTH_PREFIXES:
        if letters.startswith(prefix):
            return _MONTH_BY_PREFIX[prefix]
    return None
