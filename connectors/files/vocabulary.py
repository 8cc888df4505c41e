"""The headers and month names of the main European and East Asian languages, and of Turkish."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache


class Role(Enum):
    """What a column holds, to judge by its header alone. A header has at most one role."""

    DATE = auto()
    TIME = auto()
    SYMBOL = auto()
    LABEL = auto()  # a name or a code, which serves as the symbol if there is nothing better
    LISTING = auto()  # what tells apart the lines that share a symbol, such as a series or an exchange
    ADJUSTED_CLOSE = auto()
    CLOSE = auto()
    LAST = auto()  # the last trade, which is the close unless there is an official one
    PRICE = auto()
    SETTLEMENT = auto()
    VALUE = auto()  # a vaguer word, which serves as the price if there is nothing better
    OPEN = auto()
    HIGH = auto()
    LOW = auto()
    BID = auto()
    ASK = auto()
    OTHER = auto()  # known not to be the price, such as a volume


TIME_ROLES = (Role.DATE, Role.TIME)
PRICE_ROLES = (Role.ADJUSTED_CLOSE, Role.CLOSE, Role.SETTLEMENT, Role.LAST, Role.PRICE)  # in order of preference
RANGE_ROLES = (Role.OPEN, Role.HIGH, Role.LOW)
QUOTE_ROLES = (Role.BID, Role.ASK)
WORDS_FOR_RETURNS = ("return", "returns", "ret")
REALISED_VARIANCE_HEADERS = ("realisedvariance", "realizedvariance", "realisedvar", "realizedvar", "rv", "rv5", "rv10")

_HEADERS_BY_ROLE = {
    Role.DATE: """
        date dates day datum data fecha dato paivamaara pvm dia jour tag tarih дата tradedate tradingday tradingdate
        observationdate asof asofdate period timeperiod handelstag bizdate pricedate navdate datadate date1 traddt
        caldt dlycaldt mthcaldt trddt refdate fsrq dtcomptc datpre
        日期 交易日期 交易日 净值日期 年月日 日付 データ日付 取引日 基準日 날짜 일자 거래일 거래일자 기준일 기준일자
    """,
    Role.TIME: """
        time timestamp datetime dt ts zeit uhrzeit zeitstempel heure hora ora tijd tid czas godzina время gmttime
        localtime utctime opentime eventtime transacttime unix epoch unixtime windowstart tsevent saat zaman
        时间 交易时间 時間 時刻 日時 시간 시각 일시
    """,
    Role.SYMBOL: """
        symbol symbols ticker tickers sym instrument symbole simbolo symbool kurzel ric isin pair productid
        security asset stock тикер символ tscode tckrsymb secid tic stockcode sembol hisse hissekodu
        stkcd codneg cnpjfundo islemkodu instrumentseriescode tradingcode
        代码 股票代码 证券代码 基金代码 代號 股票代號 證券代號 銘柄コード 証券コード コード 종목코드 단축코드 티커
    """,
    Role.LABEL: """
        name code id currency titre titel wertpapier nombre nome naam valeur nazwa walor permno company fund kod
        gvkey crspfundno
        名称 股票名称 证券名称 证券简称 名稱 證券名稱 銘柄 銘柄名 종목 종목명
    """,
    Role.LISTING: "series sctysrs exchange market venue mic boardid class shareclass",
    Role.ADJUSTED_CLOSE: """
        adjclose adjustedclose closeadj adjusted adjprice adjustedprice clotureajustee cierreajustado
        chiusuraaggiustata fechamentoajustado bereinigterschlusskurs adjschluss adjustmentclose duzeltilmiskapanis
        adjustedclosingprice adjustedcloseprice adjcloseprice priceadjusted adjnav adjprcwd 复权单位净值
        adjc cierreajus coursdeclotureajuste fechamentoajust chiusuraaggiust bereinschluss aangepasteslotkoers
        复权收盘价 前复权收盘价 后复权收盘价 還原收盤價 調整後終値 終値調整値 수정종가 수정주가
    """,
    Role.CLOSE: """
        close closelast closeprice closingprice closing schluss schlusskurs cloture fermeture cierre chiusura
        fechamento fecho slot slotkoers zamkniecie slutkurs stangningskurs lukkekurs sluttkurs paatoskurssi закрытие
        priceclose closep clsprc preult
        coursdecloture clspric prccd kapanis kapanisfiyati 收盘 收盘价 今收盘 收盤 收盤價 收市 收市價 終値 종가
    """,
    Role.SETTLEMENT: "settle settlement settleprice settlementprice uzlasmafiyati 结算价 今结算 結算價 清算値 정산가",
    Role.LAST: """
        pxlast lastprice lastpric ltp lasttradedprice zuletzt letzter dernier ultimo laatste ostatnio senaste
        simdi sonfiyat 最新 最新价 最新價 现价 現在値 현재가
    """,
    Role.PRICE: """
        price prices tradeprice kurs preis cours prix precio prezzo preco koers prijs cena pris hinta цена fiyat
        dlyprc mthprc mnav unitnav dwjz valeurliquidative valorliquidativo cota vlquota rucknahmepreis anteilswert curs
        netassetvalue 价格 成交价 单位净值 價格 成交價 価格 株価 約定値 基準価額 가격 체결가 기준가격
    """,
    Role.VALUE: "last px value nav mid rate obsvalue wert valor valore waarde return returns ret prc son",
    Role.OPEN: """
        open openprice openingprice pxopen eroffnung eroffnungskurs erster ouverture ouv apertura abertura opening
        priceopen openp opnprc preabe
        otwarcie oppning откр открытие opnpric acilis acilisfiyati 开盘 开盘价 今开盘 開盤 開盤價 開市 始値 시가
    """,
    Role.HIGH: """
        high highprice pxhigh hoch tageshoch haut plushaut maximo maxima massimo hoog max najwyzszy hogst макс hghpric
        pricehigh hiprc premax highestprice enyuksekfiyat yuksek enyuksek 最高 最高价 最高價 高 高値 고가
    """,
    Role.LOW: """
        low lowprice pxlow tief tagestief bas plusbas minimo minima laag min najnizszy lagst мин lwpric
        pricelow loprc premin lowestprice endusukfiyat dusuk endusuk 最低 最低价 最低價 低 安値 저가
    """,
    Role.BID: "bid pxbid dlybid bidprice bestbid bidpx geld bidclose closebid alis 买入价 买价 買気配 매수호가",
    Role.ASK: """
        ask pxask dlyask askprice bestask askpx offer ofr brief askclose closeask satis 卖出价 卖价 売気配 매도호가
    """,
    Role.OTHER: """
        volume vol volumen wolumen umsatz size quantity qty change tickvol spread dividends stocksplits объем
        turnover openinterest openint oi variation var note notes comment comments totalvolume totalvolumes pxvolume
        sharesoutstanding curmktcap eqyshout peratio chgpct1d totval totcnt
        nombredeparts actifnet patrimonio patrimonioliquido participes cotistas fondsvolumen vlpatrimliq nrcotst
        ljjz jzzzl 每万份收益
        marketcap marketcaps amount trades vwap prevclose previousclose preclose year month weekday hacim hac fark
        成交量 成交额 成交金额 交易量 涨跌额 涨跌幅 振幅 换手率 前收盘 昨收 总市值 流通市值
        成交股數 成交金額 成交筆數 漲跌價差
        出来高 売買高 売買代金 前日比 変化率 거래량 거래대금 대비 전일비 등락률 변동 시가총액 상장주식수
    """,
}

_PREFIXES_BY_MONTH = {
    1: "jan ene gen sty янв tammi oca",
    2: "feb fev lut фев helmi sub",
    3: "mar mrt mrz мар maalis",
    4: "apr avr abr kwi апр huhti nis",
    5: "may mai mei mag maj мая маи touko",
    6: "jun juin giu cze июн kesa haz",
    7: "jul juil lug lip июл heina tem",
    8: "aug aou ago sie авг elo agu",
    9: "sep set wrz сен syys eyl",
    10: "oct okt ott out paz окт loka eki",
    11: "nov lis ноя marras kas",
    12: "dec dez dic des gru дек joulu ara",
}
_MONTH_BY_PREFIX = {prefix: month for month, prefixes in _PREFIXES_BY_MONTH.items() for prefix in prefixes.split()}
# The longest go first, so that the Finnish "marraskuu" is November, and not "mar".
_MONTH_PREFIXES = sorted(_MONTH_BY_PREFIX, key=len, reverse=True)
_TURKISH_WEEKDAYS = ("pazar", "pazartesi")  # which begin as the Polish for October does

_UNIT_IN_BRACKETS = re.compile(r"(?<=\w)\s*[(\[].*[)\]]")
_NUMBERING = re.compile(r"^\d{1,2}[a-z]?\. ")  # as in "4a. close"
_EXPLAINED = re.compile(r"(Adj Close|Close) ?(?:Adjusted close|Close) price adjusted")  # as copied from Yahoo's page
_DOTLESS_I = "\u0131"
_TICKER = re.compile(r"[^a-z]*[A-Z][^a-z]*|.*[0-9].*", re.ASCII)
MAX_HEADER_CHARACTERS = 200  # the rest of a header is not looked at


def normalised(text: object) -> str:
    """A header's letters and digits in lower case, without accents, numbering or a unit in brackets."""
    return _normalised(str(text)[:MAX_HEADER_CHARACTERS])


