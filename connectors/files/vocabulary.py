"""The headers and month names of the main European languages, in the form that `key` gives."""

import re
import unicodedata

_ROLES = {
    "date": "date dates day datum data fecha dato paivamaara pvm dia jour tag tarih дата tradedate tradingday "
    "observationdate asof asofdate period timeperiod handelstag bizdate pricedate navdate",
    "time": "time timestamp datetime dt ts zeit uhrzeit zeitstempel heure hora ora tijd tid czas godzina время gmttime "
    "localtime utctime opentime eventtime transacttime unix epoch unixtime",
    "symbol": "symbol symbols ticker tickers sym instrument symbole simbolo symbool kurzel ric isin pair productid "
    "security asset stock тикер символ",
    "label": "name code id currency titre titel wertpapier nombre nome naam valeur nazwa walor permno company fund",
    "adjusted": "adjclose adjustedclose closeadj adjusted adjprice adjustedprice clotureajustee cierreajustado "
    "chiusuraaggiustata fechamentoajustado bereinigterschlusskurs adjschluss",
    "close": "close closelast closeprice closingprice closing pxlast lastprice schluss schlusskurs zuletzt letzter "
    "cloture fermeture dernier cierre ultimo chiusura fechamento fecho slot slotkoers laatste zamkniecie ostatnio "
    "slutkurs stangningskurs senaste lukkekurs sluttkurs paatoskurssi закрытие kapanis",
    "price": "price tradeprice kurs preis cours prix precio prezzo preco koers prijs cena pris hinta цена fiyat",
    "value": "last px value settle settlement nav mid rate obsvalue wert valor valore waarde return returns ret",
    "open": "open openprice pxopen eroffnung eroffnungskurs erster ouverture ouv apertura abertura opening otwarcie "
    "oppning откр открытие",
    "high": "high highprice pxhigh hoch tageshoch haut plushaut maximo maxima massimo hoog max najwyzszy hogst макс",
    "low": "low lowprice pxlow tief tagestief bas plusbas minimo minima laag min najnizszy lagst мин",
    "bid": "bid bidprice bestbid bidpx geld",
    "ask": "ask askprice bestask askpx offer ofr brief",
    "other": "volume vol volumen wolumen umsatz size quantity qty change tickvol spread dividends stocksplits объем "
    "turnover openinterest openint variation var note notes comment comments exchange",
}
ROLES = {word: role for role, words in _ROLES.items() for word in words.split()}
_MONTHS = (
    "jan ene gen sty янв tammi",
    "feb fev lut фев helmi",
    "mar mrt mrz мар maalis",
    "apr avr abr kwi апр huhti",
    "may mai mei mag maj мая маи touko",
    "jun juin giu cze июн kesa",
    "jul juil lug lip июл heina",
    "aug aou ago sie авг elo",
    "sep set wrz сен syys",
    "oct okt ott out paz окт loka",
    "nov lis ноя marras",
    "dec dez dic des gru дек joulu",
)
_MONTH_STARTS = sorted(
    ((s, n) for n, starts in enumerate(_MONTHS, 1) for s in starts.split()), key=lambda e: -len(e[0])
)
MISSING = {
    "",
    ".",
    "..",
    "...",
    "-",
    "--",
    "---",
    "\u2013",
    "\u2014",
    "?",
    "na",
    "n/a",
    "n.a.",
    "n.a",
    "n/d",
    "nd",
    "nc",
}
MISSING |= {"nan", "null", "none", "nil", "nat", "<na>", "k.a.", "\\n", "missing", "#n/a", "#n/a n/a", "#nv", "#n/b"}
MISSING |= {"#n/d", "#na", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!", "#wert!"}


def key(text: object) -> str:
    """A header's letters and digits in lower case, without accents or a unit in brackets."""
    bare = re.sub(r"(?<=\w)\s*[(\[].*[)\]]", "", str(text)[:200])
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", bare.casefold())))


def role(cell: object) -> str | None:
    return ROLES.get(key(cell)) if isinstance(cell, str) else None


def month(word: str) -> int | None:
    letters = key(word)
    return next((number for start, number in _MONTH_STARTS if letters.startswith(start)), None)
