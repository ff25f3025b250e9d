"""The second stage: index.zarr in, analysis.zarr out."""

from collections.abc import Mapping
from dataclasses import asdict

import xarray as xr
from threadpoolctl import threadpool_limits

from fcix_dask.errors import Diagnostics
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import AnalysisManifest
from fcix_dask.folder.other_series import ROLES, GivenSeries, as_dataset
from fcix_dask.folder.sections import as_tree
from fcix_dask.settings import AnalysisOptions
from fcix_dask.stages.session import Session
from fcix_dask.store import schema
from fcix_dask.store.datasets import write_store
from fcix_dask.store.publish import Step
from fcix_dask.store.schema import ANALYSIS
from fcix_dask.study.context import Study
from fcix_dask.study.notices import (
    check_vix_can_be_paired,
    tell_of_logs,
    tell_of_plan,
    warn_of_failures,
)
from fcix_dask.study.plan import (
    check_section_names,
    plan_study,
    stored_sections,
)
from fcix_dask.study.remembered import with_remembered
from fcix_dask.study.run import compute_sections


def run_analysis(
    location: str, named: AnalysisOptions, given: Mapping[str, GivenSeries], session: Session
) -> xr.DataTree:
    """Analyse the folder's index. Options that are not `named`, and series not `given`, stay."""
    check_section_names(named.only)
    folder, diagnostics = Folder(location), Diagnostics()
    # Many small factorisations run faster on one thread.
    with session.changing(folder) as (before, writer), threadpool_limits(1):
        folder.check_ours(ANALYSIS)
        index, earlier = before.manifest, before.analysis_manifest
        if not index.fit.converged:
            diagnostics.warn("The index did NOT converge, so do not trust these analyses either.")
        options, settings, series = with_remembered(named, given, before)
        vix, compared, controls = (series.get(role, GivenSeries()) for role in ROLES)
        study = Study(
            before.index,
            before.source,
            vix.series.get("vix"),
            options,
            lambda: session.executor.requiring(before.places),
            session.advance,
            compared.series,
            compared.markets,
            controls.series,
        )
        stored = stored_sections(before)
        check_vix_can_be_paired(study, stored)
        plan = plan_study(study, settings, stored)
        tell_of_plan(plan, study, folder.name, drops_earlier=bool(earlier) and not stored)
        tell_of_logs(study, diagnostics)
        # Processes on this machine keep nobody waiting, and can draw a report's figures.
        release = None if session.own_processes else session.release_workers
        sections = plan.joined(compute_sections(plan.compute, study, release))
        warn_of_failures(sections.values(), diagnostics)

        root = as_dataset(series)
        # All recipes count, as they stand for the values of series that no stored section reads.
        recipes = {name: asdict(recipe) for name, recipe in plan.recipes.items()}
        digest = schema.fingerprint(index.fingerprint, settings, recipes, [*sections], root.attrs)
        if stored and earlier and earlier.fingerprint == digest and before.analysis is not None:
            return before.analysis
        manifest = AnalysisManifest(
            digest, index.fingerprint, settings, diagnostics.warnings, index.is_weighted
        )
        tree = as_tree(sections, root.assign_attrs(manifest.attrs()))
        work = writer.stage("analysis", digest)
        write_store(work / ANALYSIS, tree)
        work.publish([Step("replace", ANALYSIS)])
    return tree
