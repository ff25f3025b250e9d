"""A table with a row for each holding: which column sizes them, and whether it has dates."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from fcix_dask.errors import InputError, some
from fcix_dask.inputs.infer import numbers, vocabulary
from fcix_dask.inputs.infer.bars import as_figures
from fcix_dask.inputs.infer.dates import BadCell
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.infer.numbers import is_missing, looks_like_number
from fcix_dask.inputs.infer.vocabulary import Measure
from fcix_dask.inputs.side_tables.table import (
    HEAD_ROWS,
    LacksColumns,
    SideTable,
    are_snapshots,
    where,
)
from fcix_dask.inputs.side_tables.weights import NO_VALUE, UNDATED, Weights, names_cash
from fcix_dask.messages import option

_TOTAL = re.compile(r"(\w+ )?(sub-?)?totals?( \w+)?:?|(?-i:Sum)|summ[ae]|gesamt\w*", re.I)
_NAMES_A_CURRENCY = re.compile(r"[$€£]|\b(?!VAL)[A-Z]{3}\W*$|(?i:base)")
_PRICES = (
    "price", "lastprice", "closeprice", "closingprice", "marketprice", "mktprice", "markprice",
    "currentprice", "shareprice", "unitprice", "close", "last", "pxlast", "ltp", "kurs",
)  # fmt: skip
# Under a heading that names the side, a letter is enough. Elsewhere it takes the word, but not
# under a heading such as Term, where short is of time.
_SIDE, _SHORT_SIDE = re.compile("side|longshort|^ls$|direction|buysell"), "(?i)ss?|sell|-1"
_TERM = re.compile("term|period|horizon|maturity|duration|tax|gain")
_SHORT = re.compile(
    r"(sell |(\w+ )?sold )?shorts?( (positions?|sales?|stocks?|equit(y|ies)|holdings))?:?", re.I
)
_TRADE = re.compile("buy|sell|bought|sold|bot|sld", re.I)
_NAME_THE_COLUMN = f" Name the column of values or weights as {option('weights', 'FILE:COLUMN')}."


def size_column(table: SideTable, name: str | None) -> int:
    """The column of the holdings' sizes: the one that the user has named, or else the best."""
    numeric = [at for at in table.others if any(map(looks_like_number, table.filled(at)))]
    measures = {at: vocabulary.measure(table.header[at]) for at in numeric}
    values = [at for at in numeric if measures[at] == Measure.VALUE]
    if values and not name and _has_several_currencies(table, values):
        if Measure.WEIGHT not in measures.values():
            raise InputError(
                f"{table.name} has holdings in several currencies. Add a column of their values in "
                f"one, unless it has one already.{_NAME_THE_COLUMN}"
            )
        measures = {
            at: kind if kind == Measure.WEIGHT else Measure.UNKNOWN for at, kind in measures.items()
        }
    best = min(measures.values(), default=Measure.UNKNOWN)
    fitting = [at for at in numeric if measures[at] == best != Measure.UNKNOWN]
    if name:
        fitting = [table.chosen(name)]
    elif numeric and best >= Measure.QUANTITY:
        unknown = [at for at in numeric if measures[at] == Measure.UNKNOWN]
        fitting = _unnamed_sizes(table, unknown) or fitting
    elif (usual := table.column(vocabulary.WEIGHTS)) in fitting:
        fitting = [usual]
    if not fitting or table.cells.empty:
        raise table.lacks("asset and weight", _NAME_THE_COLUMN)
    if measures.get(fitting[0]) == Measure.QUANTITY:
        _check_quantities(table)
    if len({tuple(table.filled(at)) for at in fitting}) > 1:
        listed = some(map(table.heading, fitting), 12)
        raise InputError(
            f"{table.name} has several columns that may be meant: {listed}.{_NAME_THE_COLUMN}"
        )
    return fitting[0]


def has_only_quantities(table: SideTable) -> bool:
    """Whether the table's headings name quantities, and no better measure of its holdings."""
    measures = (vocabulary.measure(table.header[at]) for at in table.others)
    return min(measures, default=Measure.UNKNOWN) == Measure.QUANTITY


def _check_quantities(table: SideTable) -> None:
    """Raise if a table's quantities are those of trades, or would be valued in unlike money."""
    for at in table.others:
        if (cells := table.filled(at)) and 2 * sum(map(bool, map(_TRADE.fullmatch, cells))) > len(
            cells
        ):
            raise LacksColumns(
                f"{table.name} lists trades, as its column {table.heading(at)} shows. Give the "
                "positions that they led to."
            )
    price_at = table.column(_PRICES)
    if _has_several_currencies(table, [] if price_at is None else [price_at]):
        raise InputError(
            f"{table.name} has holdings in several currencies. Add a column of their values in one."
        )


