"""How many dates make the windows of the rival measures and the forecasts, by frequency."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fcix_dask.analysis._checks import timestamps
from fcix_dask.market_hours import market_days, periods_per_year


@dataclass(frozen=True)
class Spans:
    """`har` has the spans of the HAR terms. The longest is that of realised volatility too.

    `window` is a multiple of `stride`, so that the dates can be worked on a window at a time.
    """

    per_year: float
    har: tuple[int, int, int]
    horizon_name: str
    window: int
    stride: int
    first_fit: int

    @property
    def horizon(self) -> int:
        return self.har[-1]


TRADING_DAYS = Spans(252, (1, 5, 21), "month", 250, 10, 500)
_BY_FREQUENCY = {
    each.per_year: each
    for each in (
        Spans(365, (1, 7, 30), "month", 364, 14, 730),
        TRADING_DAYS,
        Spans(52, (1, 4, 13), "quarter", 104, 2, 104),
        Spans(26, (1, 4, 13), "half-year", 78, 1, 78),
        Spans(12, (1, 3, 12), "year", 60, 1, 60),
        Spans(4, (1, 2, 4), "year", 20, 1, 20),
        Spans(2, (1, 2, 4), "two-year period", 20, 1, 20),
        Spans(1, (1, 2, 4), "four-year period", 20, 1, 20),
    )
}


def spans_of(labels: pd.Index) -> Spans:
    """Labels that are no dates count as trading days. Intraday HAR spans are whole days of bars."""
    if (dates := timestamps(labels)) is None or dates.nunique() < 2:
        return TRADING_DAYS
    times = np.unique(dates.dropna().tz_localize(None).to_numpy())
    days, counts = np.unique(market_days(times), return_counts=True)
    spans, bars = _BY_FREQUENCY[periods_per_year(days)], round(np.median(counts))
    short, middle, long = (bars * span for span in spans.har)
    return replace(spans, per_year=periods_per_year(times), har=(short, middle, long))
