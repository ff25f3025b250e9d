"""The index in a few labelled lines, for the terminal and for Jupyter."""

import shlex
from collections.abc import Callable, Mapping
from itertools import islice

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask.errors import counted, some
from fcix_dask.folder.days import DAY_VARIABLES, days_table, highest_bars, pause_text
from fcix_dask.folder.manifest import Manifest, is_weighted, lag_of
from fcix_dask.folder.sections import Section
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.market_hours import has_bars, pause_lengths
from fcix_dask.messages import either, option
from fcix_dask.readings.known_values import subject_of, unfinished_caveat
from fcix_dask.readings.verdict import moved
from fcix_dask.report.tables import signed
from fcix_dask.stamps import day_text, stamp_text, text_unit

_HIGHEST, _HIGHEST_BARS, _MOST_HEADLINES = 5, 3, 7


def listed(label: str, lines: list[str]) -> list[tuple[str, str]]:
    return [("" if number else label, line) for number, line in enumerate(lines)]


def _suspects(manifest: Manifest, folder: str) -> list[str]:
    lines, file = manifest.suspects_summary, f"{folder}/suspects.csv"
    update = either(
        f"fcix update {shlex.quote(folder)} {option('overrides', file)}",
        f"results.update({option('overrides', file)})",
    )
    if len(lines) < 2:
        return lines
    return [*lines, f"To decide, write keep or drop in {file},", f"and then run {update}"]


def _level(level: pd.Series) -> str:
    if level.empty:
        return "none yet, as it needs a month of dates"
    return (
        f"{level.iloc[-1]:.1f}% a year at the end; median {level.median():.1f}%, "
        f"highest {level.max():.1f}% on {level.idxmax():%Y-%m-%d}"
    )


def _weights(index: xr.Dataset) -> list[tuple[str, str]]:
    if not is_weighted(index):
        return []
    effective = index["effective_assets"].values
    said = (
        f"as concentrated as {effective[-1]:,.1f} equal ones (median {np.median(effective):,.1f})"
    )
    return [("Weights", f"the index is weighted; the last weights are {said}")]


def headlines(sections: Mapping[str, Section]) -> dict[str, str]:
    """The findings that matter, by section. Older analyses declare none, and give their first."""
    chosen = {name: each.headline for name, each in sections.items() if each.headline}
    firsts = {name: each.findings[0] for name, each in sections.items() if each.findings}
    return dict(islice((chosen or firsts).items(), _MOST_HEADLINES))


def latest_line(index: xr.Dataset) -> str:
    """The last date, with its return and its level as far as the index has them."""
    last, said = index.isel(time=-1), []
    if "market_return" in last and not has_bars(index["time"].values):
        span = f" over {lag_of(index)} dates" * (lag_of(index) > 1)
        said.append(f"{subject_of(is_weighted(index))} {moved(float(last['market_return']))}{span}")
    if (level := float(last["level"])) >= 0:
        said.append(f"the level is {level:.1f}% a year")
    return ": ".join(filter(None, [day_text(index["time"].values[-1]), ", and ".join(said)]))


def folder_summary(snapshot: Snapshot, folder: str) -> list[tuple[str, str]]:
    """The `index_summary` of a folder, of which it reads no more than it tells."""

    def leaders(row: int) -> xr.DataArray:
        return snapshot.variables("top_asset", rows=slice(row, row + 1))["top_asset"][0]

    names = ("fcix", "n_assets", "level", "effective_assets", "asset")
    index = snapshot.variables(*names)
    if has_bars(index["time"].values):
        index = index.merge(snapshot.variables(*DAY_VARIABLES[1:]))
    return _summary(index, leaders, folder)


def index_summary(index: xr.Dataset, folder: str) -> list[tuple[str, str]]:
    return _summary(index, lambda row: index["top_asset"][row], folder)


def _hours(manifest: Manifest) -> list[tuple[str, str]]:
    stated, hours = manifest.provenance.options.hours, manifest.provenance.hours
    if stated == "all" or not (stated or hours):
        return []
    how = "as stated" if stated else "the regular session, as the bars show it"
    if stated and hours and stated != str(hours):
        how += ", with the stamps taken to be on that clock"
    return [("Hours", f"{stated or hours}: {how}")]


