"""What the names of files say of their assets, once it is known which dates each file has."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from fcix_dask.errors import Diagnostics, counted, some
from fcix_dask.inputs.formats.plan import TablePlan
from fcix_dask.inputs.infer import vocabulary
from fcix_dask.inputs.infer.periods_in_names import without_period
from fcix_dask.inputs.precedent import Precedent
from fcix_dask.inputs.reader.parsing import ParsedInput
from fcix_dask.messages import option

_WEEK = np.timedelta64(7, "D")
# Columns that vendors also use for a currency, a source or a kind of security.
_VAGUE_LABELS = ("id", "name", "variable", "code", "asset", "security", "instrument", "stock")


class _Contents(NamedTuple):
    """A table with one asset, and its values at the ends of its pieces."""

    table: TablePlan
    asset: str
    ends: dict[np.datetime64, float]

    @property
    def stem(self) -> str:
        return self.table.file.source.stem

    @property
    def first(self) -> np.datetime64:
        return min(self.ends)

    @property
    def last(self) -> np.datetime64:
        return max(self.ends)


def _lone_assets(parsed: ParsedInput) -> Iterator[_Contents]:
    """The tables that hold one asset each."""
    pairs = zip(parsed.pieces, parsed.readings, strict=True)
    for _, group in groupby(pairs, lambda pair: pair[0].table.name):
        pieces, readings = zip(*group, strict=True)
        assets = {asset for each in readings for asset in each.assets}
        ends = {time: value for each in readings for time, value in each.ends.items()}
        if len(assets) == 1 and ends:
            yield _Contents(pieces[0].table, assets.pop(), ends)


def _follow_each_other(files: Sequence[_Contents]) -> bool:
    """Whether each file begins where the one before ends, give or take a little."""
    for one, later in pairwise(sorted(files, key=lambda each: each.first)):
        shorter = min(one.last - one.first, later.last - later.first)
        if later.first == one.first or one.last - later.first > min(_WEEK, shorter / 4):
            return False
    return True


def _may_mislabel(file: _Contents) -> bool:
    """Whether the file's one asset is named by a header or a column, unlike the file."""
    layout = file.table.layout
    is_labelled = layout.parts[0].asset is not None or bool(layout.taken)
    return is_labelled and file.asset.casefold() not in file.stem.casefold()


def _disagree(files: Sequence[_Contents]) -> bool:
    """Whether two of the files have different values on one date."""
    claims = {pair for each in files for pair in each.ends.items()}
    return len(dict(claims)) < len(claims)


def _fewest_alike(file: _Contents) -> int:
    """How many files must share its label to discredit that. Two may be downloads of one ticker."""
    layout = file.table.layout
    if (column := layout.parts[0].asset) is None:
        return 3 if vocabulary.is_code(file.asset) else 2
    label = vocabulary.key(layout.headings[column])
    return 3 if label in vocabulary.ASSETS and label not in _VAGUE_LABELS else 2


def named_after_files(
    tables: list[TablePlan], parsed: ParsedInput, diagnostics: Diagnostics
) -> list[TablePlan] | None:
    """The tables with their files' names for tickers, if their own label tells no two apart.

    CoinMarketCap's `name`, for one, is the code of the dollar in every file.
    """
    by_label: dict[str, list[_Contents]] = {}
    for file in filter(_may_mislabel, _lone_assets(parsed)):
        by_label.setdefault(file.asset, []).append(file)
    shared = [
        label
        for label, files in by_label.items()
        if len({each.stem for each in files}) >= _fewest_alike(files[0]) and _disagree(files)
    ]
    if not shared:
        return None
    chosen = {each.table.name for label in shared for each in by_label[label]}
    diagnostics.note(
        f"Named the assets of {counted(len(chosen), 'file')} after the files, as they all call "
        f"theirs {some(map(repr, shared))}."
    )
    return [_with_own_name(table) if table.name in chosen else table for table in tables]


def _with_own_name(table: TablePlan) -> TablePlan:
    name = (table.file.source.stem,)
    part = replace(table.layout.parts[0], names=name, asset=None, issue=None, series=None)
    return replace(table, layout=replace(table.layout, parts=(part,)))


def headers_name_all_assets(tables: Sequence[TablePlan]) -> bool:
    """Whether the headers and the files' names give the assets, whatever the rows may hold."""
    labels: set[str] = set()
    for table in tables:
        source, parts = table.file.source, table.layout.parts
        if any(part.asset is not None for part in parts):
            return False
        if parts[0].names == (source.stem,):
            if without_period(source.stem) != source.stem:
                return False
        elif len(parts[0].names) == 1:
            if parts[0].names[0] in labels:
                return False
            labels.add(parts[0].names[0])
    return True


def joined_names(
    parsed: ParsedInput, precedent: Precedent, diagnostics: Diagnostics
) -> dict[str, str]:
    """The asset of each file that holds one period of it, by the file's name.

    Such files are named alike and follow each other in time, where futures with their months in
    their names overlap. In an update, one file is enough to go on with a stored asset.
    """
    by_ticker: dict[str, list[_Contents]] = {}
    for file in _lone_assets(parsed):
        if file.table.layout.parts[0].names == (file.stem,):
            by_ticker.setdefault(without_period(file.stem) or file.stem, []).append(file)
    chained = {ticker: files for ticker, files in by_ticker.items() if _follow_each_other(files)}
    is_split = any(len({each.stem for each in files}) > 1 for files in chained.values())
    stored: dict[str, list[str]] = {}
    for asset in precedent.assets:
        stored.setdefault(without_period(asset), []).append(asset)

    names: dict[str, str] = {}
    for ticker, files in chained.items():
        own = stored.get(ticker, [])
        if is_split or precedent.knows(ticker) or len(own) == 1:
            stems = (each.stem for each in files if not precedent.knows(each.stem))
            names |= dict.fromkeys(stems, own[0] if len(own) == 1 else ticker)
    if names := {stem: name for stem, name in names.items() if stem != name}:
        stem, name = next(iter(names.items()))
        diagnostics.note(
            f"Took {counted(len(names), 'file')} for periods of "
            f"{counted(len(set(names.values())), 'asset')}, such as {stem} for a part of {name}."
        )
    return names


def warn_of_split_assets(
    parsed: ParsedInput, asset_of: Mapping[str, str], diagnostics: Diagnostics
) -> None:
    """Tell of assets that look like periods of one, but whose files' names do not say so."""
    by_letters: dict[str, list[_Contents]] = {}
    for file in _lone_assets(parsed):
        letters = re.sub(r"\d+", "", file.stem)
        if letters and file.asset == file.stem == asset_of.get(file.stem):
            by_letters.setdefault(letters, []).append(file)
    chains = [
        names
        for files in by_letters.values()
        if len(names := sorted({each.stem for each in files})) > 1 and _follow_each_other(files)
    ]
    if sum(map(len, chains)) > 2:
        first, *later = chains[0]
        diagnostics.warn(
            f"{some(chains[0], 3)} count as different assets, but they follow each other in time. "
            "If they are periods of one, put each file's year in its name, as in AAPL_2021.csv, or "
            f"join them with {option('rename', {later[0]: first})} and so on."
        )
