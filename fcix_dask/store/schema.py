"""The stored format: its version, its variables and the attributes that every store carries."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from fcix_dask._version import __version__
from fcix_dask.errors import InputError

FORMAT_VERSION = 2

TENSOR, INDEX, ANALYSIS = "tensor.zarr", "index.zarr", "analysis.zarr"
SERIES, AUDIT, SUSPECTS, REPORT = "fcix.csv", "audit.csv", "suspects.csv", "report.html"
GROUPS, DAYS, HISTORY = "groups.csv", "days.csv", "history.fcix"
# Locks, staged work and the journal lie in this subfolder.
PRIVATE = ".fcix"
# The purpose under which files for a user's own folder are staged.
EXPORT_WORK = "export"

# A file is ours if it has this text within its first SIGNATURE_BYTES.
SIGNATURES = {
    SERIES: b"date,fcix,n_assets",
    AUDIT: b"kind,date,asset,value,reason",
    REPORT: b'<meta name="generator" content="fcix-dask',
}
SIGNATURE_BYTES = 400

_TIME, _ASSET, _TOP = ("time",), ("asset",), ("time", "place")
_GROUP, _DAY = ("time", "group"), ("day",)
VARIABLES: dict[str, tuple[tuple[str, ...], str]] = {
    "returns": (("time", "asset"), "gross return since the previous trading date"),
    "comparison": (("time", "asset_i", "asset_j"), "comparison of asset i with asset j"),
    "weights": (("weight_date", "weight_name"), "weights as given, in force after their date"),
    "weight_asset": (("weight_name",), "the asset that the name stands for, if any"),
    "fcix": (_TIME, "Financial Chaos Index"),
    "fcix_point_in_time": (_TIME, "Financial Chaos Index, from earlier months' loadings"),
    "level": (_TIME, "root of the last month's mean index, in percent a year"),
    "market_return": (_TIME, "mean net return of the assets, weighted if the index is"),
    "breadth": (_TIME, "share of the assets that rose"),
    "comovement": (_TIME, "share of the last month's variance that is common to all assets"),
    "between_share": (_TIME, "share of the index that lies between the groups"),
    "effective_assets": (_TIME, "number of equal weights that would be as concentrated"),
    "fcix_by_group": (_GROUP, "the index of the group's assets alone"),
    "fcix_by_group_point_in_time": (_GROUP, "the same, from earlier months' loadings"),
    "contribution": (_GROUP, "the group's part of the whole index"),
    "n_assets_by_group": (_GROUP, "the group's assets with a return"),
    "return_by_group": (_GROUP, "mean net return of the group's assets, weighted if the index is"),
    "weight_by_group": (_GROUP, "the group's share of the weight"),
    "eigenvalue": (_TIME, "largest eigenvalue of the consensus slice"),
    "raw_eigenvalue": (_TIME, "Perron eigenvalue of the raw slice"),
    "z": (_TIME, "time factor of the rank-1 fit"),
    "n_assets": (_TIME, "assets with a return"),
    "x": (_ASSET, "row loading, with mean 1"),
    "y": (_ASSET, "column loading, with mean 1"),
    "error": (("sweep",), "relative error of the fit after each sweep"),
    "top_asset": (_TOP, "assets with the most influence"),
    "top_influence": (_TOP, "fall in the index without that asset"),
    "top_return": (_TOP, "gross return of that asset"),
    "overnight_return": (_DAY, "the market's net return across the night, and any break"),
    "leading_asset": (_DAY, "the asset with the largest share of the day's squared deviations"),
    "leading_share": (_DAY, "that share"),
    "leading_return": (_DAY, "net return of that asset over the day's bars"),
    "crisis": (_TIME, "whether a planted crisis is under way"),
    "volatility": (_TIME, "planted standard deviation of log returns across assets"),
}


def variable(name: str, values: Any) -> tuple[tuple[str, ...], Any, dict[str, str]]:
    """A declared variable, in the form that xarray takes."""
    dimensions, meaning = VARIABLES[name]
    return dimensions, values, {"long_name": meaning}


def is_signed(name: str, data: bytes | None) -> bool:
    """Whether these bytes begin as our file of this name does."""
    return data is not None and SIGNATURES[name] in data[:SIGNATURE_BYTES]


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def identity(kind: str, digest: str) -> dict[str, Any]:
    return {
        "fcix_store": kind,
        "fcix_format_version": FORMAT_VERSION,
        "fcix_dask_version": __version__,
        "fingerprint": digest,
    }


def check_version(attrs: Mapping[str, Any], name: str) -> None:
    version = attrs.get("fcix_format_version", FORMAT_VERSION)
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{name} is in format version {version}, from a newer fcix-dask, and this one reads "
            f"up to version {FORMAT_VERSION}. Upgrade fcix-dask."
        )
