"""The SHA-256 of a folder's input files, and whether they still are what it was made from."""

import glob
import hashlib
import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from fcix_dask.errors import FcixError, FcixWarning, counted, log, some, warn_caller
from fcix_dask.folder.building import plan_build
from fcix_dask.folder.compared import is_results, read_compared
from fcix_dask.folder.manifest import IN_MEMORY, Manifest
from fcix_dask.inputs.locations import file_and_column, find_sources
from fcix_dask.inputs.side_tables.asset_tables import SIDE_INPUTS
from fcix_dask.inputs.side_tables.series import read_vix
from fcix_dask.inputs.stores.input_store import is_store
from fcix_dask.report.export.record import Checksum, Inputs
from fcix_dask.settings import AnalysisOptions, IndexOptions, validated
from fcix_dask.store.files import exists
from fcix_dask.study.plan import rest_on
from fcix_dask.study.stored import StoredResults

_CHANGED = (
    "The inputs have changed since the results were made, so their checksums are not the run's."
)


class _Given(NamedTuple):
    """An input as the folder stores it. `text` may add a column to the `location`."""

    role: str
    text: str
    location: str


def _given(manifest: Manifest, results: StoredResults) -> list[_Given]:
    made = manifest.provenance
    found = [_Given("prices", each, each) for each in made.inputs]
    texts = [(role, made.settings.get(role)) for role in SIDE_INPUTS]
    for settings in (
        results.analysis_settings,
        *(s.recipe.settings for s in results.sections.values()),
    ):
        texts.append(("vix", settings.get("vix")))
        texts += [("compare", each) for each in (settings.get("compare") or {}).values()]
    return found + [
        _Given(role, text, file_and_column(text)[0])
        for role, text in dict.fromkeys(texts)
        if text and text != IN_MEMORY
    ]


def _in_memory(manifest: Manifest, results: StoredResults) -> list[str]:
    """The inputs that were tables in Python, and no files."""
    made, study = manifest.provenance, results.analysis_settings
    is_held = {
        "prices": not made.inputs,
        "weights": manifest.is_weighted and not made.settings.get("weights"),
        "vix": study.get("vix") == IN_MEMORY,
        "compare": IN_MEMORY in (study.get("compare") or {}).values(),
    }
    for role in ("members", "overrides", "groups"):
        is_held[role] = bool(getattr(manifest.tables, role)) and not made.settings.get(role)
    return [role for role, holds in is_held.items() if holds]


def _parents(locations: list[str]) -> dict[str, str]:
    """The folder to cut from each location: its own, or if names would clash, the common one."""
    local = {each for each in locations if "://" not in each}
    parents = {each: os.path.dirname(re.split(r"[*?\[]", each)[0]) for each in local}
    parents |= {
        each: os.path.dirname(each) for each in local if glob.has_magic(each) and exists(each)
    }
    if len({os.path.relpath(*each) for each in parents.items()}) < len(parents):
        parents = dict.fromkeys(local, os.path.commonpath(list(parents.values())))
    return parents


def _short(text: str, parent: str | None) -> str:
    return text if parent is None else text.removeprefix(parent).lstrip("/\\")


def _checksums(given: _Given, parent: str | None) -> Iterator[Checksum]:
    """An archive is one file, whatever it holds."""
    for url, source in {each.url: each for each in find_sources([given.location])}.items():
        digest, size = hashlib.sha256(), 0
        with replace(source, member=None).open() as file:
            while data := file.read(1 << 22):
                digest.update(data)
                size += len(data)
        yield Checksum(given.role, _short(url, parent), size, digest.hexdigest())


@contextmanager
def _quietly() -> Iterator[None]:
    """What the readers say of a file was said when the results were made."""
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore", category=FcixWarning):
            yield
    finally:
        log.setLevel(level)


def _are_unchanged(folder: str, manifest: Manifest, results: StoredResults) -> bool:
    """Whether the files give the digests that the folder stores. An update's cannot be retraced."""
    made = manifest.provenance
    options = validated(IndexOptions, made.settings | {"inputs": made.inputs, "output": folder})
    study = validated(AnalysisOptions, results.analysis_settings)
    try:
        with _quietly():
            if not made.updates and plan_build(options, None, {}).fingerprint != made.fingerprint:
                return False
            return rest_on(results.sections, read_vix(study), read_compared(study))
    except FcixError:
        return False


def inputs_of(folder: str, manifest: Manifest, results: StoredResults) -> Inputs:
    """Read the files now, as the folder has no checksums, and check them against its digests."""
    given, checksums, stores, lost = _given(manifest, results), list[Checksum](), [], []
    parents = _parents([each.location for each in given])
    names = {each.text: _short(each.text, parents.get(each.location)) for each in given}
    for each in given:
        try:
            if is_store(each.location) or (each.role == "compare" and is_results(each.location)):
                stores.append(names[each.text])
            else:
                checksums += _checksums(each, parents.get(each.location))
        except (FcixError, OSError):
            lost.append(names[each.text])
    in_memory, n_updates = _in_memory(manifest, results), len(manifest.provenance.updates)
    has_changed = not (lost or in_memory or _are_unchanged(folder, manifest, results))
    is_early = any(not each.recipe.digest for each in results.sections.values())
    caveats = {
        _CHANGED: has_changed,
        f"These inputs could not be read, and have no checksum: {some(lost, 20)}.": lost,
        f"These inputs are Zarr stores, and have no checksum: {some(stores, 20)}.": stores,
        f"These were tables in memory, which the commands lack as files: {some(in_memory, 9)}. "
        "The other inputs were not checked against the results.": in_memory,
        f"The results have had {counted(n_updates, 'update')}, whose own options are not stored. "
        "The prices and side tables were not checked against the results.": n_updates,
        "The study is from an earlier release, so its other series were not checked.": is_early,
    }
    said = [words for words, holds in caveats.items() if holds]
    if has_changed or lost:
        warn_caller(f"{said[0]} The record says so.")
    return Inputs(checksums, names, not said, said)
