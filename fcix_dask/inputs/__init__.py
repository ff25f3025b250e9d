"""Files, tables in memory and Zarr stores, each brought to one panel of dates by assets."""
