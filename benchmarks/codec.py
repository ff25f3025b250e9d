"""Codecs on one chunk of returns: the size that is left, and the time to decode."""

import tempfile
from functools import partial

import numpy as np
import zarr
from common import scaled, show, side_by_side
from numcodecs import Blosc, Zstd

from fcix_dask.store.chunks import CODEC, ENCODER, StoredArray

CODECS = {
    "Ours: Zstandard -5, with a checksum": ENCODER,
    "Zstandard 1, with a checksum": Zstd(1, checksum=True),
    "Blosc LZ4, shuffled, with no checksum": Blosc("lz4"),
}


def against_zarr(chunk):
    with tempfile.TemporaryDirectory() as folder:
        theirs = zarr.create_array(
            folder, data=chunk, chunks=chunk.shape, compressors=CODEC, zarr_format=2
        )
        ours = StoredArray(folder, chunk.shape, chunk.shape)
        own, library = side_by_side(lambda: ours.read(0, len(chunk)), lambda: theirs[:], rounds=20)
    show("Reading a chunk through zarr, against our reader", f"{library / own:.2f}")


if __name__ == "__main__":
    random = np.random.default_rng(0)
    returns = random.lognormal(0, 0.02, (scaled(419), 5000))
    against_zarr(returns)
    for absent in (0, 0.15, 0.7):
        chunk = np.where(random.random(5000) < absent, np.nan, returns)
        packed, out = [codec.encode(chunk) for codec in CODECS.values()], np.empty_like(chunk)
        decoders = map(partial, (codec.decode for codec in CODECS.values()), packed)
        times = side_by_side(*(partial(each, out=out) for each in decoders), rounds=20)
        for name, data, seconds in zip(CODECS, packed, times, strict=True):
            show(
                f"{name}; {absent:.0%} absent",
                f"size {len(data) / chunk.nbytes:.2f}, time {seconds / times[0]:.2f}",
            )
