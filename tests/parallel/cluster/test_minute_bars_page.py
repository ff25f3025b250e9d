"""The guide to minute bars, on real bars and a real SLURM of three nodes."""

import manual
import pandas as pd
import pytest
from helpers import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slurm")]
PAGE = ROOT / "docs/guides/minute-bars.md"


@pytest.fixture
def bars(shared, here):
    """The Nifty's bars as a vendor gives them: in long form, with a file for each day."""
    wide = pd.read_parquet(shared / "data/panel/nifty50_1min.parquet").loc["2021":]
    long = wide.rename_axis(index="timestamp", columns="ticker").stack().dropna()
    table = long.rename("close").reset_index()
    (here / "bars").mkdir()
    for day, own in table.groupby(table["timestamp"].dt.date):
        own.to_parquet(f"bars/{day}.parquet", index=False)


def test_the_guide_shows_what_happens(bars, nodes, fcix):
    assert manual.follow(PAGE, fcix) == PAGE.read_text().count("```text")
