"""What an update or an undo tells its caller."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

import xarray as xr

from fcix_dask._types import Times
from fcix_dask.arrays import among
from fcix_dask.folder.manifest import is_weighted
from fcix_dask.stamps import day_text, stamp_text


class DateChanges(NamedTuple):
    """The dates that a folder's tensor gains and loses. A week that goes on gets a new one."""

    added: list[str]
    removed: list[str]

    @classmethod
    def between(cls, before: Times, after: Times) -> Self:
        return cls(
            stamp_text(after[~among(after, before)]), stamp_text(before[~among(before, after)])
        )


@dataclass(frozen=True)
class Change:
    """What an update or an undo did to a folder, or with `dry_run` would do.

    Attributes
    ----------
    status : str
        'added' if the folder gained dates, 'changed' if only something else did, or 'nothing new'.
    summary : str
        The same in a sentence.
    dates_added, dates_removed, assets_added : list of str
    returns_changed : int
        How many stored returns were replaced.
    warnings, notes : list of str
    dry_run : bool
    index : xarray.Dataset
        The index afterwards.
    """

    status: Literal["added", "changed", "nothing new"]
    summary: str
    index: xr.Dataset = field(repr=False)
    dates_added: list[str] = field(default_factory=list, repr=False)
    dates_removed: list[str] = field(default_factory=list, repr=False)
    assets_added: list[str] = field(default_factory=list, repr=False)
    returns_changed: int = field(default=0, repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)
    notes: list[str] = field(default_factory=list, repr=False)
    dry_run: bool = False

    def to_dict(self) -> dict[str, object]:
        """The same as plain values, with the last `date` and its `fcix` in place of the index."""
        latest = {
            "date": day_text(self.index["time"].values[-1]),
            "fcix": float(self.index["fcix"][-1]),
            "weighted": is_weighted(self.index),
        }
        return {key: value for key, value in vars(self).items() if key != "index"} | latest
