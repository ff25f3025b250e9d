"""The commands that made a folder, each with its options and its inputs' checksums."""

import glob
import json
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any, NamedTuple, Self

from fcix_dask.errors import without_secrets
from fcix_dask.inputs.locations import FileDigest, file_and_column, file_digest, find_sources
from fcix_dask.inputs.price_input import PriceInput
from fcix_dask.inputs.side_tables.asset_tables import SIDE_INPUTS, side_files
from fcix_dask.settings import Options, not_default
from fcix_dask.store.files import absolute, exists

# These say how a command runs, and leave its results as they are.
_NOT_RECORDED = ("output", "overwrite", "dry_run", "csv")


class Checksum(NamedTuple):
    """One input file. `role` is 'prices', or the option that named it.

    A file that its server knows by an `etag` is not read again for a `sha256`.
    """

    role: str
    file: str
    bytes: int
    sha256: str | None
    etag: str | None = None


@dataclass(frozen=True)
class Command:
    """One command. Its `options` are those that are not the default, with files by name alone.

    `in_memory` are the roles of inputs that were tables in Python. Earlier releases stored no
    commands, so theirs are pieced together from the folder, and `is_recorded` is false.
    """

    name: str
    options: dict[str, Any] = field(default_factory=dict)
    checksums: list[Checksum] = field(default_factory=list)
    in_memory: list[str] = field(default_factory=list)
    is_recorded: bool = True

    @property
    def files(self) -> dict[str, str]:
        """The side tables that were given as files, by role."""
        return {role: self.options[role] for role in SIDE_INPUTS if role in self.options}

    @property
    def inputs(self) -> list[str]:
        return list(self.options.get("inputs", []))

    def to_json(self) -> str:
        return json.dumps(vars(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        return cls(**stored | {"checksums": [Checksum(*row) for row in stored["checksums"]]})


def locations_in(options: Options) -> list[str]:
    """The prices and side tables that these options name, as they were given and as full paths."""
    given = [*getattr(options, "inputs", ()), *side_files(options).values()]
    return [*given, *map(absolute, given)]


def chosen_options(options: Options) -> dict[str, Any]:
    """The options that bear on the results, and are not the default."""
    names = [name for name in type(options).model_fields if name not in _NOT_RECORDED]
    return options.model_dump(include=set(not_default(options, names)))


def record_command(
    name: str, options: Options, prices: PriceInput | None, in_memory: Collection[str]
) -> Command:
    """An index or an update as it is run. `in_memory` names its side tables that are no files."""
    chosen = chosen_options(options)
    tables = side_files(options)
    inputs = chosen.get("inputs", [])
    names = ShortNames([*inputs, *(file_and_column(text)[0] for text in tables.values())])
    checksums = names.checksums("prices", inputs, prices.digests()) if prices else []
    for role, text in tables.items():
        chosen[role] = names.of_table(text)
        checksums += names.checksums_of_table(role, text)
    if inputs:
        chosen["inputs"] = list(map(names.of, inputs))
    held = ["prices"] if prices and not inputs else []
    return Command(name, chosen, checksums, [*held, *in_memory])


class ShortNames:
    """Names for files without their folders. Namesakes keep the folders in which they differ."""

    def __init__(self, locations: Iterable[str]) -> None:
        self._parents = _parents([absolute(each) for each in locations if "://" not in each])

    def _parents_of(self, locations: Sequence[str]) -> set[str]:
        return {self._parents[absolute(each)] for each in locations if "://" not in each}

    def of(self, location: str) -> str:
        return _name_within(absolute(location), self._parents_of([location]))

    def of_table(self, text: str) -> str:
        """The name of a table that is given as FILE or FILE:COLUMN."""
        location, column = file_and_column(text)
        return f"{self.of(location)}:{column}" if column else self.of(location)

    def checksums(
        self, role: str, locations: Sequence[str], digests: Mapping[str, FileDigest]
    ) -> list[Checksum]:
        """The checksums of the files that these `locations` hold, from their `digests` by URL."""
        parents = self._parents_of(locations)
        return [Checksum(role, _name_within(url, parents), *own) for url, own in digests.items()]

    def checksums_of_table(self, role: str, text: str) -> list[Checksum]:
        """The checksums of a table's files, which are read for that."""
        location = file_and_column(text)[0]
        # The members of an archive share its URL, so it is read once.
        files = {source.url: source for source in find_sources([location])}
        digests = {url: file_digest(source) for url, source in files.items()}
        return self.checksums(role, [location], digests)


def _name_within(url: str, parents: Collection[str]) -> str:
    """A file's path from the nearest of these folders that holds it, or else its own name."""
    if "://" in url:
        return without_secrets(url)
    folders = url.split("/")[:-1]
    above = ("/".join(folders[:depth]) for depth in range(len(folders), 0, -1))
    nearest = next((path for path in above if path in parents), "/".join(folders))
    return url.removeprefix(nearest).lstrip("/")


def _parents(paths: list[str]) -> dict[str, str]:
    """The folder to cut from each path: its own, or if names would clash, the common one."""
    parents = {
        path: os.path.dirname(
            path if glob.has_magic(path) and exists(path) else re.split(r"[*?\[]", path)[0]
        ).rstrip("/")
        for path in paths
    }
    if len({path.removeprefix(parent) for path, parent in parents.items()}) < len(parents):
        # Paths have forward slashes here, which `commonpath` would turn on Windows.
        levels = zip(*(parent.split("/") for parent in parents.values()), strict=False)
        common = takewhile(lambda names: len(set(names)) == 1, levels)
        parents = dict.fromkeys(paths, "/".join(names[0] for names in common))
    return parents
