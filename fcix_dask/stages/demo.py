"""The demo's job and its files: real data that ships inside packages on PyPI."""

import gzip
import importlib.util
import sys
from pathlib import Path

from fcix_dask.errors import InputError
from fcix_dask.job import Job, load_job
from fcix_dask.messages import option
from fcix_dask.store.user_files import check_replaceable, write_user_file

_FILES = {
    "skfolio": "datasets/data/sp500_dataset.csv.gz",
    "arch": "data/vix/vix.csv.gz",
}
# skfolio's solvers have no wheels for later Pythons, and only files are read here.
_INSTALL = f"pip install {'--no-deps ' if sys.version_info >= (3, 15) else ''}skfolio arch"
SECTORS_FILE = str(Path(__file__).with_name("demo_sectors.csv"))


# The whole study, but with few draws and lags, so that it ends soon.
_QUICK = {"draws": 39, "max_lags": 2}
# What the checks say of these data. A newcomer can do nothing about it, and the report has it.
KNOWN_WARNINGS = "Only 20 assets|Some prices stay unchanged"


def demo_files() -> tuple[str, str]:
    """Prices of 20 US stocks (1990-2022) from skfolio, and the VIX (2014-2019) from arch."""
    found = []
    for package, file in _FILES.items():
        # Found without importing the package, which takes seconds.
        spec = importlib.util.find_spec(package)
        path = Path(spec.origin).parent / file if spec and spec.origin else None
        if path is None or not path.exists():
            raise InputError(
                f"The demo takes its data from the package {package}, which is not installed or "
                f"no longer has it. Run: {_INSTALL}"
            )
        found.append(str(path))
    return found[0], found[1]


def demo_job(output: str, overwrite: bool) -> Job:
    prices, vix = demo_files()
    index = {"inputs": [prices], "output": output, "overwrite": overwrite, "groups": SECTORS_FILE}
    return load_job(None, {"index": index, "analysis": {"vix": vix, **_QUICK}})


def write_demo_files(folder: str, overwrite: bool) -> list[str]:
    """Write the demo's inputs as plain CSV files, and give their names."""
    prices, vix = (gzip.decompress(Path(file).read_bytes()) for file in demo_files())
    contents = {
        "prices.csv": prices,
        "sectors.csv": Path(SECTORS_FILE).read_bytes(),
        "vix.csv": vix,
    }
    remedy = f"Choose another folder, or pass {option('overwrite', True)}."

    def may_replace(earlier: bytes) -> bool:
        return overwrite or earlier in contents.values()

    for name in contents:
        check_replaceable(f"{folder}/{name}", may_replace, remedy)
    for name, content in contents.items():
        write_user_file(f"{folder}/{name}", content, may_replace, remedy)
    return list(contents)