@lru_cache(maxsize=1 << 12)
def _normalised(text: str) -> str:
    narrow = unicodedata.normalize("NFKC", text)
    bare = _UNIT_IN_BRACKETS.sub("", _NUMBERING.sub("", narrow))
    decomposed = unicodedata.normalize("NFKD", bare.casefold())  # an accent becomes a character of its own
    return "".join(filter(str.isalnum, decomposed)).replace(_DOTLESS_I, "i")


_ROLE_BY_HEADER = {normalised(header): role for role, headers in _HEADERS_BY_ROLE.items() for header in headers.split()}


def role_of(cell: object) -> Role | None:
    """The role that a cell names. None for a number or an unknown word, such as a ticker."""
    if not isinstance(cell, str):
        return None
    explained = _EXPLAINED.match(cell)
    return _ROLE_BY_HEADER.get(normalised(explained[1] if explained else cell))


def looks_like_ticker(name: str) -> bool:
    """Whether a header is in Latin capitals or has a digit, as tickers and tenors do, and most words do not."""
    is_latin = name.isascii() or any(map(str.isdigit, name))
    return is_latin and bool(_TICKER.fullmatch(name[:MAX_HEADER_CHARACTERS]))


def month_of(word: str) -> int | None:
    """The month, from 1 to 12, that a word names in full or in short. None if it names none."""
    letters = normalised(word)
    if letters in _TURKISH_WEEKDAYS:
        return None
    for prefix in _MONTH_PREFIXES:
        if letters.startswith(prefix):
            return _MONTH_BY_PREFIX[prefix]
    return None
