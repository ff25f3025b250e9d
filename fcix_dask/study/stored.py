"""What a report or a figure is drawn from."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import pandas as pd
import xarray as xr

from fcix_dask.analysis.level import level_of
from fcix_dask.errors import InputError
from fcix_dask.folder.location import Folder
from fcix_dask.folder.sections import Section, sections_of
from fcix_dask.messages import command
from fcix_dask.store import datasets
from fcix_dask.store.files import exists
from fcix_dask.store.schema import ANALYSIS, INDEX
from fcix_dask.study.known_values import states_of


@dataclass(frozen=True)
class StoredResults:
    """Without a current analysis `sections` is empty, and `no_analysis` says why."""

    index: xr.Dataset
    sections: dict[str, Section] = field(default_factory=dict)
    analysis_settings: Mapping[str, object] = field(default_factory=dict)
    analysis_fingerprint: str = ""
    no_analysis: str = ""

    @property
    def fcix(self) -> pd.Series:
        return self.index["fcix"].to_series()

    @property
    def level(self) -> pd.Series:
        """Without the first month, which has none."""
        if "level" not in self.index:
            return level_of(self.fcix).dropna()
        return self.index["level"].to_series().dropna()

    @cached_property
    def states(self) -> pd.Series:
        """Kept, as they take seconds to fit."""
        return states_of(self.index)["state"]

    def has(self, name: str) -> bool:
        return name in self.sections and not self.sections[name].skipped

    def section(self, name: str) -> Section:
        if name not in self.sections:
            raise InputError(
                self.no_analysis or f"The analysis lacks this. Run {command('analyze')} again."
            )
        found = self.sections[name]
        if found.skipped:
            raise InputError(f"'{found.title}' was not computed. {found.skipped}")
        return found


ResultsLike = str | os.PathLike[str] | xr.Dataset | StoredResults
_REMEDY = "Give a results folder, its Results, or the Dataset that chaos_index returns."


def results_of(source: ResultsLike) -> StoredResults:
    if isinstance(source, StoredResults):
        return source
    if isinstance(source, xr.Dataset):
        if lacking := [name for name in ("fcix", "n_assets") if name not in source]:
            raise InputError(f"`results` is a Dataset without {' or '.join(lacking)}. {_REMEDY}")
        return StoredResults(
            source, no_analysis=f"This needs a results folder, after {command('analyze')}."
        )
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"`results` cannot be of type {type(source).__name__}. {_REMEDY}")
    folder = Folder(os.fsdecode(source))
    stores = (datasets.attributes(folder / name) or {} for name in (INDEX, ANALYSIS))
    return _loaded(folder.name, folder.url, tuple(each.get("fingerprint") for each in stores))


@lru_cache(maxsize=1)
def _loaded(name: str, url: str, fingerprints: tuple[str | None, ...]) -> StoredResults:
    """Kept, as a notebook draws many figures from one folder; until its fingerprints change."""
    folder = Folder(url if "://" in url else name)
    index, remedy = folder.index(), f"Run {command('analyze', name)}"
    if not exists(folder / ANALYSIS):
        return StoredResults(index, no_analysis=f"The index has not been analysed. {remedy}")
    tree = datasets.read_tree(folder / ANALYSIS)
    if tree.attrs["index_fingerprint"] != index.attrs["fingerprint"]:
        return StoredResults(index, no_analysis=f"The analyses are of an earlier index. {remedy}")
    return StoredResults(
        index, sections_of(tree), tree.attrs["settings"], tree.attrs["fingerprint"]
    )
