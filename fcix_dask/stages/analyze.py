"""The second stage: index.zarr in, analysis.zarr out."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from fcix_dask._version import __version__
from fcix_dask.errors import Diagnostics, counted, log, some, warn_caller, without_secrets
from fcix_dask.folder.compared import Compared
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import AnalysisManifest, Manifest
from fcix_dask.folder.sections import as_tree
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.messages import option
from fcix_dask.settings import AnalysisOptions
from fcix_dask.stages.session import Session
from fcix_dask.store import schema
from fcix_dask.store.chunks import DamagedStore
from fcix_dask.store.datasets import write_store
from fcix_dask.store.files import absolute
from fcix_dask.store.publish import Step
from fcix_dask.store.schema import ANALYSIS
from fcix_dask.study.context import PARTNER, Study, by_day
from fcix_dask.study.run import compute_sections

# In the stored settings, where the name of a file would be.
_IN_MEMORY = "a series in memory"
# Raise it when a section changes, so that stored analyses are not taken for current ones.
_METHODS = 5


def _warn_of_dropped(earlier: AnalysisManifest | None, given: Mapping[str, bool]) -> None:
    """Tell of the second series that the stored analyses had, and that were not `given` again."""
    for name, is_given in given.items():
        if earlier and not is_given and (dropped := earlier.settings.get(name)):
            warn_caller(
                f"This drops the stored analyses against "
                f"{dropped if isinstance(dropped, str) else some(dropped)}. For those, pass "
                f"{option(name)}."
            )


def _tell_of_logs(study: Study, diagnostics: Diagnostics) -> None:
    if left_out := len(study.fcix) - len(study.analysed_fcix):
        diagnostics.warn(
            f"The index is not positive on {counted(left_out, 'date')}, which the analyses of its "
            "logarithm leave out."
        )
    for name in (name for name, series in study.second_series.items() if (series <= 0).any()):
        diagnostics.warn(f"{name} is not always positive, so it is analysed as it is, not in logs.")


def _settings(options: AnalysisOptions, has_vix: bool) -> dict[str, Any]:
    """The options as they are stored, with files under names that are safe to store."""
    settings = options.model_dump()
    if has_vix:
        settings["vix"] = without_secrets(absolute(options.vix)) if options.vix else _IN_MEMORY
    settings["compare"] = {
        name: without_secrets(absolute(file)) for name, file in options.compare.items()
    }
    return settings


def _fingerprint(index: Manifest, settings: Mapping[str, Any], study: Study) -> str:
    dated_values = [
        [name, series.index.astype(str).tolist(), series.tolist()]
        for name, series in (*study.second_series.items(), *study.compared.items())
    ]
    return schema.fingerprint(index.fingerprint, settings, dated_values, __version__, _METHODS)


def _stored(before: Snapshot, digest: str, diagnostics: Diagnostics) -> xr.DataTree | None:
    """The stored analyses, with their warnings repeated, if they are these very ones and whole."""
    manifest = before.analysis_manifest
    if manifest is None or manifest.fingerprint != digest:
        return None
    try:
        tree = before.analysis
    except DamagedStore:
        return None
    log.info(f"{before.folder.name} already holds these analyses.")
    for warning in manifest.warnings[len(diagnostics.warnings) :]:
        diagnostics.warn(warning)
    return tree


def run_analysis(
    location: str,
    vix: pd.Series | None,
    options: AnalysisOptions,
    session: Session,
    compared: Compared | None = None,
) -> xr.DataTree:
    """Analyse the folder's index, unless it holds these analyses already."""
    compared = compared or Compared()
    folder, diagnostics, has_vix = Folder(location), Diagnostics(), vix is not None
    # Many small factorisations run faster on one thread.
    with session.changing(folder) as (before, writer), threadpool_limits(1):
        folder.check_ours(ANALYSIS)
        if not before.manifest.fit.converged:
            diagnostics.warn("The index did NOT converge, so do not trust these analyses either.")
        _warn_of_dropped(
            before.analysis_manifest, {"vix": has_vix, "compare": bool(compared.series)}
        )
        second_series = {PARTNER: by_day(vix)} if has_vix else {}
        study = Study(
            before.index,
            before.source,
            second_series,
            options,
            lambda: session.executor,
            session.advance,
            compared.series,
            compared.markets,
        )
        settings = _settings(options, has_vix)
        digest = _fingerprint(before.manifest, settings, study)
        if (stored := _stored(before, digest, diagnostics)) is not None:
            return stored
        if options.logs:
            _tell_of_logs(study, diagnostics)
        sections = compute_sections(study, session.release_workers, diagnostics)
        manifest = AnalysisManifest(
            digest,
            before.manifest.fingerprint,
            settings,
            diagnostics.warnings,
            before.manifest.is_weighted,
        )
        tree, work = as_tree(sections, manifest.attrs()), writer.stage("analysis", digest)
        write_store(work / ANALYSIS, tree)
        work.publish([Step("replace", ANALYSIS)])
    return tree
