"""Which group, such as a sector, each asset belongs to, and when."""

from fcix_dask.errors import InputError
from fcix_dask.inputs.infer import vocabulary
from fcix_dask.inputs.members import ENDS, STARTS, intervals_of
from fcix_dask.inputs.side_tables import SideTable

# Asset, first date, last date and group. An empty date leaves that end open.
GroupInterval = tuple[str, str, str, str]

_GROUPS = (
    "group",
    "sector",
    "gicssector",
    "gsector",
    "industry",
    "subindustry",
    "country",
    "region",
    "category",
)


def read_groups(table: SideTable, date_format: str | None) -> list[GroupInterval]:
    """A row without a group is passed over, so that its asset counts as having none."""
    header = next(
        (
            row
            for _, row in table.rows
            if vocabulary.first_named(row, vocabulary.ASSETS) is not None
        ),
        [],
    )
    others = [
        each
        for each in header
        if each and vocabulary.first_named([each], vocabulary.ASSETS) is None
    ]
    names = (*_GROUPS, *map(vocabulary.key, others if len(others) == 1 else []))
    dates = [each for each in (STARTS, ENDS) if vocabulary.first_named(header, each) is not None]
    rows = table.columns(vocabulary.ASSETS, names, *dates, called="asset and group")
    rows = [(line, row) for line, row in rows if row[1]]
    spans = [
        (line, [row[0], row[2] if STARTS in dates else "", row[-1] if ENDS in dates else ""])
        for line, row in rows
    ]
    intervals = [
        (*span, row[1])
        for span, (_, row) in zip(intervals_of(table, spans, date_format), rows, strict=True)
    ]
    if not intervals:
        raise InputError(f"{table.name} gives no asset a group. Fill in the column of groups.")
    reach: dict[str, tuple[str, str, int]] = {}
    for (asset, first, last, group), (line, _) in sorted(zip(intervals, rows, strict=True)):
        until, earlier, its_line = reach.get(asset, ("", group, 0))
        if until and first <= until and group != earlier:
            raise InputError(
                f"{table.name}, lines {its_line} and {line}: {asset} is in both {earlier} and "
                f"{group} at once. Delete one row, or give them start and end dates that do not "
                "overlap."
            )
        reach[asset] = max((last or "9999", group, line), (until, earlier, its_line))
    return list(dict.fromkeys(intervals))
