"""What a report or a figure is drawn from."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from fcix_dask.analysis.level import level_of
from fcix_dask.errors import InputError
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import AnalysisManifest, is_weighted
from fcix_dask.folder.sections import Section, sections_of
from fcix_dask.folder.snapshot import Snapshot, read_folder
from fcix_dask.messages import command
from fcix_dask.readings.known_values import closing_states


@dataclass(frozen=True)
class StoredResults:
    """An index and its analyses. If none is current, `no_analysis` says why."""

    index: xr.Dataset
    sections: dict[str, Section] = field(default_factory=dict)
    analysis_settings: Mapping[str, Any] = field(default_factory=dict)
    analysis_fingerprint: str = ""
    no_analysis: str = ""

    @property
    def fcix(self) -> pd.Series:
        return self.index["fcix"].to_series()

    def label(self, text: str) -> str:
        """The label of an axis of the index, which says so if that is weighted."""
        return f"{text} (weighted)" if is_weighted(self.index) else text

    @property
    def level(self) -> pd.Series:
        """The level, without the first month, which has none."""
        if "level" not in self.index:
            return level_of(self.fcix).dropna()
        return self.index["level"].to_series().dropna()

    @cached_property
    def states(self) -> pd.Series:
        """The state at the close of each day that has one."""
        return closing_states(self.index)["state"]

    def has(self, name: str) -> bool:
        return name in self.sections and not self.sections[name].skipped

    def section(self, name: str) -> Section:
        if name not in self.sections:
            raise InputError(
                self.no_analysis or f"The analysis lacks this. Run {command('analyze')} again."
            )
        found = self.sections[name]
        found.check_computed()
        return found


ResultsLike = str | os.PathLike[str] | xr.Dataset | StoredResults
_REMEDY = "Give a results folder, its Results, or the Dataset that chaos_index returns."
# The folder that was last read, as a notebook draws many figures from one.
_KEPT: dict[Hashable, StoredResults] = {}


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
    key, results = read_folder(Folder(os.fsdecode(source)), _kept_or_read)
    _KEPT.clear()
    _KEPT[key] = results
    return results


def _kept_or_read(snapshot: Snapshot) -> tuple[Hashable, StoredResults]:
    folder, analysis = snapshot.folder, snapshot.analysis_manifest
    key = folder.name, folder.url, snapshot.manifest.fingerprint, analysis and analysis.fingerprint
    return key, _KEPT.get(key) or stored_results(snapshot)


def stored_results(snapshot: Snapshot) -> StoredResults:
    index, tree = snapshot.index, snapshot.analysis
    remedy = f"Run {snapshot.folder.analyze_advice}"
    if tree is None:
        return StoredResults(index, no_analysis=f"The index has not been analysed. {remedy}")
    if not snapshot.is_analysis_current:
        return StoredResults(index, no_analysis=f"The analyses are of an earlier index. {remedy}")
    manifest = AnalysisManifest.of(tree)
    return StoredResults(index, sections_of(tree), manifest.settings, manifest.fingerprint)