def _has_several_currencies(table: SideTable, values: list[int]) -> bool:
    """Whether the holdings, or these columns of their values, may be in their own currencies."""
    held = table.cells[table.is_priced].iloc[:HEAD_ROWS]
    named = table.column(("currency", "ccy", "currencyprimary", "wahrung"))
    if any(_NAMES_A_CURRENCY.search(table.header[at]) for at in values):
        return False
    signs = set(re.findall("[$€£¥₹₩]", "".join(held[values[0]]) if values else ""))
    return len(signs) > 1 or (named is not None and not signs and held[named].nunique() > 1)


def _unnamed_sizes(table: SideTable, columns: list[int]) -> list[int]:
    """Those of the columns that may be weights: one alone, or any that add up to a whole."""
    others = table.detail_columns()
    columns = [at for at in columns if at in others and not vocabulary.is_field(table.header[at])]
    cells = table.cells[columns].map(lambda cell: cell.rstrip("% ")).to_numpy()
    sums = np.nansum(as_figures(list(cells), range(len(columns))), axis=0)
    return [
        at
        for at, total in zip(columns, sums, strict=True)
        if len(others) == 1 or np.isclose(total, [1, 100], rtol=0.005).any()
    ]


def snapshot_column(table: SideTable, date_format: str | None) -> int | None:
    """The column that dates the table, if its heading and its cells both say so."""
    headed, has_repeats = table.as_of_columns(), table.names[table.is_priced].duplicated().any()
    for column in dict.fromkeys([*headed, *table.date_columns()]):
        heading = table.header[column]
        # Beside only assets and sizes, a date can have no other meaning.
        is_listed = len(table.others) == 2 or are_snapshots(table.cells[column], table.names)
        if not table.holds_dates(column, date_format):
            is_filled = 2 * len(table.filled(column)) > len(table.filled(table.key))
            is_meant = vocabulary.key(heading) == "date" or (has_repeats and is_listed)
            if column in headed and is_filled and is_meant:
                raise InputError(
                    f"{table.name} has a column {heading!r}, but no date in it that we know. Write "
                    "the dates as YYYY-MM-DD, or delete the column to use the weights on all dates."
                )
        elif (column in headed or not heading) and is_listed:
            return column
        elif has_repeats and is_listed and len(set(table.filled(column))) > 1:
            raise InputError(
                f"{table.name} lists its assets again for each {heading!r}. If those are the dates "
                "of snapshots, head the column 'date'. If they are of lots, delete it."
            )
    return None


def parse_holdings(table: SideTable, column: str | None, date_format: str | None) -> pd.DataFrame:
    """The signed size of each holding on each ISO day, or on the day '', with its first place.

    Lots are added up. A holding without a ticker, such as cash, goes by its description.
    Quantities become values if the table has their prices, and otherwise each `is_quantity`.
    """
    sizes_at, dates_at = size_column(table, column), snapshot_column(table, date_format)
    table.set_aside_namesakes(dates_at)
    measure = vocabulary.measure(table.header[sizes_at])
    names = _names(table)
    is_cash = where(names, names_cash) & ~table.is_priced
    rows = pd.DataFrame({"date": "", "asset": names, "size": _sizes(table, sizes_at, is_cash)})
    _warn_of_empty_sizes(table, table.cells[sizes_at][rows["size"].isna()], sizes_at)
    is_total = _are_labelled_totals(table)
    if not (is_cash & ~is_total & rows["size"].notna()).any():
        is_total &= ~is_cash  # A row such as Total Cash is then the only one to list it.
    rows = rows[rows["size"].notna() & ~is_total]
    if dates_at is not None:
        dates = table.cells[dates_at][rows.index]
        dates = dates[(dates != "") | (table.names[rows.index] != "")]
        rows = rows.loc[dates.index].assign(date=table.days(dates, date_format))
    taken_as = {Measure.WEIGHT: "weights", Measure.QUANTITY: "quantities"}.get(measure, "values")
    if measure == Measure.QUANTITY and (price_at := _price_column(table, rows)) is not None:
        rows, taken_as = _valued(table, rows, price_at), f"quantities at {table.heading(price_at)}"
    rows = rows[~_are_sums(rows, table.names[rows.index] == "")]
    if rows.empty:
        raise table.lacks("asset and weight", _NAME_THE_COLUMN)
    if measure == Measure.CAPITALISATION:
        rows = rows.drop_duplicates()  # CRSP repeats a firm's row for each of its distributions.
    rows = rows.replace({"asset": {"": "(no ticker)"}}).reset_index(names="line")

    when = "" if dates_at is None else f" on the dates in {table.heading(dates_at)}"
    of_assets = f" for the assets in {table.heading(table.key)}," * (len(table.others) > 1)
    table.notes.append(
        f"Took the column {table.heading(sizes_at)} from {table.name},{of_assets} as "
        f"{taken_as}{when}."
    )
    if len(added := rows["asset"][rows.duplicated(["date", "asset"])].unique()):
        if measure == Measure.WEIGHT and table.n_headers > 1:
            raise InputError(
                f"{table.name} has several tables of weights with {some(added)} in them. Keep one, "
                "or give market values, which add up."
            )
        table.notes.append(f"Added up the rows of {some(added)}, as lots of one holding.")
    lots = rows.groupby(["date", "asset"], sort=False, as_index=False)
    holdings = lots.agg({"size": "sum", "line": "first"})
    return holdings.assign(file=table.name, is_quantity=taken_as == "quantities")


