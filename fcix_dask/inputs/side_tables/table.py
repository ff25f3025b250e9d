"""A side table as cells of text: what its columns are called, and which of them hold dates."""

import re
from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from fcix_dask.errors import InputError, did_you_mean, some
from fcix_dask.inputs.infer import vocabulary
from fcix_dask.inputs.infer.date_column import from_labels
from fcix_dask.inputs.infer.dates import BadCell, looks_like_date
from fcix_dask.inputs.infer.numbers import is_missing, looks_like_number
from fcix_dask.inputs.infer.tables import Table, is_value
from fcix_dask.inputs.names import loose_key
from fcix_dask.market_hours import DAY
from fcix_dask.messages import option
from fcix_dask.stamps import day_text

# So many rows show what a column holds.
HEAD_ROWS = 5000
# A number with decimals is no name, and need not be compared with any.
_FRACTION = re.compile(r"[-$\d,]*\.\d+%?")
# Headings of the columns that tell a stock from a bond, or from a foreign stock, of one ticker.
_LISTING_DETAILS = re.compile(
    "location|country|exchange|currency|class|type|category|standort|börse"
)
_DERIVATIVE = re.compile("puts?|calls?|opt(ions?)?|warrants?", re.I)


class LacksColumns(InputError):
    """A table lacks the columns of its role."""


class Priced:
    """The assets of the prices. A cell is `in` them if it may be the name of one.

    With `in_lists`, so is a list of names with commas between them.
    """

    def __init__(self, names: Iterable[str] = (), in_lists: bool = False) -> None:
        self.names, self._in_lists = dict.fromkeys(names), in_lists
        self._keys = set(map(loose_key, self.names)) - {""}

    def __contains__(self, cell: str) -> bool:
        if self._in_lists and "," in cell and cell not in self.names:
            return any(name.strip() in self for name in cell.split(","))
        if cell in self.names or _FRACTION.fullmatch(cell):
            return cell in self.names
        return loose_key(cell[:200]) in self._keys and not is_missing(cell)


def where(cells: pd.Series, test: Callable[[str], object]) -> pd.Series:
    """Which cells pass a test. Each distinct cell is tested once."""
    return cells.isin([cell for cell in cells.unique() if test(cell)])


