"""The attributes of a folder's stores, as typed records. Their keys are known only here."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Self

import xarray as xr

from fcix_dask._version import __version__
from fcix_dask.folder import migrate
from fcix_dask.index.describe import FitSummary
from fcix_dask.index.sources import StoreReference
from fcix_dask.inputs.resampling import OpenInterval
from fcix_dask.inputs.side_tables.asset_tables import AssetTables
from fcix_dask.intervals import Interval
from fcix_dask.regular_hours import Hours
from fcix_dask.settings import IndexOptions, validated
from fcix_dask.store.chunks import DamagedStore
from fcix_dask.store.reading import Store
from fcix_dask.store.schema import INDEX, identity

# In the stored settings of an analysis, where the name of a file would be.
IN_MEMORY = "a series in memory"


@dataclass(frozen=True)
class UpdateEntry:
    """An update as `fcix status` lists it. `id` is the fingerprint that it gave the index."""

    id: str
    time: str
    inputs: list[str]
    summary: str
    first_added: str | None
    warnings: list[str]


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What results were made from, which is known before they are fitted.

    `settings` are the options as stored. `base_date` is that of the first prices, if the input
    held prices. `input_store` is set if a Zarr store was fitted in place, and
    `open_interval` if the input was resampled as it was read. A folder that holds days, and
    compounds them to weeks or months, has its `last_day`. `hours` are the regular session of the
    first input, if it had bars.
    """

    fingerprint: str
    input_fingerprint: str
    inputs: list[str]
    settings: dict[str, Any]
    reading_warnings: list[str]
    base_date: str | None = None
    input_store: StoreReference | None = None
    open_interval: OpenInterval | None = None
    last_day: str | None = None
    hours: Hours | None = None
    updates: list[UpdateEntry] = field(default_factory=list)

    @cached_property
    def options(self) -> IndexOptions:
        return validated(IndexOptions, self.settings, INDEX)

    @property
    def compounded_to(self) -> str | None:
        """The interval to which the stored days are compounded, if they are."""
        return self.options.resample if self.last_day else None

    def attrs(self, kind: str) -> dict[str, Any]:
        """The attributes that the 'tensor' and the 'index' share."""
        store = self.input_store
        origin: dict[str, Any] = (
            {
                "holidays": store.holidays,
                "input_store": store.url,
                "input_kind": store.kind,
                "input_marks": {"rows": store.rows_a_mark, "digests": " ".join(store.marks)},
            }
            if store
            else {"base_date": self.base_date}
        )
        return identity(kind, self.fingerprint) | {
            "settings": self.settings,
            "inputs": self.inputs,
            "input_fingerprint": self.input_fingerprint,
            **origin,
            "reading_warnings": self.reading_warnings,
        }


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """All that index.zarr says of itself. `version` is the release that wrote it.

    `csv_digests` show which of the CSV files are still as we left them.
    """

    provenance: Provenance
    tables: AssetTables
    fit: FitSummary
    suspects_summary: list[str]
    notes: list[str]
    warnings: list[str]
    set_aside: list[str]
    csv_digests: dict[str, str]
    version: str = __version__
    is_weighted: bool = False

    @property
    def fingerprint(self) -> str:
        return self.provenance.fingerprint

    @classmethod
    def of(cls, index: xr.Dataset | Store) -> Self:
        """The manifest of a folder's index, from any release."""
        attrs = migrate.attributes(index.attrs)
        store = None
        if "input_store" in attrs:
            marks = attrs["input_marks"]
            store = StoreReference(
                attrs["input_store"],
                attrs["input_kind"],
                attrs["holidays"],
                marks["digests"].split(),
                marks["rows"],
            )
        provenance = Provenance(
            fingerprint=attrs["fingerprint"],
            input_fingerprint=attrs["input_fingerprint"],
            inputs=attrs["inputs"],
            settings=attrs["settings"],
            reading_warnings=attrs["reading_warnings"],
            base_date=None if store else attrs["base_date"],
            input_store=store,
            open_interval=OpenInterval(**last) if (last := attrs.get("open_interval")) else None,
            last_day=attrs.get("last_day"),
            hours=Hours(**attrs["hours"]) if "hours" in attrs else None,
            updates=[UpdateEntry(**each) for each in attrs["updates"]],
        )
        return cls(
            provenance=provenance,
            tables=AssetTables.from_stored(attrs),
            fit=FitSummary(attrs["converged"], attrs["sweeps"], attrs["relative_error"]),
            suspects_summary=attrs["suspects_summary"],
            notes=attrs["notes"],
            warnings=attrs["warnings"],
            set_aside=attrs["set_aside"],
            csv_digests=attrs["csv_digests"],
            version=attrs["fcix_dask_version"],
            is_weighted=attrs.get("weighted", False),
        )

    def attrs(self) -> dict[str, Any]:
        return {
            **self.fit._asdict(),
            **self.provenance.attrs("index"),
            "fcix_dask_version": self.version,
            **self.tables.stored(),
            "updates": list(map(asdict, self.provenance.updates)),
            "suspects_summary": self.suspects_summary,
            "notes": self.notes,
            "warnings": self.warnings,
            "set_aside": self.set_aside,
            "csv_digests": self.csv_digests,
            **_if_weighted(self.is_weighted),
            **({"hours": asdict(hours)} if (hours := self.provenance.hours) else {}),
            **({"last_day": day} if (day := self.provenance.last_day) else {}),
            **(
                {"open_interval": last._asdict()} if (last := self.provenance.open_interval) else {}
            ),
        }


