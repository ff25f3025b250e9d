"""The audit's stored codes are frozen, and its wording is free."""

import json

import numpy as np
import pytest
from helpers import ROOT, market

from fcix_dask import build_index
from fcix_dask.returns import audit
from fcix_dask.returns.audit import AuditEntry, Reason


def test_the_stored_codes_are_those_of_the_releases():
    pinned = (ROOT / "tests/release/audit-codes.txt").read_text().splitlines()
    assert [f"{each.name} | {each.kind} | {each.code}" for each in Reason] == pinned


@pytest.mark.parametrize("reason", Reason)
def test_an_entry_comes_back_from_its_row(reason):
    entry = AuditEntry(reason, "2020-01-02", "A", 1.5)
    assert AuditEntry.from_row(json.loads(json.dumps(entry.as_row()))) == entry


def test_a_summary_names_what_was_hit_most():
    entries = [AuditEntry(Reason.BAD_PRICE, "2020-01-02", asset) for asset in "ABB"]
    assert audit.summarise(entries, 3) == ["3 prices with no positive value: B (2), A"]


def test_a_folder_keeps_its_thin_dates_and_holidays_when_they_are_reworded(here, monkeypatch):
    prices = market(40)
    prices.iloc[10], prices.iloc[20, 1:] = prices.iloc[9], np.nan
    results = build_index(prices[:30], "out")
    before = results.audit
    monkeypatch.setattr(audit, "_WORDING", dict.fromkeys(Reason, "in other words"))
    results.update(prices[29:])
    assert len(before) == 2 and results.audit.equals(before)
    assert all("in other words" in line for line in results.index.attrs["set_aside"])
