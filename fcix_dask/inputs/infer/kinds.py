"""Checks that numbers are what they are taken for."""

from enum import StrEnum

import numpy as np

from fcix_dask._types import Floats
from fcix_dask.errors import InputError
from fcix_dask.messages import option

_SAMPLE_DATES, _SAMPLE_ASSETS = 256, 16


class ValueKind(StrEnum):
    """What the numbers are. A rise of 1% is 1.01 gross, 0.01 as a return, and 1 in percent."""

    PRICES = "prices"
    GROSS = "gross"
    RETURNS = "returns"
    PERCENT = "percent"
    LOG_RETURNS = "log-returns"
    WEIGHTS = "weights"


def _sample(values: Floats) -> Floats:
    """A few consecutive dates of a few assets, from wherever there are numbers."""
    columns = values[:, :: max(1, values.shape[1] // _SAMPLE_ASSETS)]
    sample = columns[-_SAMPLE_DATES:]
    if np.isfinite(sample).mean() < 0.1:
        sample = columns[np.isfinite(columns).any(axis=1)][-_SAMPLE_DATES:]
    return np.where(np.isfinite(sample), sample, np.nan)


def _signed(sample: Floats) -> bool:
    """Whether signs come and go, as in returns. A run of bad negative prices does not count."""
    numbers = sample[~np.isnan(sample) & (sample != 0)]
    if not numbers.size or (numbers < 0).mean() < 0.15:
        return False
    pairs = np.sign(sample[1:]) * np.sign(sample[:-1])
    flips = int((pairs < 0).sum())
    often = flips >= max(4, 0.25 * (np.abs(pairs) > 0).sum())
    return often or bool(np.median(np.abs(numbers)) < 0.2)


def _gross(sample: Floats) -> bool:
    """Whether numbers hover around 1 with no memory. Prices near 1 remember where they were."""
    gaps = sample - 1
    if len(sample) < 6 or np.isfinite(gaps).sum() < 30 or np.nanmedian(np.abs(gaps)) > 0.15:
        return False
    gaps = gaps.clip(-0.3, 0.3)
    pairs = gaps[1:] * gaps[:-1]
    return bool(np.nansum(pairs) < 0.3 * np.nansum((gaps[1:] ** 2)[~np.isnan(pairs)]))


def check_signs(values: Floats, source: str) -> None:
    if _signed(_sample(values)):
        raise _not_prices(source, "are often negative and keep changing sign")


def _not_prices(source: str, evidence: str) -> InputError:
    return InputError(
        f"{source}: the numbers {evidence}, so they look like returns, not prices. Say what they "
        f"are with {option('values', 'returns')} (0.01 or 1.01 for 1%), percent, log-returns or "
        f"prices."
    )


def settle_kind(values: Floats, kind: ValueKind, stated: bool, source: str) -> ValueKind:
    """Confirm `kind` against the numbers. Returns that centre on 1 come back as 'gross'."""
    sample = _sample(values)
    if np.isnan(sample).all():
        return kind
    if kind == ValueKind.PRICES:
        if not stated:
            check_signs(sample, source)
            if _gross(sample):
                raise _not_prices(source, "hover around 1 with no trend")
        return kind
    middle, size = float(np.nanmedian(sample)), float(np.nanmedian(np.abs(sample)))
    if (
        kind in (ValueKind.RETURNS, ValueKind.GROSS)
        and abs(middle - 1) < 0.25
        and not _signed(sample)
    ):
        return ValueKind.GROSS
    numbers = sample[~np.isnan(sample)]
    if kind == ValueKind.PERCENT and numbers.size >= 8 and numbers.min() > 0 and middle > 1:
        raise InputError(
            f"{source}: the numbers are taken for returns in percent, but none is negative. If "
            f"they are prices, pass {option('values', 'prices')}. If the returns are in another "
            f"column, name it with {option('value_column')}."
        )
    if size > (25 if kind == ValueKind.PERCENT else 0.25):
        other = "percent" if _signed(sample) and kind != ValueKind.PERCENT else "prices"
        raise InputError(
            f"{source}: the numbers are taken for returns, but their typical size is {size:.3g}. "
            f"If they are {other}, pass {option('values', other)}."
        )
    return ValueKind.RETURNS if kind == ValueKind.GROSS else kind


def as_gross(values: Floats, kind: ValueKind) -> Floats:
    """Returns of any kind as gross returns. Prices and gross returns pass unchanged."""
    if kind == ValueKind.LOG_RETURNS:
        with np.errstate(over="ignore"):
            return np.exp(values)
    if kind == ValueKind.PERCENT:
        return 1 + values / 100
    return 1 + values if kind == ValueKind.RETURNS else values
