"""Numbers as people write them. The decimal mark is decided by all the cells together."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcix_dask._types import Floats
from fcix_dask.inputs.infer.dates import BadCell
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.messages import option

MISSING = (
    "", ".", "-", "--", "\u2013", "\u2014", "NA", "N/A", "n/a", "n.a.", "NaN", "nan", "NULL",
    "null", "None", "ND", "<NA>", "#N/A", "#N/A N/A", "#NA", "#NV", "\\N",
)  # fmt: skip
# Failed formulas, in any language, and Datastream's refusals. #N/A is just a missing value.
SPREADSHEET_ERROR = r"^(#[^a-z ]*[!?]|#+|#ERROR|#GETTING_DATA|#N/[BD]|#Н/Д|Err:\d+|\$\$ER:.*)$"  # noqa: RUF001
CRSP_CODES = tuple("ABCDEPST")
_MISSING = frozenset(token.lower() for token in MISSING)
_CURRENCY = "(?:US|R|C|A|HK|NZ)?[$€£¥₹₩₽₺]|USD|EUR|GBP|JPY|CHF|CAD|AUD|SEK|NOK|DKK|kr\\.?|zł"
_GAPS = "[ '\xa0\u202f\u2009\u2019]"
_LOOSE = re.compile(rf"[(+\-\u2212]?(?:{_CURRENCY})?\s?-?[.,]?\d[\d.,'\s\u2019]*(e[+-]?\d+)?\s?(%|{_CURRENCY})?\)?", re.I)  # fmt: skip # noqa: E501


def _grammar(mark: str, group: str) -> str:
    whole = rf"\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}}"
    return rf"^[+-]?((({whole})({mark}\d*)?|{mark}\d+)([eE][+-]?\d+)?|[iI]nf)$"


_GRAMMARS = {"point": _grammar(r"\.", "[,_]"), "comma": _grammar(",", r"[._]")}
_WITH_UNIT = re.compile(rf"(?:{_CURRENCY})?\s?([+-]?\d+[.,][\d.,]*\d)\s?(?:[%KMB]|{_CURRENCY})?")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or is_error(cell)


def is_error(cell: str) -> bool:
    """Whether a spreadsheet wrote this in place of a value."""
    return cell.startswith(("#N/A", "#NV")) or bool(re.match(SPREADSHEET_ERROR, cell))


def looks_like_number(cell: str) -> bool:
    return len(cell) < 60 and bool(_LOOSE.fullmatch(cell))


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, if some cells show it beyond doubt and none shows the other.

    A cell may end in a unit, as 2,20M and 0,40% do.
    """
    marks = set()
    for cell in cells:
        if number := _WITH_UNIT.fullmatch(cell):
            fitting = [each for each in _GRAMMARS if re.match(_GRAMMARS[each], number[1])]
            marks.update(fitting if len(fitting) == 1 else [])
    return marks.pop() if len(marks) == 1 else None


def may_be_thousands(values: Floats) -> bool:
    """Whether every fraction among these numbers could be thousands instead, as 1.005 could."""
    fractions = np.abs(values[values % 1 > 0])
    has_three_digits = np.abs(fractions - fractions.round(3)) < 1e-9
    return bool((has_three_digits & (fractions >= 1) & (fractions < 1000)).all())


class Numbers(NamedTuple):
    """Some cells as numbers. If any has a mark, `marks` are those that fit; the first was used."""

    values: Floats
    marks: tuple[str, ...] = ()
    example: str = ""
    all_have_mark: bool = False


def from_text(
    cells: pa.Array, mark: str | None, likely: str, kind: ValueKind, codes: bool, remedy: str = ""
) -> Numbers:
    """The numbers of some cells, read with the `mark`, or else the `likely` one if it fits.

    `remedy` says how to do without a column that holds something else.
    """
    cells = pc.utf8_trim_whitespace(cells.fill_null(""))
    tokens = _MISSING | ({code.lower() for code in CRSP_CODES} if codes else set())
    missing = pc.or_(
        pc.is_in(pc.utf8_lower(cells), pa.array(sorted(tokens))), pc.starts_with(cells, "#N/A")
    )
    missing = pc.or_(missing, pc.match_substring_regex(cells, SPREADSHEET_ERROR))
    text = pc.if_else(missing, pa.scalar(None, cells.type), cells)
    percent = pc.ends_with(text, "%").fill_null(False)
    if kind in (ValueKind.PRICES, ValueKind.LOG_RETURNS) and pc.any(percent).as_py():
        advice = f"For returns, pass {option('values', 'percent')}"
        if pc.sum(percent).as_py() < len(text) - text.null_count:
            advice = f"Others are not: mend it{remedy}"
        raise BadCell(pc.index(percent, True).as_py(), f"is a percentage. {advice}")
    if pc.any(pc.match_substring_regex(text, r"[^\d.,eE+-]")).as_py():
        for pattern, replacement in (
            ("\u2212", "-"),
            (rf"^(?:{_CURRENCY})?{_GAPS}?\((.*)\)$", r"-\1"),
            (rf"^([+-]?)(?:{_CURRENCY}){_GAPS}?|{_GAPS}?(?:{_CURRENCY}|%)$", r"\1"),
            (_GAPS, "_"),
        ):
            text = pc.replace_substring_regex(text, pattern, replacement)

    order = [mark] if mark else [likely, *(each for each in _GRAMMARS if each != likely)]
    faults = {
        each: pc.index(pc.match_substring_regex(text, _GRAMMARS[each]), False).as_py()
        for each in order
    }
    fitting = [each for each in order if faults[each] < 0]
    if not fitting:
        position = max(faults.values())
        raise BadCell(position, _fault(cells[position].as_py(), remedy))
    marked = pc.match_substring_regex(text, "[.,]")
    plain = pc.replace_substring_regex(text, "[,_]" if fitting[0] == "point" else "[._]", "")
    numbers = pc.replace_substring(plain, ",", ".").cast(pa.float64()).to_numpy(False, True)
    if kind == ValueKind.WEIGHTS and pc.any(percent).as_py():
        bare = np.flatnonzero(~percent.to_numpy(False) & (np.abs(numbers) > 0))
        if len(bare):
            raise BadCell(int(bare[0]), "lacks the % that other weights have. Write all alike")
    if kind in (ValueKind.RETURNS, ValueKind.WEIGHTS):
        numbers = np.where(percent.to_numpy(False), numbers / 100, numbers)
    if not pc.any(marked).as_py():
        return Numbers(numbers)
    example = cells[pc.index(marked, True).as_py()].as_py()
    return Numbers(numbers, tuple(fitting), example, pc.all(marked).as_py())


def _fault(cell: str, remedy: str) -> str:
    if looks_like_number(cell):
        return "does not use the decimal mark as the other numbers do. Mend it, or pass " + option(
            "decimal"
        )
    return f"is not a number. Mend it or leave it empty{remedy}"
