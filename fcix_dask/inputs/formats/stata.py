"""Stata files, turned into Parquet."""

import warnings

from fcix_dask.inputs.fetching import open_url
from fcix_dask.inputs.formats.plain import PlainFile, library_faults, scratch_file
from fcix_dask.inputs.locations import InputFile, NotPrices


def from_stata(source: InputFile, url: str, scratch: str) -> PlainFile:
    import pandas as pd
    import pyarrow as pa
    import pyarrow.parquet as pq

    with open_url(url) as file, scratch_file(scratch) as (table_url, out):
        writer = None
        with library_faults(source, "a Stata file"), warnings.catch_warnings():
            warnings.simplefilter("ignore", UnicodeWarning)
            with pd.read_stata(file, chunksize=500_000, convert_categoricals=False) as chunks:
                for frame in chunks:
                    # A column of integers turns to floats in a chunk where one is missing.
                    frame = frame.astype(dict.fromkeys(frame.select_dtypes("integer"), "float64"))
                    table = pa.Table.from_pandas(frame, preserve_index=False)
                    writer = writer or pq.ParquetWriter(out, table.schema)
                    writer.write_table(table.cast(writer.schema))
        if writer is None:
            raise NotPrices(f"{source.name} has no rows. Export it again.")
        writer.close()
        return PlainFile(source, table_url, out.tell(), is_parquet=True)