def _highest_dates(
    index: xr.Dataset, leaders: Callable[[int], xr.DataArray]
) -> list[tuple[str, str]]:
    times, values = index["time"].values, index["fcix"].values
    rows = np.argpartition(-values, min(_HIGHEST, len(values)) - 1)[:_HIGHEST]
    rows = rows[np.lexsort((rows, -values[rows]))]
    lines = [
        f"{date}  {values[row]:<9.4g} led by {', '.join(filter(None, leaders(row).values))}"
        for date, row in zip(stamp_text(times[rows], text_unit(times)), rows, strict=True)
    ]
    return listed("Highest", lines)


def _day_line(date: pd.Timestamp, day: pd.Series, subject: str) -> str:
    said = []
    if "market_return" in day:
        said.append(f"{subject} {signed(day['market_return'])}")
    if day.get("leading_asset"):
        name, share, move = day[["leading_asset", "leading_share", "leading_return"]]
        said.append(f"{name} {signed(move)} made {share:.0%}")
    return f"{date:%Y-%m-%d}  {day['fcix']:<9.4g} {'; '.join(said)}"


def _highest_of_bars(
    index: xr.Dataset, leaders: Callable[[int], xr.DataArray]
) -> list[tuple[str, str]]:
    """The highest days, the bars that are highest for their time of day, and the pauses."""
    times, days = index["time"].values, days_table(index, lag_of(index)).nlargest(_HIGHEST, "fcix")
    rows, ratios = highest_bars(index, _HIGHEST_BARS)
    bars = [
        f"{stamp}  {ratio:,.1f} times its time of day's usual; led by {leaders(row).values[0]}"
        for stamp, row, ratio in zip(stamp_text(times[rows]), rows, ratios, strict=True)
    ]
    minutes = pause_lengths(times)
    ends = np.flatnonzero(minutes)
    ends = ends[np.argsort(-minutes[ends], kind="stable")]
    pauses = some((f"{pause_text(minutes[row])} until {day_text(times[row])}" for row in ends), 3)
    counts = "The moves across a pause count in their day, but are not ranked as bars."
    return [
        *listed(
            "Highest",
            [_day_line(date, day, subject_of(is_weighted(index))) for date, day in days.iterrows()],
        ),
        *listed("Top bars", bars),
        *listed("Pauses", [pauses, counts] if pauses else []),
    ]


def _summary(
    index: xr.Dataset, leaders: Callable[[int], xr.DataArray], folder: str
) -> list[tuple[str, str]]:
    times, values, counts = index["time"].values, index["fcix"].values, index["n_assets"]
    first, last = stamp_text(times[[0, -1]], text_unit(times))
    manifest, low, high = Manifest.of(index), int(counts.min()), int(counts.max())
    is_intraday, has_csv = has_bars(times), manifest.provenance.options.csv
    copies = ["fcix.csv"] * has_csv + ["days.csv"] * ("days.csv" in manifest.csv_digests)
    fit = manifest.fit
    state = "converged" if fit.converged else "NOT CONVERGED"
    present = f", of which {low:,} to {high:,} have a return on any one date" * (low < high)
    return [
        ("Level", _level(index["level"].to_series().dropna())),
        *listed("Dates", [f"{len(times):,}, from {first} to {last}", *unfinished_caveat(index)]),
        *_hours(manifest),
        ("Assets", f"{index.sizes['asset']:,}{present}"),
        *_weights(index),
        (
            "Fit",
            f"{state} after {counted(fit.sweeps, 'sweep')} over the data; "
            f"relative error {fit.relative_error:.6g}",
        ),
        ("FCIX", f"raw values: mean {values.mean():.4g}, latest {values[-1]:.4g}"),
        *(_highest_of_bars if is_intraday else _highest_dates)(index, leaders),
        *listed("Set aside", manifest.set_aside or ["nothing"]),
        *listed("Suspects", _suspects(manifest, folder)),
        (
            "Results",
            f"{folder}: {', '.join([*copies, 'audit.csv', 'index.zarr'])}",
        ),
    ]
