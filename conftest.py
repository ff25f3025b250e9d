"""What the examples in the package's docstrings run with."""

import gc
import shutil
from pathlib import Path

import pytest
from helpers import market

# The examples that analyse or report a folder.
SLOW_EXAMPLES = ("Results.analyze", "Results.report", "jobs.run", "comparisons.comparisons")


def pytest_collection_modifyitems(items):
    for item in items:
        if isinstance(item, pytest.DoctestItem) and item.name.endswith(SLOW_EXAMPLES):
            item.add_marker(pytest.mark.slow)
    # The libraries that are loaded by now stay for good, so the collector need not walk them.
    gc.freeze()


@pytest.fixture(autouse=True)
def _example_setting(request):
    """An example has a directory of its own, with the analysed folder `results` in it.

    That folder was made from `prices` and `vix`, and `new_prices` carry them on.
    """
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    from matplotlib import pyplot

    fixture = request.getfixturevalue
    pyplot.switch_backend("agg")
    fixture("monkeypatch").chdir(fixture("tmp_path"))
    shutil.unpack_archive(Path(__file__).parent / "tests/release/format-1.zip", ".")
    table = market(130, 5, ragged=True)
    fixture("doctest_namespace").update(
        results="out", prices=table[:120], new_prices=table[119:], vix=table["A00"]
    )
    yield
    pyplot.close("all")
