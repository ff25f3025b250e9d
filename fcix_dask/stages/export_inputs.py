"""The SHA-256 of a folder's input files, and whether they still are what it was made from."""

import glob
import hashlib
import logging
import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from fcix_dask.errors import FcixError, FcixWarning, counted, log, some, warn_caller
from fcix_dask.folder.building import plan_build
from fcix_dask.folder.compared import is_results, read_compared
from fcix_dask.folder.manifest import IN_MEMORY, Manifest, Provenance
from fcix_dask.inputs.locations import file_and_column, find_sources
from fcix_dask.inputs.side_tables.asset_tables import SIDE_INPUTS, SIDE_TABLES
from fcix_dask.inputs.side_tables.series import read_vix
from fcix_dask.inputs.stores.opening import is_store
from fcix_dask.report.export.record import Checksum, Inputs
from fcix_dask.settings import AnalysisOptions, IndexOptions, validated
from fcix_dask.store.files import exists
from fcix_dask.study.plan import rest_on
from fcix_dask.study.stored import StoredResults

_OF_THE_STUDY = ("vix", "compare")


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
    for role in SIDE_TABLES:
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
        # Locations are stored with forward slashes, which `commonpath` would turn on Windows.
        levels = zip(*(each.split("/") for each in parents.values()), strict=False)
        common = takewhile(lambda names: len(set(names)) == 1, levels)
        parents = dict.fromkeys(local, "/".join(names[0] for names in common))
    return parents


def _short(text: str, parent: str | None) -> str:
    return text if parent is None else text.removeprefix(parent).lstrip("/\\")


def _checksums(given: _Given, parent: str | None) -> Iterator[Checksum]:
    """The checksum of each file of an input. An archive is one file, whatever it holds."""
    for url, source in {each.url: each for each in find_sources([given.location])}.items():
        digest, size = hashlib.sha256(), 0
        with replace(source, member=None).open() as file:
            while data := file.read(1 << 22):
                digest.update(data)
                size += len(data)
        yield Checksum(given.role, _short(url, parent), size, digest.hexdigest())


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence the readers, whose notes and warnings were given when the results were made."""
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore", category=FcixWarning):
            yield
    finally:
        log.setLevel(level)


def _is_index_unchanged(folder: str, made: Provenance) -> bool:
    options = validated(IndexOptions, made.settings | {"inputs": made.inputs, "output": folder})
    return plan_build(options, None, {}).gives(made)


def _is_study_unchanged(results: StoredResults) -> bool:
    options = validated(AnalysisOptions, results.analysis_settings)
    return rest_on(results.sections, read_vix(options), read_compared(options))


def _changed(
    given: list[_Given], folder: str, made: Provenance, results: StoredResults
) -> list[_Given]:
    """The inputs of each stage whose stored digest they no longer give.

    The digest of an updated index depends on what is not stored, so it cannot be checked.
    """

    def holds(check: Callable[[], bool]) -> bool:
        with suppress(FcixError), _quietly():
            return check()
        return False

    of_index = bool(made.updates) or holds(lambda: _is_index_unchanged(folder, made))
    of_study = holds(lambda: _is_study_unchanged(results))
    return [each for each in given if not (of_study if each.role in _OF_THE_STUDY else of_index)]


def _reused(made: Provenance) -> list[str]:
    """The files that several updates read, and that so have lost all but their last contents."""
    uses = Counter(each for update in made.updates for each in update.inputs)
    return [name for name, count in uses.items() if count > 1 and not made.input_store]


def inputs_of(folder: str, manifest: Manifest, results: StoredResults) -> Inputs:
    """Read the files now, as the folder has no checksums, and check them against its digests."""
    given, checksums, stores, lost = _given(manifest, results), list[Checksum](), [], []
    made, parents = manifest.provenance, _parents([each.location for each in given])
    names = {each.text: _short(each.text, parents.get(each.location)) for each in given}
    for each in given:
        try:
            if is_store(each.location) or (each.role == "compare" and is_results(each.location)):
                stores.append(each.text)
            else:
                checksums += _checksums(each, parents.get(each.location))
        except (FcixError, OSError):
            lost.append(each.text)
    in_memory, reused = _in_memory(manifest, results), _reused(made)
    changed = (
        [] if lost or in_memory else [each.text for each in _changed(given, folder, made, results)]
    )

    def listed(locations: list[str]) -> str:
        return some((names.get(each, each) for each in locations), 20)

    faults = {
        "The inputs have changed since the results were made, so not all checksums are the run's. "
        f"Look at {listed(changed)}.": changed,
        f"These inputs could not be read, and have no checksum: {listed(lost)}.": lost,
        f"Several updates read {listed(reused)}, so if it was replaced between them, the commands "
        "cannot repeat the run.": reused,
    }
    limits = {
        f"These inputs are Zarr stores, and have no checksum: {listed(stores)}.": stores,
        f"These were tables in memory, which the commands lack as files: {some(in_memory, 9)}. "
        "The other inputs were not checked against the results.": in_memory,
        f"The results have had {counted(len(made.updates), 'update')}, whose own options are not "
        "stored. The prices and side tables were not checked against the results.": made.updates,
        "The study has no record of its other series, so they were not checked.": any(
            not each.recipe.digest for each in results.sections.values()
        ),
    }
    if said := [words for words, holds in faults.items() if holds]:
        back = f"put back {some(changed + lost, 3)}, or " if changed or lost else ""
        warn_caller(f"{' '.join(said)} For a whole record, {back}make the results in one new run.")
    caveats = [words for words, holds in (faults | limits).items() if holds]
    return Inputs(checksums, names, not caveats, caveats)
