"""Which sections a call computes, and which stored ones it keeps."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from fcix_dask._version import __version__
from fcix_dask.errors import InputError
from fcix_dask.folder.compared import Compared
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
_METHODS = 7
# The options that name other series, each with those that say how its file is read.
_SERIES_OPTIONS = {
    "vix": ("vix", "vix_column", "vix_date_format", "vix_decimal", "vix_sheet"),
    "compare": ("compare",),
}


@dataclass
class Plan:
    """The sections to `compute`, and the stored ones that are kept.

    Those that are `current` are what this call would give. Those that are `left` are not: the call
    lacks their series, or does not name them. `recipes` has this call's, for every section, and
    `asked` its settings.
    """

    asked: Mapping[str, Any]
    recipes: dict[str, Recipe]
    compute: list[SectionSpec] = field(default_factory=list)
    current: dict[str, Section] = field(default_factory=dict)
    left: dict[str, Section] = field(default_factory=dict)

    @property
    def settings(self) -> dict[str, Any]:
        """The call's settings, but with the left sections' for options that only they read."""
        whole = dict(self.asked)
        for section in self.left.values():
            whole |= section.recipe.settings
        for name in (*self.current, *(spec.name for spec in self.compute)):
            whole |= self.recipes[name].settings
        return whole

    def joined(self, computed: Mapping[str, Section]) -> dict[str, Section]:
        """All sections in the catalogue's order, each with its recipe."""
        own = {**self.current, **computed}
        found = self.left | {name: replace(own[name], recipe=self.recipes[name]) for name in own}
        return {spec.name: found[spec.name] for spec in CATALOGUE if spec.name in found}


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
        for key in _SERIES_OPTIONS.get(name, [name])
        if name not in _SERIES_OPTIONS or settings.get(name)
    }


def stored_sections(before: Snapshot) -> dict[str, Section]:
    """The folder's sections, if they are whole and of its present index."""
    with suppress(DamagedStore):
        if before.is_analysis_current and (tree := before.analysis) is not None:
            sections = sections_of(tree)
            for spec in CATALOGUE:
                if spec.name in sections and not sections[spec.name].recipe.digest:
                    recipe = _settings_of(spec, sections[spec.name].recipe.settings)
                    sections[spec.name] = replace(sections[spec.name], recipe=Recipe(recipe))
            return sections
    return {}


def _digest_of(named: Mapping[str, pd.Series]) -> str:
    values = [
        [name, each.index.astype(str).tolist(), each.tolist()] for name, each in named.items()
    ]
    return fingerprint(values) if values else ""


def _series_digests(vix: pd.Series | None, compared: Compared) -> dict[str, str]:
    levels = {f"{name} level": own["level"].to_series() for name, own in compared.markets.items()}
    return {
        "vix": _digest_of({} if vix is None else {"vix": vix}),
        "compare": _digest_of({**compared.series, **levels}),
    }


def _series_digest(spec: SectionSpec, digests: Mapping[str, str]) -> str:
    return "".join(digests.get(name, "") for name in spec.options)


def rest_on(sections: Mapping[str, Section], vix: pd.Series | None, compared: Compared) -> bool:
    """Whether each section that read other series read these very ones."""
    digests = _series_digests(vix, compared)
    return all(
        sections[spec.name].recipe.series_digest in ("", _series_digest(spec, digests))
        for spec in CATALOGUE
        if spec.name in sections
    )


def _recipes(study: Study, settings: Mapping[str, Any]) -> dict[str, Recipe]:
    series = _series_digests(study.vix, Compared(dict(study.compared), dict(study.markets)))

    def recipe(spec: SectionSpec) -> Recipe:
        plain = {name: settings[name] for name in spec.options if name not in series}
        return Recipe(
            _settings_of(spec, settings),
            fingerprint(plain, __version__, _METHODS),
            _series_digest(spec, series),
        )

    return {spec.name: recipe(spec) for spec in CATALOGUE}


def plan_study(study: Study, settings: Mapping[str, Any], stored: Mapping[str, Section]) -> Plan:
    """Plan a call with these `settings`, given the sections that are `stored` for this index."""
    plan, only = Plan(settings, _recipes(study, settings)), study.options.only
    for spec in CATALOGUE:
        new, old = plan.recipes[spec.name], stored.get(spec.name)
        is_named, reason = not only or spec.name in only, unmet_need(spec, study)
        if only and is_named and reason:
            raise InputError(f"{option('only', spec.name)} cannot be computed. {reason}")
        if old:
            has_same_options = old.recipe.digest == new.digest
            if has_same_options and old.recipe.series_digest == new.series_digest:
                plan.current[spec.name] = old
                continue
            # A section outlasts a series that is not given again. But one that can do without it
            # is computed anew if its other options have changed.
            lacks_series = not new.series_digest and _SERIES_OPTIONS.keys() & spec.options
            if not is_named or (lacks_series and not old.skipped and (reason or has_same_options)):
                plan.left[spec.name] = old
                continue
        if is_named and not is_left_out(spec, study):
            plan.compute.append(spec)
    return plan
