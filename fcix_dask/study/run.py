"""Computing every section. One that cannot be computed says why, and the others go on."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fcix_dask.errors import Diagnostics, InputError
from fcix_dask.folder.manifest import is_weighted
from fcix_dask.folder.sections import Section
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.messages import either, option, template_of
from fcix_dask.parallel.turns import Job, TakingTurns, Turns
from fcix_dask.store.chunks import DamagedStore
from fcix_dask.study.catalogue import CATALOGUE
from fcix_dask.study.context import PARTNER, Study
from fcix_dask.study.spec import Need, SectionSpec


def _unmet_need(spec: SectionSpec, study: Study) -> str:
    """Why these inputs do not call for the section, if so. That is no failure."""
    if Need.RETURNS in spec.needs and not isinstance(study.tensor, ReturnsSource):
        return "It needs returns, and the input was a tensor of comparisons."
    if Need.SECOND_SERIES in spec.needs and PARTNER not in study.second_series:
        return f"It needs a second series: pass {either(option('vix', 'FILE'), option('vix'))}."
    return ""


def _uses_workers(spec: SectionSpec) -> bool:
    return any(need in spec.needs for need in (Need.TENSOR, Need.WORKERS, Need.FCVAR))


def _compute(spec: SectionSpec, study: Study) -> Section | Exception:
    study.advance(spec.title, 0, 1)
    try:
        found = spec.compute(study)
    except DamagedStore:
        raise
    except (InputError, np.linalg.LinAlgError) as error:
        return error
    study.advance(spec.title, 1, 1)
    if spec.unweighted and is_weighted(study.index):
        caveat = f"{spec.unweighted} cannot take weights, and count all assets that have one alike."
        headline = found.headline and f"{found.headline} {caveat}"
        found = replace(found, findings=[*found.findings, caveat], headline=headline)
    return replace(found, title=spec.title)


def _compute_all(
    specs: Sequence[SectionSpec], study: Study, release_workers: Callable[[], None]
) -> dict[str, Section | Exception]:
    """Those that use workers go first and side by side. Then the cluster is given back."""
    found, turns = dict[str, Section | Exception](), Turns()

    def job(*own: SectionSpec) -> Job:
        return lambda: found.update((spec.name, _compute(spec, study)) for spec in own)

    rest = deque(job(spec) for spec in specs if not _uses_workers(spec))
    if on_workers := [spec for spec in specs if _uses_workers(spec)]:
        executor = TakingTurns(study.get_executor(), turns)
        study = replace(study, get_executor=lambda: executor)
        chain = [spec for spec in on_workers if Need.FCVAR in spec.needs]
        others = [job(spec) for spec in on_workers if spec not in chain]
        turns.run([job(*chain), *others], rest)
    release_workers()
    for left in rest:
        left()
    return found


def compute_sections(
    study: Study, release_workers: Callable[[], None], diagnostics: Diagnostics
) -> dict[str, Section]:
    has = {
        Need.GROUPS: "contribution" in study.index,
        Need.COMPARED: bool(study.compared),
        Need.MARKETS: bool(study.markets),
    }
    wanted = [spec for spec in CATALOGUE if all(has.get(need, True) for need in spec.needs)]
    possible = [spec for spec in wanted if not _unmet_need(spec, study)]
    computed = _compute_all(possible, study, release_workers)
    sections, failures = {}, dict[str, list[str]]()
    for spec in wanted:
        found = computed[spec.name] if spec in possible else _unmet_need(spec, study)
        if isinstance(found, Exception):
            failures.setdefault(template_of(found), []).append(spec.title)
        if not isinstance(found, Section):
            found = Section(title=spec.title, skipped=template_of(found))
        sections[spec.name] = found
    for reason, titles in failures.items():
        diagnostics.warn(f"Could not compute: {', '.join(titles)}. {reason}")
    return sections
