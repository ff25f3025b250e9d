"""The second stage: index.zarr in, analysis.zarr out."""

from dataclasses import asdict
from typing import Any

import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from fcix_dask.errors import (
    Diagnostics,
    without_secrets,
)
from fcix_dask.folder.compared import Compared
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import IN_MEMORY, AnalysisManifest
from fcix_dask.folder.sections import as_tree
from fcix_dask.settings import AnalysisOptions
from fcix_dask.stages.session import Session
from fcix_dask.store import schema
from fcix_dask.store.datasets import write_store
from fcix_dask.store.files import absolute
from fcix_dask.store.publish import Step
from fcix_dask.store.schema import ANALYSIS
from fcix_dask.study.context import Study
from fcix_dask.study.notices import (
    tell_of_kept,
    tell_of_logs,
    warn_of_failures,
    warn_of_losses,
    without_useless_vix,
)
from fcix_dask.study.plan import (
    check_section_names,
    plan_study,
    stored_sections,
)
from fcix_dask.study.run import compute_sections


def _settings(options: AnalysisOptions, has_vix: bool, compared: Compared) -> dict[str, Any]:
    """The options as they are stored, with files under names that are safe to store."""

    def stored_name(file: str | None) -> str:
        return without_secrets(absolute(file)) if file else IN_MEMORY

    return options.model_dump(exclude={"only"}) | {
        "vix": stored_name(options.vix) if has_vix else None,
        "compare": {name: stored_name(options.compare.get(name)) for name in compared.names},
    }


def run_analysis(
    location: str,
    vix: pd.Series | None,
    options: AnalysisOptions,
    session: Session,
    compared: Compared | None = None,
) -> xr.DataTree:
    """Analyse the folder's index, and keep the stored sections that need no change."""
    check_section_names(options.only)
    folder, diagnostics, compared = Folder(location), Diagnostics(), compared or Compared()
    # Many small factorisations run faster on one thread.
    with session.changing(folder) as (before, writer), threadpool_limits(1):
        folder.check_ours(ANALYSIS)
        index, earlier = before.manifest, before.analysis_manifest
        if not index.fit.converged:
            diagnostics.warn("The index did NOT converge, so do not trust these analyses either.")
        study = Study(
            before.index,
            before.source,
            vix,
            options,
            lambda: session.executor.requiring(before.places),
            session.advance,
            compared.series,
            compared.markets,
        )
        stored = stored_sections(before)
        study = without_useless_vix(study, stored)
        plan = plan_study(study, _settings(options, study.vix is not None, compared), stored)
        if earlier:
            warn_of_losses(earlier, stored, plan, study)
        tell_of_kept(plan, folder.name)
        tell_of_logs(study, diagnostics)
        # Processes on this machine keep nobody waiting, and can draw a report's figures.
        release = None if session.own_processes else session.release_workers
        sections = plan.joined(compute_sections(plan.compute, study, release))
        warn_of_failures(
            (sections[name] for name in sections if name not in plan.left), diagnostics
        )
        recipes = {name: asdict(section.recipe) for name, section in sections.items()}
        digest = schema.fingerprint(index.fingerprint, plan.settings, recipes)
        if stored and earlier and earlier.fingerprint == digest and before.analysis is not None:
            return before.analysis
        manifest = AnalysisManifest(
            digest, index.fingerprint, plan.settings, diagnostics.warnings, index.is_weighted
        )
        tree, work = as_tree(sections, manifest.attrs()), writer.stage("analysis", digest)
        write_store(work / ANALYSIS, tree)
        work.publish([Step("replace", ANALYSIS)])
    return tree
