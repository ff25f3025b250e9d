"""analysis.zarr: a group for each analysis, with its series, and a subgroup for each table."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask.errors import InputError
from fcix_dask.messages import with_flags


@dataclass(frozen=True)
class SectionTable:
    """One table of a section. Its frame's index has a name. The command prints the main ones.

    `note` stands under it, and gives a reader who has only the table its sample, test and terms.
    """

    title: str
    frame: pd.DataFrame
    is_main: bool = True
    note: str = ""


@dataclass(frozen=True)
class Recipe:
    """What a section was computed from. One with no `digest` cannot be told to be current.

    `settings` are the options that it read, with the names of any other series' files. `digest`
    stands for the methods and those options, and `series_digest` for the other series' values.
    """

    settings: dict[str, Any] = field(default_factory=dict)
    digest: str = ""
    series_digest: str = ""


@dataclass(frozen=True)
class Section:
    """The results of one analysis. `findings` are sentences, and `skipped` says why it has none.

    `headline` is what a reader with two minutes should know, if anything, in words that need no
    other sentence. The report and the terminal open with the sections' headlines.
    `has_failed` tells a skipped section that was tried from one that the inputs did not call for.
    """

    findings: list[str] = field(default_factory=list)
    data: xr.Dataset = field(default_factory=xr.Dataset)
    tables: dict[str, SectionTable] = field(default_factory=dict)
    title: str = ""
    skipped: str = ""
    headline: str = ""
    has_failed: bool = False
    recipe: Recipe = field(default_factory=Recipe)

    def check_computed(self) -> None:
        if self.skipped:
            raise InputError(f"'{self.title}' was not computed. {self.skipped}")


def _spelled(value: Any) -> Any:
    """A text, or a list of them, with its tokens spelled out. Other values stay as they are."""
    if isinstance(value, list):
        return list(map(_spelled, value))
    return with_flags(value) if isinstance(value, str) else value


def as_plain_text(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with all text as Python strings, which any reader takes, and without tokens."""
    dataset = dataset.assign_attrs({key: _spelled(each) for key, each in dataset.attrs.items()})
    for name, each in list(dataset.variables.items()):
        if each.dtype.kind in "UOT":
            values = np.frompyfunc(_spelled, 1, 1)(each.to_numpy().astype(object))
            dataset[name] = (
                pd.Index(values, dtype=object, name=name)
                if name in dataset.dims
                else (each.dims, values)
            )
    return dataset


def as_tree(sections: dict[str, Section], root: xr.Dataset) -> xr.DataTree:
    groups = {"/": root.assign_attrs(sections=list(sections))}
    for name, section in sections.items():
        groups[name] = section.data.assign_attrs(
            title=section.title,
            findings=section.findings,
            skipped=section.skipped,
            headline=section.headline,
            tables=list(section.tables),
            failed=section.has_failed,
            recipe=asdict(section.recipe),
        )
        for key, table in section.tables.items():
            frame = table.frame
            columns = {str(each): (frame.index.name, frame[each].to_numpy()) for each in frame}
            about = {"title": table.title, "is_main": table.is_main, "columns": list(columns)}
            about["note"] = table.note
            coords = {frame.index.name: frame.index.to_numpy()}
            groups[f"{name}/{key}"] = xr.Dataset(columns, coords, about)
    return xr.DataTree.from_dict({path: as_plain_text(each) for path, each in groups.items()})


def sections_of(tree: xr.DataTree) -> dict[str, Section]:
    sections = {}
    for name in tree.attrs["sections"]:
        data, tables = tree.children[name].to_dataset(), {}
        for key in data.attrs["tables"]:
            own = tree.children[name].children[key].to_dataset()
            frame = own[own.attrs["columns"]].to_dataframe()[own.attrs["columns"]]
            tables[key] = SectionTable(
                own.attrs["title"], frame, own.attrs["is_main"], own.attrs["note"]
            )
        about = data.attrs
        sections[name] = Section(
            about["findings"],
            data,
            tables,
            about["title"],
            about["skipped"],
            about["headline"],
            about["failed"],
            Recipe(**about["recipe"]),
        )
    return sections


def tables_of(sections: Mapping[str, Section]) -> dict[str, SectionTable]:
    """Every table of the study, by its path in analysis.zarr, such as 'fcvar/rank_table'."""
    return {
        f"{name}/{key}": table
        for name, section in sections.items()
        for key, table in section.tables.items()
    }
