"""Which sections a call computes, and which stored ones it keeps."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from fcix_dask._version import __version__
from fcix_dask.errors import InputError
from fcix_dask.folder.sections import Recipe, Section, sections_of
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.messages import option
from fcix_dask.store.chunks import DamagedStore
from fcix_dask.store.schema import fingerprint
from fcix_dask.study.catalogue import CATALOGUE
from fcix_dask.study.context import Study
from fcix_dask.study.run import is_left_out, unmet_need
from fcix_dask.study.spec import SectionSpec

# Raise it when a section changes, so that stored ones are not taken for current.
_METHODS = 9
# The options that name other series, each with those that say how its file is read.
SERIES_OPTIONS = {
    "vix": ("vix", "vix_column", "vix_date_format", "vix_decimal", "vix_sheet"),
    "compare": ("compare",),
    "controls": ("controls",),
}


@dataclass
class Plan:
    """The sections to `compute`, and the stored ones that are `current`, with all `recipes`."""

    recipes: dict[str, Recipe]
    compute: list[SectionSpec] = field(default_factory=list)
    current: dict[str, Section] = field(default_factory=dict)

    def joined(self, computed: Mapping[str, Section]) -> dict[str, Section]:
        """All sections in the catalogue's order, each with its recipe."""
        sections = {**self.current, **computed}
        return {
            name: replace(sections[name], recipe=recipe)
            for name, recipe in self.recipes.items()
            if name in sections
        }


def check_section_names(only: Collection[str]) -> None:
    names = [spec.name for spec in CATALOGUE]
    if unknown := [name for name in only if name not in names]:
        raise InputError(
            f"{option('only', unknown[0])} names no section. They are {', '.join(names)}."
        )


def _settings_of(spec: SectionSpec, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The section's own among a call's settings, without those of series that were not given."""
    return {
        key: settings.get(key)
        for name in spec.options
        for key in SERIES_OPTIONS.get(name, [name])
        if name not in SERIES_OPTIONS or settings.get(name)
    }


def stored_sections(before: Snapshot) -> dict[str, Section]:
    """The folder's sections, if they are whole and of its present index."""
    with suppress(DamagedStore):
        if before.is_analysis_current and (tree := before.analysis) is not None:
            return sections_of(tree)
    return {}


def _digest_of(named: Mapping[str, pd.Series]) -> str:
    values = [
        [name, each.index.astype(str).tolist(), each.tolist()] for name, each in named.items()
    ]
    return fingerprint(values) if values else ""


def _recipes(study: Study, settings: Mapping[str, Any]) -> dict[str, Recipe]:
    levels = {f"{name} level": market.level for name, market in study.markets.items()}
    series = {
        "vix": _digest_of({} if study.vix is None else {"vix": study.vix}),
        "compare": _digest_of({**study.compared, **levels}),
        "controls": _digest_of(study.controls),
    }

    def recipe(spec: SectionSpec) -> Recipe:
        plain = {name: settings[name] for name in spec.options if name not in series}
        return Recipe(
            _settings_of(spec, settings),
            fingerprint(plain, __version__, _METHODS),
            "".join(series.get(name, "") for name in spec.options),
        )

    return {spec.name: recipe(spec) for spec in CATALOGUE}


def plan_study(study: Study, settings: Mapping[str, Any], stored: Mapping[str, Section]) -> Plan:
    """Plan a call with these `settings`, given the sections that are `stored` for this index.

    A stored section that the call outdates is computed again, even if `only` does not name it.
    """
    plan, only = Plan(_recipes(study, settings)), study.options.only
    for spec in CATALOGUE:
        if spec.name in only and (reason := unmet_need(spec, study)):
            raise InputError(f"{option('only', spec.name)} cannot be computed. {reason}")
        new, old = plan.recipes[spec.name], stored.get(spec.name)
        if old and (old.recipe.digest, old.recipe.series_digest) == (new.digest, new.series_digest):
            plan.current[spec.name] = old
        elif (not only or spec.name in only or old) and not is_left_out(spec, study):
            plan.compute.append(spec)
    return plan
