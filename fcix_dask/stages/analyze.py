"""The second stage: index.zarr in, analysis.zarr out."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from fcix_dask._files import absolute
from fcix_dask.errors import Diagnostics, InputError, without_secrets
from fcix_dask.index.stored import fitted_source
from fcix_dask.settings import AnalysisOptions
from fcix_dask.spelling import for_command, option, template_of
from fcix_dask.stages.session import Session
from fcix_dask.store import schema
from fcix_dask.store.chunks import DamagedStore
from fcix_dask.store.datasets import attributes, write_store
from fcix_dask.store.folder import Folder
from fcix_dask.store.schema import ANALYSIS
from fcix_dask.store.sections import Section, as_tree
from fcix_dask.study import (
    averages,
    correlation,
    criteria,
    dynamics,
    fcvar,
    impulse_responses,
    lag_study,
    long_memory,
    regimes,
    rivals,
    self_entropy,
    transfer_entropy,
)
from fcix_dask.study.context import NotApplicable, Study, by_day

# The group in analysis.zarr, its title, and what makes it.
SECTIONS: dict[str, tuple[str, Callable[[Study], Section]]] = {
    "averages": ("Monthly index", averages.compute),
    "regimes": ("Regimes", regimes.compute),
    "criteria": ("High-chaos dates", criteria.compute),
    "lag_study": ("Lag study", lag_study.compute),
    "long_memory": ("Long memory", long_memory.compute),
    "self_entropy": ("Self-entropy", self_entropy.compute),
    "correlation": ("FCIX and VIX", correlation.compute),
    "fcvar": ("Fractional cointegration", fcvar.compute),
    "impulse_responses": ("Impulse responses", impulse_responses.compute),
    "transfer_entropy": ("Information flow", transfer_entropy.compute),
    "dynamics": ("Dynamical system", dynamics.compute),
    "rivals": ("Rival measures", rivals.compute),
}
# These go first, so that the cluster is given back before the rest begin.
_ON_WORKERS = ("criteria", "lag_study", "rivals")


def _sections(study: Study, diagnostics: Diagnostics) -> dict[str, Section]:
    """One that cannot be computed says why, and the others go on."""
    sections, session = {}, study.session
    failures: dict[str, list[str]] = {}
    for name in sorted(SECTIONS, key=lambda name: name not in _ON_WORKERS):
        title, build = SECTIONS[name]
        if name not in _ON_WORKERS:
            session.close()
        session.advance(title, 0, 1)
        try:
            sections[name] = replace(build(study), title=title)
            session.advance(title, 1, 1)
        except DamagedStore:
            raise
        except (InputError, np.linalg.LinAlgError) as error:
            sections[name] = Section(title=title, skipped=for_command(error))
            if not isinstance(error, NotApplicable):
                failures.setdefault(template_of(error), []).append(title)
    for reason, titles in failures.items():
        diagnostics.warn(f"Could not compute: {', '.join(titles)}. {reason}")
    return {name: sections[name] for name in SECTIONS}


def _earlier_vix(folder: Folder) -> str | None:
    with suppress(DamagedStore):
        return (attributes(folder / ANALYSIS) or {}).get("settings", {}).get("vix")
    return None


def run_analysis(
    location: str, vix: pd.Series | None, options: AnalysisOptions, session: Session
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
        if vix is None and (dropped := _earlier_vix(folder)):
            diagnostics.warn(
                f"This drops the stored analyses against {dropped}. For those, pass "
                f"{option('vix')}."
            )
        vix = None if vix is None else by_day(vix)
        study = Study(index, fitted_source(folder, index), vix, options, session)
        sections = _sections(study, diagnostics)
        settings = options.model_dump() | {
            "vix": options.vix and without_secrets(absolute(options.vix))
        }
        source = index.attrs["fingerprint"]
        digest = schema.fingerprint(source, settings, None if vix is None else vix.tolist())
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
