"""The numbers of a piece of a table: parsed, adjusted, and rid of vendors' codes."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.errors import InputError
from fcix_dask.inputs.infer import numbers
from fcix_dask.inputs.infer.dates import BadCell
from fcix_dask.inputs.infer.evening_bars import EveningBars
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.infer.layout import ColumnGroup
from fcix_dask.inputs.reader.parse_counts import Oddity
from fcix_dask.inputs.reader.pieces import Piece
from fcix_dask.messages import option
from fcix_dask.settings import ReadOptions

_CRSP_MISSING = (-44, -55, -66, -77, -88, -99)
_FRENCH_MISSING = (-99.99, -999)

_ERRORS = Oddity("Took a spreadsheet's error, such as #DIV/0!, for a missing value in {}.", "cell")
_SHORT = Oddity("Read {} with too few fields, as only the last, unused ones seem to be lacking.")
_DELISTED = Oddity("Read a delisting return in {}.", warns=False)
_UNKNOWN_DELISTING = Oddity(
    "The delisting return is a code for 'unknown' in {}, so any loss on delisting is left out. To "
    "count it, put an estimate in place of the code."
)
_WORTHLESS = Oddity(
    "The delisting return is -1 in {}. The index compares ratios and cannot use a total loss. To "
    "count it, put a number such as -0.9 in its place."
)


@dataclass(frozen=True)
class Fragment:
    """Rows of numbers: one column for each asset (wide), or one column and `asset_of_row`."""

    times: Times
    assets: list[str]
    time_of_row: Ints
    asset_of_row: Ints | None
    values: Floats


# The options that a piece may not be able to tell by itself.
Question = Literal["date_format", "decimal"]
# An asset, and whether this factor of its closes divides them or multiplies them.
AssetFactor = tuple[str, bool]


@dataclass(frozen=True)
class Answers:
    """What all the pieces together have shown. A first reading has none of it.

    `next_day` are the assets whose bars with an evening stamp are of the day after it.
    `needs_factor` are those that lack a factor on some rows here, and have it on other rows.
    """

    date_format: str | None = None
    decimal: str | None = None
    intraday: bool = False
    next_day: frozenset[str] = frozenset()
    needs_factor: frozenset[AssetFactor] = frozenset()


@dataclass
class ParsedPiece:
    """What a piece held.

    For each question, `fits` lists the answers that suit this piece; the first was used.
    `intraday` says how its times of day were taken, and is None if it has none.
    `is_in_utc` says that its stamps had a time zone.
    `lacks_some_marks` says that numbers such as 987 stand among those such as 1,234.
    """

    fragments: list[Fragment] = field(default_factory=list)
    fits: dict[Question, list[str]] = field(default_factory=dict)
    ambiguous_cells: dict[Question, str] = field(default_factory=dict)
    intraday: bool | None = None
    is_in_utc: bool = False
    evening_bars: dict[str, EveningBars] = field(default_factory=dict)
    lacks_some_marks: bool = False
    with_factor: set[AssetFactor] = field(default_factory=set)
    without_factor: set[AssetFactor] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)
    parse_counts: Counter[Oddity] = field(default_factory=Counter)
    assets: list[str] = field(default_factory=list)
    ends: dict[np.datetime64, float] = field(default_factory=dict)

    def without_numbers(self) -> Self:
        """The reading for the driver: its `assets`, and if it has one, the `ends` of its values."""
        assets = [asset for each in self.fragments for asset in each.assets]
        ends = {}
        for each in self.fragments if len(assets) == 1 else ():
            if len(rows := np.flatnonzero(each.time_of_row >= 0)):
                places = each.time_of_row[rows]
                for row in rows[[places.argmin(), places.argmax()]]:
                    ends[each.times[each.time_of_row[row]]] = float(each.values[row, 0])
        return replace(self, fragments=[], assets=assets, ends=ends)

    def agrees_with(self, answers: Answers) -> bool:
        """Whether a first reading did as these answers say, so that it needs no second."""
        used = {question: fitting[0] for question, fitting in self.fits.items()}
        return (
            all(getattr(answers, question) == answer for question, answer in used.items())
            and self.intraday in (None, answers.intraday)
            and not (answers.next_day or answers.needs_factor)
        )


class ValueReader:
    """Reads the columns of numbers, and names the place of a cell at fault."""

    def __init__(self, piece: Piece, options: ReadOptions, answers: Answers) -> None:
        self.piece, self.options, self.answers = piece, options, answers
        self.table, self.layout = piece.table, piece.table.layout
        self.mark = answers.decimal or self.table.marks.certain
        self.columns = piece.columns(self.mark, options.date_format)
        self.reading = ParsedPiece(warnings=self.columns.warnings)
        self._count(_SHORT, self.columns.n_short)

    def _fault(self, row: int, column: int, cause: str) -> InputError:
        cell = self.columns.cells[column][row].as_py()
        shown = repr(str(cell).strip()[:40]) if cell not in (None, "") else "an empty cell"
        heading = self.layout.headings[column]
        where = f"column {column + 1}" + (f" ({heading[:40]})" if heading else "")
        return InputError(f"{self.piece.place(self._row_number(row))}, {where}: {shown} {cause}.")

    def _row_number(self, row: int) -> int:
        """Rows of bare delimiters reach us from the quick parse, but `place` skips them."""
        if not self.columns.mark_used:
            return row
        blank = np.ones(row, dtype=bool)
        for column in self.columns.cells.values():
            head = column[:row]
            empty = pc.equal(head, "") if pa.types.is_string(head.type) else head.is_null()
            blank &= empty.to_numpy()
        return row - int(blank.sum())

    def _vote(self, question: Question, fitting: list[str], doubt: str = "") -> None:
        earlier = self.reading.fits.get(question, fitting)
        self.reading.fits[question] = [each for each in earlier if each in fitting] or earlier
        cells = self.reading.ambiguous_cells
        cells[question] = cells.get(question) or doubt

    def _numbers(self, columns: tuple[int, ...]) -> Floats:
        cells = self.columns.cells
        n_rows = len(cells[columns[0]])
        out = np.empty((len(columns), n_rows))
        text = []
        for place, column in enumerate(columns):
            kind = cells[column].type
            if pa.types.is_temporal(kind) or pa.types.is_boolean(kind):
                raise self._fault(0, column, f"is not a number. Mend it{self._remedy()}")
            if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_null(kind):
                out[place] = cells[column].cast(pa.float64(), safe=False).to_numpy()
            elif pa.types.is_decimal(kind):
                # Arrow's direct cast can miss the nearest float.
                out[place] = cells[column].cast(pa.string()).cast(pa.float64()).to_numpy()
            else:
                text.append(place)
        if self.columns.mark_used and not self.mark:
            self._vote_on_parsed(out)
        if text:
            chunks = [c for at in text for c in cells[columns[at]].cast(pa.string()).chunks]
            joined = pa.concat_arrays(chunks)
            self._refuse_lone_percent([columns[at] for at in text], np.delete(out, text, axis=0))
            errors = pc.match_substring_regex(joined, numbers.SPREADSHEET_ERROR)
            self._count(_ERRORS, pc.sum(errors).as_py() or 0)
            likely = self.table.marks.likely or "point"
            try:
                found = numbers.from_text(
                    joined, self.mark, likely, self.layout.kind, self.layout.crsp, self._remedy()
                )
            except BadCell as bad:
                place, row = divmod(bad.position, n_rows)
                raise self._fault(row, columns[text[place]], bad.cause) from None
            out[text] = found.values.reshape(len(text), n_rows)
            if found.marks:
                self._vote("decimal", list(found.marks), found.example)
                self.reading.lacks_some_marks |= not found.all_have_mark
        return out.T

    def _vote_on_parsed(self, columns: Floats) -> None:
        """Arrow has read these numbers with a point, which in 1.005 may mark thousands."""
        if not (has_fraction := columns % 1 > 0).any():
            return
        if not numbers.may_be_thousands(columns):
            self._vote("decimal", ["point"])
            return
        self._vote("decimal", ["point", "comma"], f"{columns[has_fraction][0]:.3f}")
        # The text is gone, but 985 beside 1.005 shows as a column with both sizes.
        has_hundreds = ((columns >= 200) & ~has_fraction).any(axis=1)
        has_large_fraction = ((columns >= 200) & has_fraction).any(axis=1)
        has_units = ((columns < 5) & has_fraction).any(axis=1)
        self.reading.lacks_some_marks |= bool(
            (has_hundreds & has_units & ~has_large_fraction).any()
        )

    def _count(self, oddity: Oddity, count: int | np.integer) -> None:
        if count:
            self.reading.parse_counts[oddity] += int(count)

    def _remedy(self) -> str:
        """Only a column that is an asset can be excluded."""
        if self.layout.taken or self.piece.parts[0].asset is not None:
            return f"; or name another column of values with {option('value_column')}"
        return f"; or, if the column holds no prices, name it in {option('exclude')}"

    def _refuse_lone_percent(self, columns: list[int], others: Floats) -> None:
        """Beside columns of plain numbers, percentages are no sign that the table holds returns."""
        if self.layout.kind != ValueKind.PRICES or np.isnan(others).all():
            return
        for column in columns:
            cells = self.columns.cells[column].cast(pa.string())
            if (row := pc.index(pc.ends_with(cells, "%"), True).as_py()) >= 0:
                raise self._fault(
                    row, column, f"is a percentage. Others are not: mend it{self._remedy()}"
                )

    def _values(self, part: ColumnGroup) -> Floats:
        values, adjustments = self._numbers(part.values), part.adjustments
        if self.layout.crsp and self.layout.kind == ValueKind.PRICES:
            # CRSP marks the midpoint of bid and ask with a minus sign.
            values = np.abs(values)
        elif self.layout.crsp or self.table.french:
            values[np.isin(values, _CRSP_MISSING if self.layout.crsp else _FRENCH_MISSING)] = np.nan
        if adjustments.delisting is not None:
            values = self._with_delisting(values, adjustments.delisting)
        return values

    def _times_factors(
        self, values: Floats, part: ColumnGroup, assets: list[str], asset_of_row: Ints | None
    ) -> Floats:
        """The closes as adjusted. A factor that is empty on all of an asset's rows is 1."""
        places = np.zeros(len(values), np.intp) if asset_of_row is None else asset_of_row
        is_priced = ~np.isnan(values[:, 0]) & (places >= 0)
        for column in part.adjustments.factors:
            factor, is_divisor = self._numbers((column,))[:, 0], column == part.adjustments.divisor
            keys, is_empty = [(asset, is_divisor) for asset in assets], np.isnan(factor)
            filled, empty = (np.unique(places[is_priced & each]) for each in (~is_empty, is_empty))
            self.reading.with_factor.update(keys[at] for at in filled)
            self.reading.without_factor.update(keys[at] for at in empty)
            needed = [at for at, key in enumerate(keys) if key in self.answers.needs_factor]
            factor[is_empty & ~np.isin(places, needed)] = 1
            factor[factor <= 0] = np.nan
            lacking = Oddity(
                f"Left out {{}} with a price but no positive {self.layout.headings[column]!r}. "
                "Fill it in."
            )
            self._count(lacking, (np.isnan(factor) & ~np.isnan(values[:, 0])).sum())
            with np.errstate(invalid="ignore", over="ignore"):
                values = values / factor[:, None] if is_divisor else values * factor[:, None]
        return values

    def _with_delisting(self, returns: Floats, column: int) -> Floats:
        """Compounded with the last return, or alone if there is none."""
        last = self._numbers((column,))
        is_code = np.isin(last, _CRSP_MISSING)
        last[is_code] = np.nan
        text = pc.utf8_trim_whitespace(self.columns.cells[column].cast(pa.string()))
        n_letters = pc.sum(pc.is_in(text, pa.array(numbers.CRSP_CODES))).as_py() or 0
        self._count(_UNKNOWN_DELISTING, is_code.sum() + n_letters)
        self._count(_WORTHLESS, (last == -1).sum())
        self._count(_DELISTED, (last > -1).sum())
        with np.errstate(invalid="ignore", over="ignore"):
            return np.where(np.isnan(last), returns, (1 + np.nan_to_num(returns)) * (1 + last) - 1)
