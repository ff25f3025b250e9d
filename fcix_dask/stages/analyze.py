"""The second stage: index.zarr in, analysis.zarr out."""

from collections.abc import Mapping
from contextlib import suppress

import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from fcix_dask._version import __version__
from fcix_dask.errors import Diagnostics, counted, log, some, without_secrets
from fcix_dask.folder.location import Folder
from fcix_dask.folder.sections import as_tree
from fcix_dask.folder.source import fitted_source
from fcix_dask.messages import option
from fcix_dask.settings import AnalysisOptions
from fcix_dask.stages.session import Session
from fcix_dask.store import schema
from fcix_dask.store.chunks import DamagedStore
from fcix_dask.store.datasets import attributes, read_tree, write_store
from fcix_dask.store.files import absolute
from fcix_dask.store.schema import ANALYSIS
from fcix_dask.study.context import PARTNER, Study, by_day
from fcix_dask.study.run import compute_sections

# In the stored settings, where the name of a file would be.
_IN_MEMORY = "a series in memory"
# Raise it when a section changes, so that stored analyses are not taken for current ones.
_METHODS = 3


def _warn_of_dropped(folder: Folder, given: Mapping[str, bool], diagnostics: Diagnostics) -> None:
    with suppress(DamagedStore):
        earlier = (attributes(folder / ANALYSIS) or {}).get("settings", {})
        for name, is_given in given.items():
            if not is_given and (dropped := earlier.get(name)):
                diagnostics.warn(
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


def _stored(folder: Folder, digest: str) -> xr.DataTree | None:
    with suppress(DamagedStore):
        if (attributes(folder / ANALYSIS) or {}).get("fingerprint") == digest:
            return read_tree(folder / ANALYSIS)
    return None


def run_analysis(
    location: str,
    vix: pd.Series | None,
    options: AnalysisOptions,
    session: Session,
    compared: Mapping[str, pd.Series] = {},
) -> xr.DataTree:
    folder, diagnostics = Folder(location), Diagnostics()
    folder.index()
    # Many small factorisations run faster on one thread.
    with folder.writing() as writer, threadpool_limits(1):
        session.work_for(writer)
        folder.check_ours(ANALYSIS)
        index = folder.index()
        if not index.attrs["converged"]:
            diagnostics.warn("The index did NOT converge, so do not trust these analyses either.")
        # It is not stored, as it says nothing of the new analyses.
        _warn_of_dropped(folder, {"vix": vix is not None, "compare": bool(compared)}, Diagnostics())
        second_series = {} if vix is None else {PARTNER: by_day(vix)}
        tensor = fitted_source(folder, index)
        settings = options.model_dump()
        if vix is not None:
            settings["vix"] = without_secrets(absolute(options.vix)) if options.vix else _IN_MEMORY
        settings["compare"] = {
            name: without_secrets(absolute(file)) for name, file in options.compare.items()
        }
        source = index.attrs["fingerprint"]
        dated_values = [
            [name, series.index.astype(str).tolist(), series.tolist()]
            for name, series in (*second_series.items(), *compared.items())
        ]
        digest = schema.fingerprint(source, settings, dated_values, __version__, _METHODS)
        if (stored := _stored(folder, digest)) is not None:
            log.info(f"{folder.name} already holds these analyses.")
            for warning in stored.attrs["warnings"][len(diagnostics.warnings) :]:
                diagnostics.warn(warning)
            return stored
        study = Study(
            index,
            tensor,
            second_series,
            options,
            lambda: session.executor,
            session.advance,
            compared,
        )
        if options.logs:
            _tell_of_logs(study, diagnostics)
        sections = compute_sections(study, session.release_workers, diagnostics)
        about = {
            "index_fingerprint": source,
            "settings": settings,
            "warnings": diagnostics.warnings,
            "stale": False,
        }
        tree = as_tree(sections, schema.identity("analysis", digest) | about)
        write_store(f"{writer.stage('analysis', digest)}/{ANALYSIS}", tree)
        writer.publish([("replace", ANALYSIS)])
    return tree