def _price_column(table: SideTable, rows: pd.DataFrame) -> int | None:
    """The column with the market's price of every asset. What was paid differs between lots."""
    if (column := table.column(_PRICES)) is None:
        return None
    priced = rows[table.is_priced[rows.index]]
    prices = _numbers(table, column, is_relative=False)[priced.index]
    n_prices = prices.groupby([priced["date"], priced["asset"]]).nunique()
    return column if (prices > 0).all() and (n_prices == 1).all() else None


def _valued(table: SideTable, rows: pd.DataFrame, price_at: int) -> pd.DataFrame:
    """The rows with values for their quantities. The quantity of cash is its amount."""
    prices = _numbers(table, price_at, is_relative=False)[rows.index]
    is_cash = where(rows["asset"], names_cash) & ~table.is_priced[rows.index]
    prices = prices.mask(is_cash & ~(prices > 0), 1)
    names = rows["asset"].mask(prices.isna(), rows["asset"] + NO_VALUE)
    return rows.assign(asset=names, size=rows["size"] * prices.fillna(0))


def _names(table: SideTable) -> pd.Series:
    """Each row's ticker, or else its description, or ''. Cash under another name gets '(cash)'."""
    labels = table.descriptions()[table.names == ""]
    labels = labels[~where(labels, is_missing)]
    names = (labels + " (no ticker)").combine_first(table.names)
    others = table.cells[~table.is_priced & (names != "") & ~where(names, names_cash)]
    for at in table.others if len(others) and table.assets else ():
        is_cash = where(others[at], names_cash)
        # Brokers also call an account without margin Cash, in every row.
        if is_cash.any() and not any(map(names_cash, table.cells[at][table.is_priced].unique())):
            names[others.index[is_cash]] += " (cash)"
            others = others[~is_cash]
    return names


def _sizes(table: SideTable, column: int, is_cash: pd.Series) -> pd.Series:
    """The column's numbers. Some brokers show a short position only in words or quantities."""
    is_quantity = vocabulary.measure(table.header[column]) == Measure.QUANTITY
    sizes = _numbers(table, column, is_relative=not is_quantity)
    is_short = where(table.subheadings(), _SHORT.fullmatch) & ~is_cash
    for at in table.others:
        heading, cells = vocabulary.key(table.header[at]), table.cells[at]
        if vocabulary.measure(table.header[at]) == Measure.QUANTITY:
            is_short |= cells.str.match(r"[-(][\d.,]*[1-9]")
        elif _SIDE.search(heading):
            is_short |= cells.str.fullmatch(_SHORT_SIDE) | where(cells, _SHORT.fullmatch)
        elif at != column and not _TERM.search(heading):
            is_short |= where(cells, _SHORT.fullmatch)
    return sizes.mask(is_short, -sizes.abs())


