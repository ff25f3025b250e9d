"""Which doubts lead the page."""

import pandas as pd
import pytest
from helpers import market

from fcix_dask import FcixWarning, build_index
from fcix_dask.report.doubts import leading_doubts
from fcix_dask.returns.audit import AuditEntry, Reason
from fcix_dask.returns.suspects import Suspect

FCIX = pd.Series(1.0, pd.date_range("2020-01-01", "2020-12-31"))


def suspect(date, action="", kind="split"):
    return Suspect("ABC", date, action, kind, 0.5, 0.9)


def test_old_small_decided_or_intended_things_do_not_lead():
    suspects = [suspect("2020-09-29"), suspect("2020-12-01", "keep"), suspect("2020", kind="year")]
    audit = [
        AuditEntry(Reason.LARGE_MOVE, "2020-09-29", "ABC", 9.0),
        AuditEntry(Reason.HOLIDAY, "2020-12-25"),
        AuditEntry(Reason.THIN_DATE, "2020-12-28T09:15:00"),
    ]
    assert leading_doubts(FCIX, suspects, audit, ["Only 20 assets: the index is noisy."]) == []


def test_recent_ones_lead():
    audit = [AuditEntry(Reason.LARGE_MOVE, "2020-10-01", "XYZ", 9.0)]
    assert leading_doubts(FCIX, [suspect("2020-01-05"), suspect("2020-10-01")], audit, []) == [
        "The last three months have 1 suspect to check: ABC -50% on 2020-10-01 (90% of that date).",
        "Set aside in the last three months: 1 return too large to trust (XYZ).",
    ]


def test_a_weighted_index_says_that_the_shares_ignore_its_weights():
    (said,) = leading_doubts(FCIX, [suspect("2020-10-01")], [], [], weighted=True)
    assert said.endswith("(90% of that date). The shares of suspects are before weights.")
    assert leading_doubts(FCIX, [suspect("2020-01-05")], [], [], weighted=True) == []


def test_an_old_one_leads_if_it_makes_much_of_the_index():
    fcix = FCIX.mask(FCIX.index == "2020-01-05", 365)
    (said,) = leading_doubts(fcix, [suspect("2020-01-05")], [], [])
    assert said.startswith("Suspect prices make 45% of the whole index")


def test_a_warning_on_much_of_the_index_leads_without_its_flags(here):
    prices = market(300, 60) * market(300, 1, seed=1).to_numpy() ** 3
    prices.iloc[:, :8] = prices.iloc[:, :8].shift()
    with pytest.warns(FcixWarning):
        results = build_index(prices, "out")
    (said,) = leading_doubts(results.fcix, [], [], results.index.attrs["warnings"])
    assert said.startswith("Some prices") and "--" not in said
