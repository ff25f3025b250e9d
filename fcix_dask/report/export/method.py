"""A paragraph on the method, as the folder's settings had it."""

from collections.abc import Iterator

from fcix_dask.errors import counted
from fcix_dask.folder.manifest import Manifest
from fcix_dask.market_hours import has_bars
from fcix_dask.study.stored import StoredResults

_INTERVALS = {"D": "day", "W": "week", "M": "month"}


def _index(results: StoredResults, manifest: Manifest) -> Iterator[str]:
    index, options, fit = results.index, manifest.provenance.options, manifest.fit
    times, unit = results.fcix.index, "bar" if has_bars(index["time"].values) else "date"
    yield (
        "We computed the Financial Chaos Index (Ataei et al., arXiv:2101.02288) with fcix-dask "
        f"{manifest.version}, from {counted(index.sizes['asset'], 'asset')} on "
        f"{counted(len(times), unit)} between {times[0]:%Y-%m-%d} and {times[-1]:%Y-%m-%d}."
    )
    if interval := options.resample:
        yield f"We took each asset's last price in every {_INTERVALS.get(interval, interval)}."
    if _has_returns(manifest):
        over = f" over {options.lag} {unit}s" if options.lag > 1 else ""
        yield f"Each {unit} has a matrix of the ratios between the assets' gross returns{over}."
    else:
        yield f"Each {unit} has a matrix of comparisons between the assets, which were given."
    ending = "converged" if fit.converged else "did NOT converge"
    yield (
        "We fitted a rank-1 model to these matrices by alternating least squares, which "
        f"{ending} in {counted(fit.sweeps, 'sweep')} with a relative error of "
        f"{fit.relative_error:.3g}. The index is Saaty's inconsistency of each fitted matrix."
    )
    if manifest.is_weighted:
        yield "A pair of assets counts by the product of their weights."
        if options.rebalance == "never":
            yield "Between their snapshots, the weights grow with the assets' prices."
    if "group" in index.dims:
        yield f"Each of {counted(index.sizes['group'], 'group')} was also fitted alone."
    if options.point_in_time:
        yield "The point-in-time series scores each month with a fit to the months before it."


def _has_returns(manifest: Manifest) -> bool:
    store = manifest.provenance.input_store
    return not store or store.kind != "comparison"


def _rules(manifest: Manifest, has_bars: bool) -> Iterator[str]:
    options, tables = manifest.provenance.options, manifest.tables
    limit, stale = options.max_move or 0, options.stale_run(has_bars)
    is_judged, made = options.errors == "drop", manifest.provenance
    carries, hours = made.base_date and options.carries(has_bars), options.hours or made.hours
    rules = {
        "Assets with any gap were dropped.": options.missing == "drop",
        "An asset counts whenever it has a return, and no price was filled in.": (
            options.missing != "drop" and not carries
        ),
        "Within a session, an asset without a bar kept its last price.": carries,
        f"Only bars of the regular session, {hours}, count.": hours and hours != "all",
        "After a gap, the return since the last price counts.": options.gaps == "bridge",
        "Probable errors were set aside, and are listed in the audit.": is_judged,
        f"The fit took any other move beyond a factor of {limit:g} at that limit.": limit
        and is_judged,
        f"Rises and falls by more than a factor of {limit:g} were set aside.": limit
        and not is_judged,
        f"An asset was absent after {stale} unchanged prices in a row.": stale,
        "Assets count only between the dates of their membership.": tables.members,
        f"We excluded {counted(len(options.exclude), 'asset')}.": options.exclude,
        "Some returns were kept or dropped by our own decision.": tables.overrides,
    }
    yield from (sentence for sentence, holds in rules.items() if holds)


def _study(results: StoredResults) -> Iterator[str]:
    settings = results.analysis_settings
    if settings.get("logs"):
        yield "The tests take logarithms of the index, and of second series that are positive."
    if results.has("fcvar"):
        lags, most = settings["lags"], settings["max_lags"]
        chosen = f"lags chosen by HQC from 0 to {most}" if lags is None else counted(lags, "lag")
        yield f"The FCVAR has rank {settings['rank']} and {chosen}."
    if any(map(results.has, ("fcvar", "transfer_entropy"))) and "draws" in settings:
        yield (
            f"Bootstrap tests took up to {counted(settings['draws'], 'draw')}, from the seed "
            f"{settings['seed']}."
        )


def method_paragraph(results: StoredResults, manifest: Manifest) -> str:
    said = list(_index(results, manifest))
    if _has_returns(manifest):
        said += _rules(manifest, has_bars(results.index["time"].values))
        if has_bars(results.index["time"].values):
            kept = "kept" if manifest.provenance.options.overnight == "keep" else "left out"
            said.append(f"Returns across the breaks between sessions were {kept}.")
    return " ".join([*said, *_study(results)])
