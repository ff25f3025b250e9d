"""All the pictures of a report: the index's own, and those that the sections declare."""

import pandas as pd

from fcix_dask.drawing.picture import WIDE, Picture
from fcix_dask.report.figures import assets, index, level
from fcix_dask.study.catalogue import CATALOGUE

LEVEL_PICTURE = Picture("level", "The level, in percent a year.", level)
INDEX_PICTURE = Picture("index", "The raw index on every date.", index)
ASSETS_PICTURE = Picture("assets", "Assets with a return on each date.", assets, (WIDE[0], 2.4))


def pictures(events: pd.Series | None) -> dict[str, list[Picture]]:
    """By the name of the section in analysis.zarr."""
    return {spec.name: [each.with_events(events) for each in spec.pictures] for spec in CATALOGUE}