class SideTable:
    """A table's `cells` by line and column. `names` has the column `key`, with '' for no name.

    `is_priced` says which rows name an asset of the prices, and `assets` has their `loose_key`s.
    `others` are the columns in use besides the key.
    Whoever reads it leaves `notes` and `warnings`, which are shown if this table is the one taken.
    """

    def __init__(self, name: str, table: Table, priced: Priced, counts_from_1904: bool) -> None:
        self.name, self.key, self.n_headers, self.priced = name, table.key, table.n_headers, priced
        self._counts_from_1904, self._subheadings = counts_from_1904, table.subheadings
        self.header = table.header or [""] * max(len(row) for _, row in table.rows)
        width = len(self.header)
        self._too_wide = {line: row for line, row in table.rows if any(row[width:])}
        self.header = self.header + [""] * (self.key + 1 - width)
        columns = range(len(self.header))
        rows = {line: row for line, row in table.rows if line not in self._too_wide}
        padded = [(row + [""] * len(columns))[: len(columns)] for row in rows.values()]
        self.cells = pd.DataFrame(padded, list(rows), columns, dtype=object)
        names, self._samples = self.cells[self.key], dict[int, list[str]]()
        self.is_priced = where(names, priced.__contains__)
        self.names = names.mask(where(names, is_missing) & ~self.is_priced, "")
        self.assets = set(map(loose_key, names[self.is_priced].unique()))
        self.others = [
            at for at in range(width) if at != self.key and (self.header[at] or self.filled(at))
        ]
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def filled(self, column: int) -> list[str]:
        """A sample of a column's cells, without those that stand for nothing."""
        if column not in self._samples:
            cells = self.cells[column].iloc[:HEAD_ROWS]
            self._samples[column] = cells[~where(cells, is_missing)].tolist()
        return self._samples[column]

    def column(self, spellings: tuple[str, ...]) -> int | None:
        return vocabulary.first_named(self.header, spellings)

    def _is_label(self, column: int) -> bool:
        """Whether a column is another name of the assets, or only numbers the rows."""
        heading = vocabulary.key(self.header[column])
        counts_rows = (
            not heading
            and column < self.key
            and self.filled(column)[:2] in (["0", "1"], ["1", "2"])
        )
        return counts_rows or heading in vocabulary.ASSETS

    def heading(self, column: int) -> str:
        """A column as messages name it."""
        return repr(self.header[column]) if self.header[column] else f"number {column + 1}"

    def chosen(self, name: str) -> int:
        """The column of a FILE:COLUMN, by its name or its number."""
        if (column := vocabulary.chosen_column(self.header, name)) is None:
            raise LacksColumns(
                f"{self.name} has no column {name!r}. Its columns are {some(self.header, 20)}."
                + did_you_mean(name, self.header)
            )
        return column

    def lacks(self, called: str, advice: str = "") -> LacksColumns:
        return LacksColumns(
            f"{self.name} needs a header with the columns {called}, and rows below it. Its columns "
            f"are {some(map(self.heading, range(len(self.header))), 20)}.{advice}"
        )

    @property
    def has_false_key(self) -> bool:
        """Whether the assets matched by chance, as countries such as DE and IT match tickers.

        Their column then repeats itself far more than the one whose heading names assets. What
        underlies an option is not the asset either.
        """
        named = self.column(vocabulary.ASSETS)
        if named is None or vocabulary.key(self.header[self.key]) in vocabulary.ASSETS:
            return False
        if "underlying" in vocabulary.key(self.header[self.key]):
            return True
        own, other = (self.filled(column) for column in (self.key, named))
        return 4 * len(set(own)) * len(other) < len(set(other)) * len(own)

    def descriptions(self) -> pd.Series:
        """The most varied column of text besides the assets', or else empty cells."""
        variety = {
            at: sum(not is_value(cell) for cell in set(self.filled(at)[:200])) for at in self.others
        }
        best = max(variety, key=variety.__getitem__, default=None)
        return self.cells[best] if best is not None and variety[best] else self.names.str[:0]

    def subheadings(self) -> pd.Series:
        """For each row, the text of the last row above it that has only one cell, or ''."""
        texts = pd.Series({line: "".join(row) for line, row in self._subheadings}, dtype=object)
        return texts.sort_index().reindex(self.cells.index, method="ffill").fillna("")

    def set_aside_namesakes(self, dates_at: int | None) -> None:
        """Rename the rows of other securities that have the ticker of an asset with prices.

        Those are options, and rows that describe a ticker in another way and are listed less like
        most of the table: Merck of Germany as MRK in an American fund, or a Treasury bond as T.
        """
        details = [at for at in self.others if _LISTING_DETAILS.search(self.header[at].lower())]
        details += [at for at in self.others if vocabulary.key(self.header[at]) == "putcall"]
        if not (details and self.assets):
            return
        cells, described = self.cells[self.is_priced], self.descriptions()[self.is_priced]
        holding = [cells[at] for at in (self.key, dates_at) if at is not None]
        likeness = cells[details].apply(lambda own: own.map(own.value_counts())).sum(axis=1)
        likeliest = likeness.groupby(holding).transform("idxmax")
        is_other = (described != described[likeliest].to_numpy()) & (
            likeness < likeness[likeliest].to_numpy()
        )
        for at in details:
            is_other |= where(cells[at], _DERIVATIVE.fullmatch)
        if len(lines := is_other.index[is_other]):
            self.names[lines] = self.names[lines] + " (" + described[lines] + ")"
            self.is_priced[lines] = False
            self.warnings.append(
                f"In {self.name}, these were taken for other securities than those that have "
                f"prices under their tickers: {some(self.names[lines].unique(), 8)}."
            )

    def check_widths(self) -> None:
        """Raise if a row of an asset has more cells than the header. Prose may have any number."""
        for line, row in self._too_wide.items():
            if not self.assets or any(cell in self.priced for cell in row):
                raise InputError(
                    f"{self.name}, line {line}: the row does not fit, as it has more cells than "
                    "the header. Quote any text or number that holds the delimiter."
                )

    def holds_dates(self, column: int, date_format: str | None) -> bool:
        """Whether most of the rows that name an asset have a date in this column."""
        cells = self.cells[column][self.names != ""].iloc[:HEAD_ROWS]
        return bool(where(cells, lambda cell: looks_like_date(cell, date_format)).mean() > 0.5)

    def as_of_columns(self) -> list[int]:
        """The columns whose headings say that they date the table, the likeliest first."""
        keys = {at: vocabulary.key(self.header[at]) for at in self.others}
        plain = [at for name in vocabulary.DATES for at in keys if keys[at] == name]
        return list(
            dict.fromkeys([*(at for at in keys if vocabulary.AS_OF.fullmatch(keys[at])), *plain])
        )

    def as_of_column(self, date_format: str | None) -> int | None:
        """The first of those columns that does hold dates."""
        return next((at for at in self.as_of_columns() if self.holds_dates(at, date_format)), None)

    def date_columns(self) -> list[int]:
        """The columns with a date in them, but for those whose dates describe a holding."""
        return [
            at
            for at in self.others
            if not re.search(vocabulary.HOLDINGS_OWN_DATES, vocabulary.key(self.header[at]))
            and any(
                not looks_like_number(cell) and looks_like_date(cell)
                for cell in set(self.filled(at)[:500])
            )
        ]

    def detail_columns(self) -> list[int]:
        """The columns that hold neither dates, nor the assets' other names, nor row numbers."""
        dates = {*self.as_of_columns(), *self.date_columns()}
        return [at for at in self.others if at not in dates and not self._is_label(at)]

    def days(self, cells: pd.Series, date_format: str | None, keep_time: bool = False) -> pd.Series:
        """Some cells as ISO days."""
        labels = cells.drop_duplicates()
        column = pa.array(labels, pa.string())
        try:
            try:
                clocks = from_labels(column, date_format, self._counts_from_1904)
            except BadCell:
                # --date-format may be meant for the prices alone.
                clocks = from_labels(column, None, self._counts_from_1904)
        except BadCell as bad:
            line, cell = labels.index[bad.position], labels.iloc[bad.position]
            raise InputError(f"{self.name}, line {line}: {cell!r} {bad.cause}.") from None
        first, *others = (clock.local for clock in clocks.values())
        if any((other != first).any() for other in others):
            raise InputError(
                f"{self.name}: its dates can be read day-first or month-first. Say which, as in "
                f"{option('date_format', 'month-first')}, or write them as YYYY-MM-DD."
            )
        stamps = first if keep_time else first - first % DAY
        return cells.map(dict(zip(labels, map(day_text, stamps.view("M8[ns]")), strict=True)))


def are_snapshots(dates: pd.Series, names: pd.Series) -> bool:
    """Whether the rows list much the same assets on each date, or are all of one date."""
    is_listed = (dates != "") & (names != "")
    lists = [set(own) for _, own in names[is_listed].groupby(dates[is_listed], sort=False)]
    sizes, n_kept = list(map(len, lists)), sum(len(one & other) for one, other in pairwise(lists))
    return len(lists) < 2 or bool(np.median(sizes) >= 2 and 4 * n_kept >= sum(sizes[1:]))
