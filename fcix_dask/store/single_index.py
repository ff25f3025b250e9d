"""One index as a file of its own, outside a results folder."""

import json
import tempfile

import xarray as xr

from fcix_dask.errors import InputError, without_secrets
from fcix_dask.store.datasets import write_store
from fcix_dask.store.files import absolute, exists, make_final, read_bytes, remove
from fcix_dask.store.publish import replace_store
from fcix_dask.store.user_files import write_user_file


def write_single_index(index: xr.Dataset, url: str) -> None:
    """Write a new NetCDF file or Zarr store, as the name's ending asks."""
    name, url = without_secrets(url), absolute(url)
    if not url.endswith((".nc", ".zarr")):
        raise InputError(f"{name} must end in .nc for NetCDF, or in .zarr for Zarr.")
    remedy = "Delete it, or choose another name."
    if exists(url):
        raise InputError(f"{name} exists, and is never replaced. {remedy}")
    # A copy is no store of a results folder, and must not pass for one.
    attrs = {key: value for key, value in index.attrs.items() if key != "fcix_store"}
    index = index.drop_encoding().drop_attrs(deep=False)
    if url.endswith(".zarr"):
        folder, _, own_name = url.rpartition("/")
        remove(staged := f"{folder}/.{own_name}.fcix-partial")
        write_store(staged, index.assign_attrs(attrs))
        make_final(staged)
        replace_store(staged, url)
        remove(staged)
        return
    plain = {
        key: value if type(value) in (str, int, float) else json.dumps(value)
        for key, value in attrs.items()
    }
    with tempfile.TemporaryDirectory(prefix="fcix-") as scratch:
        index.assign_attrs(plain).to_netcdf(f"{scratch}/index.nc")
        write_user_file(url, read_bytes(f"{scratch}/index.nc"), lambda _: False, remedy)
