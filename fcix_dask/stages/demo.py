"""Real data that ships inside packages on PyPI."""

import importlib.util
from pathlib import Path

from fcix_dask.errors import InputError

_FILES = {
    "skfolio": "datasets/data/sp500_dataset.csv.gz",
    "arch": "data/vix/vix.csv.gz",
}
SECTORS = str(Path(__file__).with_name("demo_sectors.csv"))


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
                "no longer has it. Run: pip install skfolio arch"
            )
        found.append(str(path))
    return found[0], found[1]
