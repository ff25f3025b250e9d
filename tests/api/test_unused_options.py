"""An option is used, or refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, get_task_stream
from helpers import close, market

from fcix_dask import InputError, build_index, chaos_index

PRICES = market(30, 6)


def test_a_table_in_memory_is_fitted_on_the_client_that_is_given_and_no_other(cluster):
    large = market(4000, 400)
    with Client(cluster) as client:
        with get_task_stream(client) as without:
            here = chaos_index(large)
        with get_task_stream(client) as given:
            there = chaos_index(large, client=client)
    assert not without.data and any("fit-sweep" in str(task["key"]) for task in given.data)
    close(there["fcix"], here["fcix"], 1e-14)


@pytest.mark.parametrize(
    "unused",
    [
        {"end": "2020-01-20"},
        {"values": "returns"},
        {"sheet": 2},
        {"force": True},
        {"restated": "take"},
        {"tolerance": 0.1},
        {"date_format": "day-first"},
    ],
    ids=lambda unused: next(iter(unused)),
)
def test_an_update_without_prices_refuses_options_for_prices(here, unused):
    results = build_index(PRICES, "out")
    with pytest.raises(
        InputError, match=f"no new prices, so `{next(iter(unused))}` cannot"
    ) as told:
        results.update(exclude="A00", **unused)
    assert not results.status()["updates"] and ("`after`" in str(told.value)) == ("end" in unused)


@pytest.mark.parametrize("flag", ["--groups", "--weights", "--members", "--overrides", "--vix"])
def test_a_tables_flag_is_refused_if_it_is_given_twice(here, fcix, flag):
    said = fcix("run", "p.csv", "-o", "out", flag, "1", f"{flag}=2", code=2).err
    assert f"{flag} is given 2 times" in said


@pytest.mark.parametrize("is_store", [False, True])
def test_the_side_tables_of_an_update_are_read_with_its_date_format(here, is_store):
    returns = xr.DataArray((PRICES / PRICES.shift())[1:], dims=("time", "asset"), name="returns")
    returns.to_zarr("in.zarr", zarr_format=2)
    results = build_index("in.zarr" if is_store else PRICES, "out")
    drop = pd.DataFrame({"asset": ["A01"], "date": ["03/02/2020"], "action": ["drop"]})
    counts = results.update(overrides=drop, date_format="day-first").index["n_assets"]
    assert counts.idxmin() == pd.Timestamp("2020-02-03")


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: build_index(PRICES, "out", sheet="Prices"), "sheet"),
        (lambda: build_index(PRICES[:20], "out").update(PRICES, sheet="Prices"), "sheet"),
        (lambda: chaos_index(PRICES.to_numpy(), value_column="close"), "value_column"),
        (lambda: chaos_index(xr.DataArray(PRICES), decimal="comma"), "decimal"),
        (lambda: chaos_index(np.ones((9, 3, 3)), values="returns"), "values"),
    ],
)
def test_options_for_files_are_refused_with_data_in_memory(here, call, name):
    with pytest.raises(InputError, match=f"in memory, so `{name}` cannot apply"):
        call()
