"""A folder's weights, as tensor.zarr holds them, and their growth, which index.zarr holds."""

import xarray as xr

from fcix_dask.inputs.side_tables.weights import Weights
from fcix_dask.parallel.lazy import rows_of
from fcix_dask.returns.weighting import Growth
from fcix_dask.store.reading import Store
from fcix_dask.store.schema import variable
from fcix_dask.store.writing import labels

# What describes the array `weights`.
WEIGHT_LABELS = ("weight_date", "weight_name", "weight_asset")
GROWTH = "growth"


def weight_labels(weights: Weights) -> xr.Dataset:
    return xr.Dataset(
        {"weight_asset": variable("weight_asset", labels(list(weights.assets)))},
        {"weight_date": weights.times, "weight_name": labels(weights.names)},
    )


def growth_group(growth: Growth) -> xr.Dataset:
    return xr.Dataset(
        {
            "factor": (("row", "holding"), growth.factors),
            "first_return": ("holding", growth.first_returns),
        },
        {"row": growth.rows, "holding": labels(growth.assets)},
    )


def stored_growth(index: Store) -> Growth | None:
    if not index.has(GROWTH):
        return None
    group = index.dataset(GROWTH)
    arrays = (group[name].values for name in ("row", "factor", "first_return"))
    return Growth(group["holding"].values.tolist(), *arrays)


def stored_weights(tensor: Store | None) -> Weights | None:
    if tensor is None or not tensor.has("weights"):
        return None
    found = tensor.dataset(names=WEIGHT_LABELS)
    return Weights(
        found["weight_date"].values,
        found["weight_name"].values.tolist(),
        rows_of(tensor.large_arrays()["weights"].read),
        found["weight_asset"].values.tolist(),
    )
