"""Find again the Zarr store that a folder was fitted from, and check that it has not changed."""

import xarray as xr

from fcix_dask.errors import Diagnostics, InputError
from fcix_dask.folder.earlier_releases import still_gives
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import Manifest
from fcix_dask.index.build import source_in_place
from fcix_dask.index.sources import Source, StoreReference
from fcix_dask.inputs.stores.as_panel import store_panel
from fcix_dask.inputs.stores.input_store import open_input
from fcix_dask.messages import command, option
from fcix_dask.store.files import exists
from fcix_dask.store.schema import INDEX


def source_from_store(
    folder: Folder, manifest: Manifest, reference: StoreReference, factors: xr.Dataset
) -> Source:
    """The input store as it was fitted. `factors` has the index's x, y and z."""
    if not exists(reference.url):
        raise InputError(
            f"{folder.name} was made from {reference.url}, which is gone. If it has moved, run "
            f"{command('index')} again on it."
        )
    store, options = open_input(reference.url, Diagnostics()), manifest.provenance.options
    known, assets = manifest.provenance.input_fingerprint, factors["asset"].values.tolist()
    if known in (store.fingerprint, store.claimed_fingerprint):
        panel = store_panel(store, options, reference.kind)
        if set(assets) <= set(panel.assets):
            source = source_in_place(panel, options, reference.holidays)
            source = source.with_assets(assets).with_rules(options, manifest.tables)
            if known == store.fingerprint or still_gives(
                source, factors, store.url, folder / INDEX
            ):
                return source
    raise InputError(
        f"{reference.url} has changed since {folder.name} was made from it. Run "
        f"{command('index')} again, with {option('overwrite', True)}."
    )
