"""A column of dates. Its cells must share one form, and decide the order of its parts."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcix_dask.inputs.infer.dates import (
    ORDERS,
    SERIAL,
    TAIWAN,
    UNIX,
    ZONED,
    BadCell,
    Moment,
    as_pattern,
    date_remedy,
    readings,
)
from fcix_dask.inputs.infer.local_times import LocalTimes, from_typed
from fcix_dask.inputs.infer.unix_time import early_unix_times
from fcix_dask.market_hours import DAY

_SHORT_TAIWAN = re.compile(r"[5-9]\d/\d\d?/\d\d?")
# A workbook may count its days from 1904, as Excel for the Mac did.
_TO_1904 = 1462 * DAY


def from_labels(
    labels: pa.Array,
    date_format: str | None,
    counts_from_1904: bool = False,
    is_taiwanese: bool = False,
) -> dict[str, LocalTimes]:
    """What the distinct labels of a column mean, in each order that fits them all."""
    pattern = as_pattern(date_format)
    if not pattern and len(labels) and (clock := _from_iso(labels)):
        return {"": clock}
    texts = labels.to_pylist()
    try:
        spelt = texts if date_format else _with_taiwan_years(texts, is_taiwanese)
        shape, meanings = _read_alike(spelt, pattern)
    except BadCell:
        if pattern or (ticks := early_unix_times(texts)) is None:
            raise
        return {"": LocalTimes(ticks, np.zeros_like(ticks))}
    shift = _TO_1904 if counts_from_1904 and shape == SERIAL else 0
    has_zone = shape == UNIX or shape.endswith(ZONED)
    clocks = {}
    for order in _fitting_orders(meanings, date_format):
        local, offsets = np.array([each[order] for each in meanings], np.int64).reshape(-1, 2).T
        clocks[order] = LocalTimes(local + shift, offsets if has_zone else None)
    return _without_far_fetched(clocks)


def _from_iso(labels: pa.Array) -> LocalTimes | None:
    try:
        if not re.search(r":\d\d[+\-Z]", labels[0].as_py()):
            return from_typed(labels.cast(pa.timestamp("ns")))
        instants = from_typed(labels.cast(pa.timestamp("ns", "UTC"))).local
        bare = pc.replace_substring_regex(labels, r"(Z|[+-]\d\d(:?\d\d)?)$", "")
        local = from_typed(bare.cast(pa.timestamp("ns"))).local
        return LocalTimes(local, local - instants)
    except pa.ArrowInvalid:
        return None


def _read_alike(texts: list[str], pattern: str | None) -> tuple[str, list[dict[str, Moment]]]:
    """The one shape of all the labels, and the meanings of each."""
    shapes: set[str] = set()
    meanings = []
    for position, label in enumerate(texts):
        shape, meaning = readings(label, pattern) or ("", {})
        meanings.append(meaning)
        if not meaning:
            known = f"of the form {pattern}" if pattern else "that exists, in a form that we know"
            remedy = "Mend it" if position or pattern else date_remedy(label)
            raise BadCell(position, f"is not a date {known}. {remedy}")
        # A plain date has no zone, and may stand beside a live quote that has.
        fitting = {shape} if ":" in label else {shape, shape + ZONED}
        shapes = shapes & fitting if position else fitting
        if not shapes:
            raise BadCell(position, f"is not written like {texts[0]!r}. Write all dates one way")
    return min(shapes, default=""), meanings


def _fitting_orders(meanings: list[dict[str, Moment]], date_format: str | None) -> list[str]:
    """The orders of day, month and year in which every label is a date."""
    if not meanings:
        return [""]
    orders = [date_format] if date_format in ORDERS and "" not in meanings[0] else meanings[0]
    reach = {
        order: next((at for at, each in enumerate(meanings) if order not in each), len(meanings))
        for order in orders
    }
    best = max(reach, key=lambda order: reach[order])
    if reach[best] < len(meanings):
        raise BadCell(reach[best], f"is not a {best} date, as the others are taken to be. Mend it")
    return [order for order in reach if reach[order] == len(meanings)]


def _with_taiwan_years(texts: list[str], is_taiwanese: bool) -> list[str]:
    """The labels with Taiwan's years of two digits as three, if the file or other years say so."""
    longer = {text: f"0{text}" for text in texts if _SHORT_TAIWAN.fullmatch(text)}
    if longer and (is_taiwanese or any((readings(each) or ("",))[0] == TAIWAN for each in texts)):
        return [longer.get(text, text) for text in texts]
    return texts


def _without_far_fetched(clocks: dict[str, LocalTimes]) -> dict[str, LocalTimes]:
    """With two-digit years, one end of a label moves by days or the other by whole years."""
    if "year-first" not in clocks or len(clocks["year-first"].local) < 3:
        return clocks
    steps = {order: np.median(np.abs(np.diff(clock.local))) for order, clock in clocks.items()}
    return {order: clocks[order] for order in clocks if steps[order] <= 60 * min(steps.values())}
