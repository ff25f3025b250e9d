"""Computing sections. One that cannot be computed says why, and the others go on."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fcix_dask.errors import InputError
from fcix_dask.folder.manifest import is_weighted, lag_of
from fcix_dask.folder.sections import Section
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.messages import either, option, template_of
from fcix_dask.store.chunks import DamagedStore
from fcix_dask.study.context import Study
from fcix_dask.study.spec import Need, SectionSpec

_FAILURES = (InputError, np.linalg.LinAlgError)
_LACKING = {
    Need.RETURNS: "It needs returns, and the input was a tensor of comparisons.",
    Need.VIX: f"It needs a second series: pass {either(option('vix', 'FILE'), option('vix'))}.",
    Need.GROUPS: f"It needs an index that was made with {option('groups')}.",
    Need.COMPARED: f"It needs other series: pass {option('compare')}.",
    Need.MARKETS: f"It needs another results folder: pass one to {option('compare')}.",
}
# Without these a section is left out, and not shown as skipped.
_OPTIONAL = {Need.GROUPS, Need.COMPARED, Need.MARKETS}


def unmet_need(spec: SectionSpec, study: Study) -> str:
    """Why these inputs do not call for the section, if so. That is no failure."""
    has = {
        Need.RETURNS: isinstance(study.source, ReturnsSource),
        Need.VIX: study.vix is not None,
        Need.GROUPS: "contribution" in study.index,
        Need.COMPARED: bool(study.compared),
        Need.MARKETS: bool(study.markets),
    }
    return next((_LACKING[need] for need in has if need in spec.needs and not has[need]), "")


def is_optional(spec: SectionSpec) -> bool:
    """Whether a whole study may lack the section."""
    return not _OPTIONAL.isdisjoint(spec.needs)


def is_left_out(spec: SectionSpec, study: Study) -> bool:
    return is_optional(spec) and bool(unmet_need(spec, study))


def _with_remark(section: Section, remark: str) -> Section:
    """The section with this sentence after its findings, and under each of its tables."""
    tables = {key: replace(own, note=f"{own.note} {remark}") for key, own in section.tables.items()}
    return replace(section, findings=[*section.findings, remark], tables=tables)


def _compute(spec: SectionSpec, study: Study) -> Section:
    if reason := unmet_need(spec, study):
        return Section(title=spec.title, skipped=reason)
    study.advance(spec.title, 0, 1)
    try:
        found = spec.compute(study)
    except DamagedStore:
        raise
    except _FAILURES as error:
        return Section(title=spec.title, skipped=template_of(error), has_failed=True)
    study.advance(spec.title, 1, 1)
    if "logs" in spec.options and study.options.logs:
        said = f"This analysis takes the logarithm of {spec.logged}."
        found = _with_remark(found, said)
    if spec.unweighted and is_weighted(study.index):
        caveat = f"{spec.unweighted} cannot take weights, and count all assets that have one alike."
        headline = found.headline and f"{found.headline} {caveat}"
        found = replace(_with_remark(found, caveat), headline=headline)
    return replace(found, title=spec.title)


def compute_sections(
    specs: Sequence[SectionSpec], study: Study, release_workers: Callable[[], None] | None
) -> dict[str, Section]:
    """Compute the sections, in the order that keeps the workers busiest.

    The FCVAR's fits take one core for long, so they are begun first and their sections come last.
    If workers are to be released, the sections that need none follow that. If not, they fill the
    wait for those fits.
    """

    def computed(own: Iterable[SectionSpec]) -> dict[str, Section]:
        return {spec.name: _compute(spec, study) for spec in own}

    for_workers = {Need.WORKERS} if lag_of(study.index) == 1 else {Need.WORKERS, Need.LAG_1}
    here = [spec for spec in specs if for_workers.isdisjoint(spec.needs)]
    on_workers = [spec for spec in specs if spec not in here]
    if any(Need.FCVAR in spec.needs for spec in specs) and study.has_pair:
        with suppress(*_FAILURES):  # Each of those sections tries again, and says why.
            study.start_fits()
    on_workers.sort(key=lambda spec: Need.FCVAR in spec.needs)
    if release_workers is None:
        return computed([*here, *on_workers])
    found = computed(on_workers)
    release_workers()
    return found | computed(here)
