"""The `fcix` command: parse, call the API, print."""

import atexit
import gc
import io
import os
import sys

from fcix_dask.cli.commands import fcix
from fcix_dask.drawing.cache import provide_cache_folder


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A ticker that the locale cannot spell must not fail a finished run.
        sys.stdout.reconfigure(errors="backslashreplace")
    # Looking for garbage among the libraries' objects slows the start and the exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # Commands hold BLAS to one thread, so it need not start others as it loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    provide_cache_folder()
    fcix(prog_name="fcix")
