"""What both kinds of response to a shock share: their layout in the store, and their figure."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fcix_dask.drawing.canvas import BLUE, GREY, ORANGE, canvas, legend, one_of
from fcix_dask.drawing.picture import HALF, Picture
from fcix_dask.study.context import PAIR, PARTNER, WAYS, Study

ORDERS = {"FCIX first": PAIR, f"{PARTNER} first": PAIR[::-1]}


def response_arrays(by_order: Mapping[str, object], **attributes: str) -> xr.Dataset:
    """Results' tables over (order, step, shock, response). Each keyword names one attribute."""

    def array(attribute: str) -> xr.DataArray:
        tables = [getattr(each, attribute) for each in by_order.values()]
        names = [str(name) for name in tables[0].columns.unique("shock")]
        coords = {"order": list(by_order), "step": tables[0].index.to_numpy()}
        values = np.reshape(tables, (len(tables), -1, len(names), len(names)))
        return xr.DataArray(values, coords | {"shock": names, "response": names})

    return xr.Dataset({name: array(attribute) for name, attribute in attributes.items()})


def by_path(summaries: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The summaries of each order as one table, with rows such as 'FCIX first: VIX -> FCIX'."""
    table = pd.concat(summaries)
    paths = [f"{order}: {shock} -> {response}" for order, shock, response in table.index]
    return table.set_axis(pd.Index(paths, name="path"))


def units_of(study: Study) -> dict[str, object]:
    """The attributes that say what a step is, and which series are in logs."""
    in_logs = ["FCIX"] * study.options.logs + [PARTNER] * study.pairing.is_in_logs
    return {"period": study.pairing.periods.name, "in_logs": in_logs}


def in_full(value: float) -> str:
    """Two significant digits, with no exponent."""
    return np.format_float_positional(value, 2, fractional=False, trim="-")


def draw_response(data: xr.Dataset, shock: str, response: str, ax: Axes | None) -> Axes:
    """A line for each order, with a band if `data` has one."""
    names = data["shock"].values.tolist()
    # The defaults are the study's names, which a user's own series need not have.
    shock = names[-1] if shock == PARTNER and shock not in names else shock
    response = names[0] if response == "FCIX" and response not in names else response
    data = data.sel(shock=one_of(str(shock), names), response=one_of(str(response), names))
    periods, logs = data.attrs.get("period", "date").capitalize(), data.attrs.get("in_logs", [])
    shocked, changed = (f"{'log ' * (name in logs)}{name}" for name in (shock, response))
    after = f"a {shocked} shock"
    if "usual_shock" in data:
        size = data["usual_shock"].item()
        data, after = data * size, f"a shock of {in_full(size)} in {shocked}"
    ax = canvas(ax, f"{periods}s after {after}", f"Change in {changed}")
    for order, colour, line in zip(data["order"].values, (BLUE, ORANGE), ("-", "--"), strict=False):
        own = data.sel(order=order)
        ax.plot(own["step"], own["value"], line, color=colour, linewidth=1.3, label=order)
        if "lower" in own:
            ax.fill_between(own["step"], own["lower"], own["upper"], fc=colour, alpha=0.15)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.axhline(0, color=GREY, linewidth=0.6)
    if data.sizes["order"] > 1:
        legend(ax)
    return ax


def response_pictures(name: str, caption: str, draw: Callable[..., Axes]) -> list[Picture]:
    """One for each pair, those across the series first. `caption` takes `shock` and `response`."""
    return [
        Picture(
            f"{name}_of_{response.lower()}_to_{shock.lower()}",
            caption.format(shock=shock, response=response),
            partial(draw, shock=shock, response=response),
            HALF,
        )
        for shock, response in (*WAYS[::-1], *((each, each) for each in PAIR))
    ]
