"""The `fcix` command: parse, call the API, print."""

import io
import sys

from fcix_dask.cli.commands import fcix


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A ticker that the locale cannot spell must not fail a finished run.
        sys.stdout.reconfigure(errors="backslashreplace")
    fcix(prog_name="fcix")
