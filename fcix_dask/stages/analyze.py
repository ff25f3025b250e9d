"""The second stage: index.zarr in, analysis.zarr out."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from fcix_dask.errors import (
    Diagnostics,
    InputError,
    counted,
    log,
    some,
    warn_caller,
    without_secrets,
)
from fcix_dask.folder.compared import Compared
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import AnalysisManifest
from fcix_dask.folder.sections import Recipe, Section, as_tree, sections_of
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.messages import option, template_of
from fcix_dask.settings import AnalysisOptions
from fcix_dask.stages.session import Session
from fcix_dask.store import schema
from fcix_dask.store.chunks import DamagedStore
from fcix_dask.store.datasets import write_store
from fcix_dask.store.files import absolute
from fcix_dask.store.publish import Step
from fcix_dask.store.schema import ANALYSIS
from fcix_dask.study.catalogue import CATALOGUE
from fcix_dask.study.context import PARTNER, Study
from fcix_dask.study.plan import Plan, check_section_names, lacks_series, plan_study, settings_of
from fcix_dask.study.run import compute_sections, warn_of_failures
from fcix_dask.study.spec import Need

# In the stored settings, where the name of a file would be.
_IN_MEMORY = "a series in memory"


def _settings(options: AnalysisOptions, has_vix: bool, compared: Compared) -> dict[str, Any]:
    """The options as they are stored, with files under names that are safe to store."""

    def stored_name(file: str | None) -> str:
        return without_secrets(absolute(file)) if file else _IN_MEMORY

    return options.model_dump(exclude={"only"}) | {
        "vix": stored_name(options.vix) if has_vix else None,
        "compare": {name: stored_name(options.compare.get(name)) for name in compared.names},
    }


def _stored_sections(before: Snapshot) -> dict[str, Section]:
    """The folder's sections, if they are whole and of its present index."""
    with suppress(DamagedStore):
        if before.is_analysis_current and (tree := before.analysis) is not None:
            sections, settings = sections_of(tree), AnalysisManifest.of(tree).settings
            for spec in CATALOGUE:
                # Earlier releases recorded the settings only for the whole study.
                if spec.name in sections and not sections[spec.name].recipe.digest:
                    recipe = sections[spec.name].recipe.settings or settings_of(spec, settings)
                    sections[spec.name] = replace(sections[spec.name], recipe=Recipe(recipe))
            return sections
    return {}


def _whole_settings(settings: Mapping[str, Any], plan: Plan) -> dict[str, Any]:
    """The call's settings, but with the kept sections' for options that only they read."""
    whole = dict(settings)
    for section in plan.left.values():
        whole |= section.recipe.settings
    for name in (*plan.current, *(spec.name for spec in plan.compute)):
        whole |= plan.recipes[name].settings
    return whole


def _warn_of_losses(
    earlier: AnalysisManifest,
    stored: Mapping[str, Section],
    plan: Plan,
    study: Study,
    settings: Mapping[str, Any],
) -> None:
    """Tell of all that the folder holds, and that the call neither keeps nor computes again."""
    if study.options.only and not stored:
        warn_caller(
            "The other stored analyses are damaged or of an earlier index, so this drops them. For "
            f"all of them, leave out {option('only')}."
        )
    lost = {
        "vix": [name for name in [earlier.settings.get("vix")] if name and not settings["vix"]],
        "compare": [
            name for name in earlier.settings.get("compare", {}) if name not in settings["compare"]
        ],
    }
    for name in (name for name in lost if lost[name]):
        warn_caller(
            f"This drops the stored analyses against {some(lost[name])}. For those, pass "
            f"{option(name)}{' for each series' * (name == 'compare')}."
        )
    narrowed = [
        spec.title
        for spec in plan.compute
        if (old := stored.get(spec.name))
        and not old.skipped
        and lacks_series(old.recipe, plan.recipes[spec.name])
    ]
    if narrowed and not lost["vix"]:
        warn_caller(
            f"These are computed again, and lose their parts on the {PARTNER}: {some(narrowed)}. "
            f"For those, pass {option('vix')}."
        )


def _tell_of_kept(plan: Plan, folder: Folder) -> None:
    count = sum(not section.skipped for section in plan.current.values())
    if not plan.compute:
        log.info(f"{folder.name} already holds these analyses.")
    elif count:
        log.info(f"Kept {counted(count, 'section')} whose inputs and options have not changed.")
    if titles := [section.title for section in plan.left.values() if not section.skipped]:
        log.info(
            f"Kept with the series and options of an earlier call: {some(titles, len(CATALOGUE))}."
        )


def _tell_of_logs(study: Study, diagnostics: Diagnostics) -> None:
    if not study.options.logs:
        return
    if left_out := len(study.fcix) - len(study.analysed_fcix):
        diagnostics.warn(
            f"The index is not positive on {counted(left_out, 'date')}, which the analyses of its "
            "logarithm leave out."
        )
    if study.has_pair and not study.pairing.is_in_logs:
        diagnostics.warn(
            f"{PARTNER} is not always positive, so it is analysed as it is, not in logs."
        )


def _without_useless_vix(study: Study, stored: Mapping[str, Section]) -> Study:
    """The study without a VIX that cannot be paired, if that would wipe out sound sections."""
    paired = (stored.get(spec.name) for spec in CATALOGUE if Need.VIX in spec.needs)
    if study.vix is not None and any(each and not each.skipped for each in paired):
        try:
            study.pair_with(study.vix, PARTNER)
        except InputError as error:
            warn_caller(
                f"{template_of(error)} So this ignores {option('vix')}, and keeps the analyses "
                "against the earlier series."
            )
            return replace(study, vix=None)
    return study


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
            lambda: session.executor,
            session.advance,
            compared.series,
            compared.markets,
        )
        stored = _stored_sections(before)
        study = _without_useless_vix(study, stored)
        asked = _settings(options, study.vix is not None, compared)
        plan = plan_study(study, asked, stored)
        settings = _whole_settings(asked, plan)
        if earlier:
            _warn_of_losses(earlier, stored, plan, study, settings)
        _tell_of_kept(plan, folder)
        _tell_of_logs(study, diagnostics)
        sections = plan.joined(compute_sections(plan.compute, study, session.release_workers))
        warn_of_failures(
            (sections[name] for name in sections if name not in plan.left), diagnostics
        )
        recipes = {name: asdict(section.recipe) for name, section in sections.items()}
        digest = schema.fingerprint(index.fingerprint, settings, recipes)
        if stored and earlier and earlier.fingerprint == digest and before.analysis is not None:
            return before.analysis
        manifest = AnalysisManifest(
            digest, index.fingerprint, settings, diagnostics.warnings, index.is_weighted
        )
        tree, work = as_tree(sections, manifest.attrs()), writer.stage("analysis", digest)
        write_store(work / ANALYSIS, tree)
        work.publish([Step("replace", ANALYSIS)])
    return tree
