"""Sizes. The limits are well above real use, so that a wrong or hostile file fails quickly."""

from fcix_dask.errors import InputError

MAX_ASSETS = 200_000
MAX_LINE_BYTES = 16 * 2**20
MAX_UNPACKED_BYTES = 500 * 10**9
# Real tables pack by a factor of 3 to 30; nearly empty ones by 200.
MAX_PACKING_RATIO = 500
ALWAYS_UNPACK_BYTES = 256 * 2**20
MAX_WORKBOOK_BYTES = 2 * 10**9


# Files are parsed in pieces of this size, and small pieces share a task.
PIECE_BYTES = TASK_BYTES = 16 * 2**20
PIECE_CELLS = 4_000_000
# Up to this size, an input's fingerprint is taken without waiting for a worker.
DRIVER_DIGESTS_BYTES = 256 * 2**20


def check_n_assets(name: str, count: int, remedy: str) -> None:
    """Refuse a table or a store that has more assets than any market."""
    if count > MAX_ASSETS:
        raise InputError(f"{name} has {count:,} assets, and the limit is {MAX_ASSETS:,}. {remedy}")
