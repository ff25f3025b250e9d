"""What to tell the user of tables that do not fit together, or whose columns are in doubt."""

from collections.abc import Collection, Sequence

from fcix_dask.errors import Diagnostics, InputError, counted, some
from fcix_dask.inputs.formats.plan import TablePlan, label_columns, number_columns
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.messages import option


def check_columns(
    tables: Sequence[TablePlan], exclude: Collection[str], diagnostics: Diagnostics
) -> None:
    ambiguous = {
        d.name: d for table in tables for d in table.layout.ambiguous if d.name not in exclude
    }
    for column in ambiguous.values():
        if column.is_fatal:
            raise InputError(column.message)
        diagnostics.warn(column.message)
    for table in tables:
        if failed := [at + 1 for at in table.layout.failed]:
            diagnostics.warn(
                f"Left out {counted(len(failed), 'column')} of {table.name} with an error such as "
                f"#ERROR for a name: number {some(failed)}."
            )


def one_kind(tables: Sequence[TablePlan]) -> ValueKind:
    first = tables[0]
    for table in tables:
        if table.layout.kind != first.layout.kind:
            advice = "Convert one, so that all the files hold the same kind of number."
            if all(each.layout.has_prices for each in tables):
                advice = (
                    f"Pass {option('values', 'prices')} to take prices from both, or convert one."
                )
            raise InputError(
                f"{first.name} gives {first.layout.kind} but {table.name} gives "
                f"{table.layout.kind}. {advice}"
            )
    return first.layout.kind


def conflict_advice(one: TablePlan, other: TablePlan, same_row: bool) -> str:
    """The remedy for two values of one asset and date, by where they come from."""
    layout, part = one.layout, one.layout.parts[0]
    if same_row:
        return "Two columns have this name. Give each its own ticker in the header."
    if layout.kind == ValueKind.WEIGHTS:
        return "If they are lots of one holding, add them up in one row. If not, keep only one."
    if one.name == other.name:
        used = label_columns(layout.parts) | number_columns(layout.parts)
        spare = [name for at, name in enumerate(layout.headings) if name and at not in used]
        among = f" (among {some(spare, 8)})" if spare else ""
        both = "" if layout.taken else f", and that of prices with {option('value_column')}"
        return (
            f"If the rows are of different assets, name the column that tells them apart with "
            f"{option('asset_column')}{among}{both}. If one row corrects the other, keep only that."
        )
    overlap = (
        "If they are two downloads of one asset, keep only one of the files: prices that were "
        "adjusted on different days cannot be joined."
    )
    if part.asset is None and not layout.taken and layout.headings == other.layout.headings:
        return (
            f"The files share a header, so {some(part.names, 6)} may be fields, with a file for "
            f"each asset. If so, name the closing price with {option('value_column')}. {overlap}"
        )
    if part.asset is None and part.names == (one.file.source.stem,):
        return f"If the files are of different assets, name each after its ticker. {overlap}"
    return (
        "If they are different assets, give them different tickers, or name a column that tells "
        f"them apart with {option('asset_column')}. {overlap}"
    )


def next_day_note(assets: Sequence[str]) -> str:
    return (
        f"The daily bars of {some(assets)} are stamped on the evening before their day, so each "
        "was dated a day after its stamp. To keep the stamps' own dates, pass "
        f"{option('bar_day', 'own')}."
    )
