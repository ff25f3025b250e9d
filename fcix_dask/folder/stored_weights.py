"""A folder's weights, as tensor.zarr holds them."""

import xarray as xr

from fcix_dask.inputs.side_tables.weights import Weights
from fcix_dask.parallel.lazy import rows_of
from fcix_dask.store.reading import Store
from fcix_dask.store.schema import variable
from fcix_dask.store.writing import labels

# What describes the array `weights`.
WEIGHT_LABELS = ("weight_date", "weight_name", "weight_asset")


def weight_labels(weights: Weights) -> xr.Dataset:
    return xr.Dataset(
        {"weight_asset": variable("weight_asset", labels(list(weights.assets)))},
        {"weight_date": weights.times, "weight_name": labels(weights.names)},
    )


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