@dataclass(frozen=True)
class AnalysisManifest:
    """What analysis.zarr says of itself. `index_fingerprint` is the index that was analysed."""

    fingerprint: str
    index_fingerprint: str
    settings: dict[str, Any]
    warnings: list[str]
    is_weighted: bool = False

    @classmethod
    def of(cls, analysis: xr.DataTree | Store) -> Self:
        attrs = analysis.attrs
        return cls(
            attrs["fingerprint"],
            attrs["index_fingerprint"],
            attrs["settings"],
            attrs["warnings"],
            attrs.get("weighted", False),
        )

    def attrs(self) -> dict[str, Any]:
        return identity("analysis", self.fingerprint) | {
            "index_fingerprint": self.index_fingerprint,
            "settings": self.settings,
            "warnings": self.warnings,
            "stale": False,
            **_if_weighted(self.is_weighted),
        }


def _if_weighted(weighted: bool) -> dict[str, bool]:
    """The attribute that marks the stores of a weighted index. Other stores lack it."""
    return {"weighted": True} if weighted else {}


def is_readable(store: Store, kind: str) -> bool:
    """Whether the store is one of ours of this kind, and its attributes are undamaged."""
    try:
        return store.kind == kind
    except DamagedStore:
        return False


def fingerprint_of(store: Store) -> str:
    return str(store.attrs["fingerprint"])


def lag_of(index: xr.Dataset) -> int:
    """The lag of any index: a folder's, that of `chaos_index`, or one that lost its attributes."""
    return int(index.attrs.get("settings", {}).get("lag", 1))


def unfinished_until(index: xr.Dataset) -> str:
    """The input's last stamp, if any index ends in a resampled interval that is not over."""
    stored, day = index.attrs.get("open_interval"), index.attrs.get("last_day")
    name = index.attrs.get("settings", {}).get("resample")
    if not ((stored or day) and name):
        return ""
    last = (
        OpenInterval(**stored) if stored else OpenInterval(str(day), str(day), False, False, {}, [])
    )
    return last.until[:19] if last.is_short(Interval.of(name), index["time"].values) else ""


def has_converged(index: xr.Dataset) -> bool:
    """Whether the fit of any index converged, as far as its attributes tell."""
    return bool(index.attrs.get("converged", True))


def is_weighted(index: xr.Dataset) -> bool:
    """Whether any index is weighted, even one that lost its attributes."""
    return "effective_assets" in index
