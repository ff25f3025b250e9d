"""The small tables that go with the prices, and are stored with the index."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeVar

from fcix_dask.errors import Diagnostics
from fcix_dask.inputs.locations import file_and_column
from fcix_dask.inputs.names import assets_named
from fcix_dask.inputs.side_tables.groups import GroupInterval, consistent_groups, parse_groups
from fcix_dask.inputs.side_tables.members import Membership, parse_members
from fcix_dask.inputs.side_tables.overrides import Override, consistent_overrides, parse_overrides
from fcix_dask.inputs.side_tables.table import Parsed, read_rows
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.messages import option
from fcix_dask.settings import FitOptions, IndexOptions, Options

SIDE_TABLES = ("members", "overrides", "groups")
# The options that take a file or a table in memory. Weights are too large for `AssetTables`.
SIDE_INPUTS = (*SIDE_TABLES, "weights")
StoredRows = list[list[str]]
AssetRow = TypeVar("AssetRow", Membership, Override, GroupInterval)


@dataclass(frozen=True)
class AssetTables:
    """The members, overrides and groups of an index. None is a table that was not given."""

    members: list[Membership] | None = None
    overrides: list[Override] | None = None
    groups: list[GroupInterval] | None = None

    @classmethod
    def from_stored(cls, stored: Mapping[str, StoredRows | None]) -> Self:
        def rows(name: str, kind: type[AssetRow]) -> list[AssetRow] | None:
            found = stored.get(name)
            return None if found is None else [kind(*row) for row in found]

        return cls(
            rows("members", Membership), rows("overrides", Override), rows("groups", GroupInterval)
        )

    @property
    def n_groups(self) -> int:
        return len({row.group for row in self.groups or []})

    def stored(self) -> dict[str, StoredRows | None]:
        """The tables by name, as the lists of text that a folder stores."""
        return {name: rows and list(map(list, rows)) for name, rows in vars(self).items()}

    def matched(
        self,
        assets: Sequence[str],
        options: FitOptions,
        diagnostics: Diagnostics,
        settled: Collection[str] = (),
    ) -> "AssetTables":
        """The tables with names spelt as the assets are.

        The `settled` assets were matched by an earlier run, and keep the membership that they have.
        """

        def respelt(
            rows: list[AssetRow] | None, table: str, closed: Collection[str] = ()
        ) -> list[AssetRow] | None:
            if rows is None:
                return None
            wanted = [row.asset for row in rows if row.asset not in closed]
            fitting = [name for name in assets if name not in closed]
            renames = {old: new for old, new in options.rename.items() if old not in closed}
            return _renamed(
                rows, assets_named(wanted, fitting, renames, option(table), diagnostics)
            )

        return AssetTables(
            respelt(self.members, "members", set(settled)),
            respelt(self.overrides, "overrides"),
            respelt(self.groups, "groups"),
        )

    @property
    def for_the_fit(self) -> Self:
        """The tables that bear on the whole market's index."""
        return replace(self, groups=None)

    def renamed(self, names: Mapping[str, str]) -> "AssetTables":
        return AssetTables(
            _renamed(self.members, names),
            _renamed(self.overrides, names),
            _renamed(self.groups, names),
        )

    def replaced_by(self, new: Self) -> Self:
        return replace(self, **{name: rows for name, rows in vars(new).items() if rows is not None})


def _renamed(rows: list[AssetRow] | None, names: Mapping[str, str]) -> list[AssetRow] | None:
    return rows and [row._replace(asset=names.get(row.asset, row.asset)) for row in rows]


def load_tables(
    options: IndexOptions, in_memory: Mapping[str, TableLike], diagnostics: Diagnostics
) -> AssetTables:
    """Read each table from `in_memory`, or else from the files that `options` names."""

    def read(name: str, parse: Callable[..., list[Parsed]]) -> list[Parsed] | None:
        given = in_memory.get(name, getattr(options, name))
        if given is None:
            return None
        if name == "groups" and isinstance(given, str):
            given, column = file_and_column(given)
            parse = partial(parse, column=column)
        parse = partial(parse, date_format=options.date_format)
        return read_rows(given, name, parse, diagnostics, options.encoding)

    members = read("members", partial(parse_members, diagnostics=diagnostics))
    overrides = read("overrides", partial(parse_overrides, drops_errors=options.errors == "drop"))
    groups = read("groups", parse_groups)
    return AssetTables(
        members,
        None if overrides is None else consistent_overrides(overrides),
        None if groups is None else consistent_groups(groups),
    )


def side_files(options: Options) -> dict[str, str]:
    """The tables that were given as files, by role."""
    return {name: file for name in SIDE_INPUTS if (file := getattr(options, name, None))}