def _numbers(table: SideTable, column: int, is_relative: bool) -> pd.Series:
    """The column's numbers. In a row that has no prices, any other text counts as no number.

    The unit of a column that `is_relative` does not matter.
    """
    cells = table.cells[column]
    unpriced = cells[~table.is_priced] if table.assets else cells[:0]
    words = unpriced.index[~where(unpriced, looks_like_number)]
    # Funds write <0.01% for a small holding.
    cells = cells.mask(cells.index.isin(words) | cells.str.startswith("<"), "")
    mark = numbers.evident_mark(table.cells.iloc[:200].to_numpy().ravel())
    try:
        found = numbers.from_text(
            pa.array(cells, pa.string()), None, mark or "point", ValueKind.WEIGHTS, False
        )
    except BadCell as bad:
        line, cause = cells.index[bad.position], bad.cause.partition(", or pass")[0]
        raise InputError(f"{table.name}, line {line}: {cells[line]!r} {cause}.") from None
    # If every number has the mark, only their unit is in doubt.
    if len(found.marks) > 1 and not ((found.all_have_mark and is_relative) or mark):
        raise InputError(
            f"{table.name}, line {(cells == found.example).idxmax()}: the mark in "
            f"{found.example!r} may be a decimal one or part thousands. Write the numbers without "
            "marks for thousands, and give one more decimal."
        )
    return pd.Series(found.values, cells.index)


def _warn_of_empty_sizes(table: SideTable, cells: pd.Series, column: int) -> None:
    if lost := [
        f"{table.names[line]} (line {line}, {repr(cell) if cell else 'empty'})"
        for line, cell in cells.items()
        if table.is_priced[line]
        or (vocabulary.is_code(table.names[line]) and (cell or names_cash(table.names[line])))
    ]:
        table.warnings.append(
            f"{table.name} has no number under {table.heading(column)} for {some(lost, 8)}. Each "
            "such row is left out. If it is a holding, fill in its cell."
        )


def _are_labelled_totals(table: SideTable) -> pd.Series:
    """Which rows have a label such as Total for a ticker, or else no ticker and such a label."""
    nameless = table.cells[table.names == ""].map(lambda cell: bool(_TOTAL.fullmatch(cell)))
    is_labelled = table.names.index.isin(nameless.index[nameless.any(axis=1)])
    return is_labelled | (where(table.names, _TOTAL.fullmatch) & ~table.is_priced)


def _are_sums(rows: pd.DataFrame, lacks_ticker: pd.Series) -> pd.Series:
    """Which rows without a ticker add up those above or below them, or the whole of their date."""
    sizes = rows["size"].mask(lacks_ticker, 0)
    # A row without a ticker closes the run above it, and opens the run below it.
    runs = [lacks_ticker[::-1].cumsum()[::-1], lacks_ticker.cumsum(), rows["date"]]
    sums = [sizes.groupby(run).transform("sum") for run in runs]
    is_sum = np.isclose(sums, rows["size"], rtol=[[1e-4], [1e-4], [1e-2]]).any(axis=0)
    # Cash can be half of a book, so a mere hint of it keeps a row.
    has_hint = where(rows["asset"], lambda name: re.search("cash|money|liquid", name.lower()))
    return lacks_ticker & is_sum & ~(has_hint | where(rows["asset"], names_cash))


def as_weights(files: Sequence[pd.DataFrame]) -> Weights:
    """The holdings of all files as snapshots.

    Files may repeat a snapshot, but never add to one another's holdings.
    """
    rows = pd.concat(files, ignore_index=True)
    is_dated = rows["date"] != ""
    rows = rows[~(is_dated & rows.duplicated(["date", "asset", "size"]))]
    if is_dated.nunique() > 1:
        raise InputError(
            f"{rows['file'][is_dated].iloc[0]} has dates of snapshots, but "
            f"{rows['file'][~is_dated].iloc[0]} has none. Give both a column of dates, or neither."
        )
    if (is_quantity := rows["is_quantity"]).nunique() > 1:
        raise InputError(
            f"{rows['file'][is_quantity].iloc[0]} has only quantities, but "
            f"{rows['file'][~is_quantity].iloc[0]} has values. Give both a column of values."
        )
    for _, twice in rows[rows.duplicated(["date", "asset"], keep=False)].groupby(["date", "asset"]):
        first, second, *_ = (f"{row.file}, line {row.line}" for row in twice.itertuples())
        raise InputError(
            f"{second}: {twice['asset'].iloc[0]} has a second weight; see {first}. If the files "
            "are of one portfolio, join them in one, whose rows add up. If they are of different "
            "dates, give each a column of dates."
        )
    table = rows.pivot(index="date", columns="asset", values="size")
    table = table if is_dated.any() else table.reindex(index=[""], columns=rows["asset"])
    times = np.array([np.datetime64(day, "ns") if day else UNDATED for day in table.index])
    weights = Weights.in_memory(times, list(table), table.to_numpy(float))
    return replace(weights, are_quantities=bool(is_quantity.any()))
