import numpy as np
import pytest

from fcix_dask.errors import Diagnostics
from fcix_dask.inputs.frames.frame import as_frame
from fcix_dask.parallel.executors import Executor
from fcix_dask.returns.last_prices import LastPrice
from fcix_dask.settings import IndexOptions, UpdateOptions
from fcix_dask.store.chunks import StoredArray
from fcix_dask.updating.checks.incoming import validate_update
from fcix_dask.updating.merge import merge_returns
from fcix_dask.updating.stored_returns import StoredReturns


@pytest.fixture
def merge(tmp_path):
    """Merge new prices with the returns of old ones, in chunks of 8 dates. No folder is made."""

    def run(old, new, diagnostics=None, **given):
        returns, no_dates = (old / old.shift())[1:], np.array([], "M8[ns]")
        array = StoredArray(str(tmp_path), returns.shape, (8, returns.shape[1]))
        for number, start in enumerate(array.edges[:-1]):
            array.write(number, returns.to_numpy()[start : start + 8])
        stored = StoredReturns(
            name="out",
            times=returns.index.to_numpy("M8[ns]"),
            assets=list(old),
            array=array,
            base=str(old.index[0].date()),
            excluded=(),
            last_prices={a: LastPrice(f"{old.index[-1]:%F}", p) for a, p in old.iloc[-1].items()},
            thin_dates=no_dates,
            holidays=no_dates,
            prices_after=lambda _: {},
            retaken=(),
        )
        options, diagnostics = IndexOptions(), diagnostics or Diagnostics()
        panel = as_frame(new, options, diagnostics).panel
        incoming = validate_update(panel, stored, options, False, Executor(), diagnostics)
        return merge_returns(stored, incoming, UpdateOptions(**given), Executor(), diagnostics)

    return run
