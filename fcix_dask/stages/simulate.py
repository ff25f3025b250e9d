"""Write a simulated market as a store that `fcix index` takes as input."""

from functools import partial

import xarray as xr

from fcix_dask.errors import InputError, without_secrets
from fcix_dask.messages import option
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.returns.simulation import Market, plan_market
from fcix_dask.settings import SimulateOptions
from fcix_dask.stages.session import Session
from fcix_dask.store import datasets, schema
from fcix_dask.store.chunks import StoredArray
from fcix_dask.store.files import absolute, exists, make_final, names_in, remove
from fcix_dask.store.places import Writable
from fcix_dask.store.publish import replace_store
from fcix_dask.store.reading import Store
from fcix_dask.store.sizes import bytes_of, rows_per_chunk
from fcix_dask.store.writing import check_room, labels, write_chunks

_MOST_DAILY_STEPS = 20_000


def run_simulation(options: SimulateOptions, session: Session) -> Market:
    url, name = absolute(options.output), without_secrets(options.output)
    if exists(url) and (names_in(url) or "://" not in url):
        if not (Store(url).is_ours and Store(url).kind == "simulation"):
            raise InputError(
                f"{name} exists and is no simulation, so it stays. Choose another "
                f"{option('output')}."
            )
        if not options.overwrite:
            raise InputError(
                f"{name} exists. Pass {option('overwrite', True)} to replace it, or choose another "
                f"{option('output')}."
            )
    shape = (options.steps, options.assets)
    rows = options.chunk_rows or rows_per_chunk(options.assets, options.steps)
    settings = options.model_dump(exclude={"output", "overwrite"})
    intraday = options.intraday or options.steps > _MOST_DAILY_STEPS
    # Unfinished chunks of a market with a flat day must not be resumed.
    digest = schema.fingerprint(settings, *(["U-shaped"] if intraday else []))
    parent, _, own = url.rpartition("/")
    staged = f"{parent}/.{own}.{digest}.unfinished"
    array = StoredArray(f"{staged}/returns", shape, (min(rows, options.steps), options.assets))
    executor = session.executor.requiring([Writable(parent or "/", f".{own}.{digest}.probe")])
    executor.expect(bytes_of(options.assets, options.steps))
    check_room(array, array.keys(), "A market", "Make it smaller.", executor)

    market = plan_market(options.assets, options.steps, options.seed, intraday)

    def returns(start: int, stop: int) -> Lazy:
        return Lazy(partial(market.assets.returns, start, market.volatility[start:stop]))

    write_chunks("simulate-returns", array, returns, executor)
    truth = xr.Dataset(
        {each: schema.variable(each, getattr(market, each)) for each in ("crisis", "volatility")},
        coords={"time": market.times, "asset": labels(market.names)},
        attrs=schema.identity("simulation", digest) | {"settings": settings},
    )
    datasets.write_store(staged, truth, {"returns": array})
    make_final(staged)
    replace_store(staged, url)
    remove(staged)
    remove(f"{staged}.old")
    return market
