import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import market

from fcix_dask import build_index

LAPTOP, PHONE = (1366, 650), (375, 660)


@pytest.fixture
def visit(browser):
    """Open a folder's report, or a file. It must log no error, and ask for nothing."""
    faults, contexts = [], []

    def open_page(place, phone=False, **settings):
        file = Path(place) if Path(place).is_file() else Path(place, "report.html")
        url, (width, height) = file.resolve().as_uri(), PHONE if phone else LAPTOP
        screen = {"viewport": {"width": width, "height": height}, "has_touch": phone}
        contexts.append(browser.new_context(**screen, is_mobile=phone, **settings))
        page = contexts[-1].new_page()
        page.on("console", lambda said: said.type in ("error", "warning") and faults.append(said))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda r: r.url.startswith((url, "data:")) or faults.append(r.url))
        page.goto(url)
        if file.name == "report.html" and not settings:
            page.wait_for_selector("#readout b", state="attached")
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not faults


@pytest.fixture(scope="session")
def desk(tmp_path_factory):
    """Four years of 60 assets in three groups, with a report and no analysis. Do not change it.

    The banks are four times as volatile in March and April 2022.
    """
    prices = market(1050, 60)
    logs = np.log(prices).diff().fillna(0)
    logs.loc["2022-03":"2022-04", :"A19"] *= 4
    groups = pd.DataFrame(
        {"asset": prices.columns, "group": np.repeat(["Banks", "Energy", "Food"], 20)}
    )
    folder = tmp_path_factory.mktemp("desk") / "desk"
    with warnings.catch_warnings(action="ignore"):
        results = build_index(np.exp(logs.cumsum()), folder, groups=groups, point_in_time=True)
    results.report()
    return results
