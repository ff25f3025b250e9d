"""The demo's data as pandas objects."""

from dataclasses import dataclass

import pandas as pd

from fcix_dask.stages.demo import SECTORS_FILE, demo_files


@dataclass(frozen=True)
class DemoData:
    """The real data of the tutorial and the notebooks.

    Attributes
    ----------
    prices : pandas.DataFrame
        Adjusted daily closes of 20 US stocks, from 1990 to 2022.
    sectors : pandas.Series
        Each stock's sector.
    vix : pandas.Series
        Daily closes of the VIX, from January 2014 to January 2019.
    """

    prices: pd.DataFrame
    sectors: pd.Series
    vix: pd.Series


def load_demo() -> DemoData:
    """Load real prices to practise on, as `fcix demo --data` writes them.

    They come with the packages skfolio and arch, which the extra `demo` installs.

    Returns
    -------
    DemoData
        The `prices` and `sectors` of 20 US stocks, and the `vix`.

    Examples
    --------
    >>> load_demo().prices.shape
    (8313, 20)
    """
    # The VIX's file has a full stop on each holiday.
    prices, vix = (
        pd.read_csv(file, index_col=0, parse_dates=True, na_values=".") for file in demo_files()
    )
    sectors = pd.read_csv(SECTORS_FILE, index_col="asset")["sector"]
    return DemoData(prices, sectors, vix["vix"].dropna())
