"""Computing every section. One that cannot be computed says why, and the others go on."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fcix_dask.errors import Diagnostics, InputError
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.spelling import either, for_command, option, template_of
from fcix_dask.store.chunks import DamagedStore
from fcix_dask.store.sections import Section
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
    return Need.TENSOR in spec.needs or Need.WORKERS in spec.needs


def compute_sections(
    study: Study, release_workers: Callable[[], None], diagnostics: Diagnostics
) -> dict[str, Section]:
    """Those that use workers go first, so that a cluster is given back before the rest."""
    sections = {}
    failures: dict[str, list[str]] = {}
    has = {Need.GROUPS: "contribution" in study.index, Need.COMPARED: bool(study.compared)}
    wanted = [spec for spec in CATALOGUE if all(has.get(need, True) for need in spec.needs)]
    for spec in sorted(wanted, key=lambda spec: not _uses_workers(spec)):
        if not _uses_workers(spec):
            release_workers()
        if reason := _unmet_need(spec, study):
            sections[spec.name] = Section(title=spec.title, skipped=for_command(reason))
            continue
        study.advance(spec.title, 0, 1)
        try:
            found = spec.compute(study)
            findings = [for_command(line) for line in found.findings]
            sections[spec.name] = replace(found, title=spec.title, findings=findings)
            study.advance(spec.title, 1, 1)
        except DamagedStore:
            raise
        except (InputError, np.linalg.LinAlgError) as error:
            sections[spec.name] = Section(title=spec.title, skipped=for_command(error))
            failures.setdefault(template_of(error), []).append(spec.title)
    for reason, titles in failures.items():
        diagnostics.warn(f"Could not compute: {', '.join(titles)}. {reason}")
    return {spec.name: sections[spec.name] for spec in wanted}
