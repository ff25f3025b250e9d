"""The small tables that go with the prices, and are stored with the index."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from fcix_dask._files import absolute
from fcix_dask.errors import Diagnostics, without_secrets
from fcix_dask.inputs.groups import read_groups
from fcix_dask.inputs.members import named_as_assets, read_members
from fcix_dask.inputs.overrides import read_overrides
from fcix_dask.inputs.side_tables import SideTable
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.settings import FitOptions, IndexOptions, Options

SIDE_TABLES = ("members", "overrides", "groups")

StoredRows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class AssetTables:
    """None is a table that was not given."""

    members: StoredRows | None = None
    overrides: StoredRows | None = None
    groups: StoredRows | None = None

    @classmethod
    def of_index(cls, attrs: Mapping[Hashable, StoredRows | None]) -> Self:
        return cls(*(attrs.get(name) for name in SIDE_TABLES))

    def matched(
        self,
        assets: Sequence[str],
        options: FitOptions,
        diagnostics: Diagnostics,
        settled: Collection[str] = (),
    ) -> Self:
        """With names spelt as the assets are. The members among `settled` were matched before."""
        members = named_as_assets(self.members, assets, options, diagnostics, settled)
        overrides = named_as_assets(self.overrides, assets, options, diagnostics, table="overrides")
        groups = named_as_assets(self.groups, assets, options, diagnostics, table="groups")
        return replace(self, members=members, overrides=overrides, groups=groups)

    @property
    def for_the_fit(self) -> dict[str, list[list[str]] | None]:
        """The tables that bear on the whole market's index."""
        return replace(self, groups=None).stored()

    def renamed(self, names: Mapping[str, str]) -> Self:
        tables = {
            table: rows and [[names.get(asset, asset), *rest] for asset, *rest in rows]
            for table, rows in self.stored().items()
        }
        return type(self)(**tables)

    def replaced_by(self, new: Self) -> Self:
        return replace(self, **{name: rows for name, rows in vars(new).items() if rows is not None})

    def stored(self) -> dict[str, list[list[str]] | None]:
        tables = {name: getattr(self, name) for name in SIDE_TABLES}
        return {name: rows and list(map(list, rows)) for name, rows in tables.items()}


def load_tables(options: IndexOptions, in_memory: Mapping[str, TableLike]) -> AssetTables:
    """Each comes from `in_memory`, or else from the file that `options` names."""
    readers: dict[str, Callable[[SideTable, str | None], StoredRows]] = {
        "members": read_members,
        "overrides": read_overrides,
        "groups": read_groups,
    }
    tables = {}
    for name, read in readers.items():
        if name in in_memory:
            tables[name] = read(SideTable.of_frame(in_memory[name], name), options.date_format)
        elif file := getattr(options, name):
            tables[name] = read(SideTable.of_file(file, options.encoding), options.date_format)
    return AssetTables(**tables)


def side_files(options: Options) -> dict[str, str]:
    """The tables that were given as files, under names that are safe to store."""
    given = {name: getattr(options, name, None) for name in SIDE_TABLES}
    return {name: without_secrets(absolute(file)) for name, file in given.items() if file}
