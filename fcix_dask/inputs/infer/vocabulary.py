"""What vendors call their columns. To teach the reader a new name, add it here."""

import re
from functools import lru_cache
from typing import NamedTuple

from fcix_dask.inputs.infer.kinds import ValueKind

# Each tuple is in order of preference.
DATES = (
    "date", "dlycaldt", "mthcaldt", "caldt", "datadate", "datetime", "timestamp", "dates",
    "tradedate", "tradingdate", "pricedate", "observationdate", "yyyymmdd", "datum", "fecha",
    "data", "day", "time", "dt", "month", "period",
)  # fmt: skip
ASSETS = (
    "permno", "gvkey", "ticker", "symbol", "asset", "tic", "ric", "isin", "sedol", "cusip",
    "secid", "security", "instrument", "stock", "code", "id", "name", "company", "variable",
)  # fmt: skip
PRICE_FACTORS = ("cfacpr", "dlycumfacpr", "mthcumfacpr", "ajexdi")
CRSP_PRICES = ("prc", "dlyprc", "mthprc")
CRSP_RETURNS = ("ret", "dlyret", "mthret")


class Meaning(NamedTuple):
    label: str
    kind: ValueKind
    names: tuple[str, ...]


MEANINGS = (
    Meaning("total return", ValueKind.RETURNS, (*CRSP_RETURNS, "totalreturn", "totret")),
    Meaning("total return", ValueKind.PERCENT, ("daytodaytotreturngrossdvds",)),
    Meaning(
        "adjusted close",
        ValueKind.PRICES,
        (
            "adjclose", "adjustedclose", "closeadj", "closeadjusted", "adjusted", "adjprice",
            "adjustedprice", "adjustedclosingprice", "totalreturnindex", "totreturnindexgrossdvds",
        ),
    ),
    Meaning(
        "close",
        ValueKind.PRICES,
        (
            "close", "closelast", "closeprice", "closingprice", "priceclose", "pxlast",
            "lastprice", *CRSP_PRICES, "prccd", "price", "last", "schlusskurs", "value",
        ),
    ),
    Meaning("return", ValueKind.RETURNS, ("return", "returns", "dailyreturn", "retx", "dlyretx")),
    Meaning("log return", ValueKind.LOG_RETURNS, ("logreturn", "logreturns", "logret")),
)  # fmt: skip
_VALUES = {
    name: (rank, place, meaning)
    for rank, meaning in enumerate(MEANINGS)
    for place, name in enumerate(meaning.names)
}
_OTHER_FIELDS = frozenset({
    "open", "high", "low", "volume", "vol", "change", "dividends", "stocksplits", "capitalgains",
    "openint", "per", "time", "adjopen", "adjhigh", "adjlow", "adjvolume", "pxopen", "pxhigh",
    "pxlow", "pxvolume", "openprice", "highprice", "lowprice", "vwap", "shrout", "repaired",
    *PRICE_FACTORS,
})  # fmt: skip


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its letter case, spaces, punctuation and bracketed unit."""
    return re.sub(r"\([^)]*\)\s*$|[\W_]", "", name.lower())


def meaning(name: str) -> Meaning | None:
    return _VALUES[key(name)][2] if key(name) in _VALUES else None


def preference(name: str) -> tuple[int, int]:
    return _VALUES[key(name)][:2]


def is_field(name: str) -> bool:
    return key(name) in _VALUES or key(name) in _OTHER_FIELDS


def could_be_ticker(name: str) -> bool:
    """RET, PRC, LOW and OPEN have all been tickers; CLOSE has not."""
    return len(key(name)) <= 4


def is_ticker_like(name: str) -> bool:
    """Short and in capitals: LOW, but neither Low nor CLOSE."""
    return could_be_ticker(name) and name.isupper()


def first_named(names: list[str], wanted: tuple[str, ...]) -> int | None:
    keys = [key(name) for name in names]
    return next((keys.index(name) for name in wanted if name in keys), None)


def split_ticker(name: str) -> tuple[str, str] | None:
    """('AAPL', 'Close') from AAPL.Close, Close_AAPL or "('Close', 'AAPL')"."""
    if pair := re.fullmatch(r"\('(.*)', '(.*)'\)", name):
        splits = [(pair[1], pair[2])]
    else:
        splits = [(name[: gap.start()], name[gap.end() :]) for gap in re.finditer(r"[ ._]+", name)]
    options = [(a, b) for left, right in splits for a, b in ((left, right), (right, left))]
    fitting = [(ticker, field) for ticker, field in options if ticker and is_field(field)]
    return max(fitting, key=lambda option: len(option[1]), default=None)
