"""The text on the method, as the folder's settings had it."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from fcix_dask.errors import counted
from fcix_dask.folder.manifest import IN_MEMORY, Manifest, lag_of
from fcix_dask.folder.migrate import outdated
from fcix_dask.market_hours import has_bars
from fcix_dask.paths import file_name
from fcix_dask.report.export.contents import ExportContents
from fcix_dask.returns.audit import ERROR_WORDING, AuditEntry, Reason, worth_counting
from fcix_dask.study.averages import on_survivors
from fcix_dask.study.stored import StoredResults

_INTERVALS = {"D": "day", "W": "week", "M": "month"}
# What is counted among the things that were set aside: a noun, and the words that follow it.
_SET_ASIDE = ERROR_WORDING | {
    Reason.BAD_PRICE: ("price", " with no positive value"),
    Reason.BAD_RETURN: ("return", " with a total loss or no finite value"),
    Reason.THIN_DATE: ("time stamp", " with too few prices"),
    Reason.HOLIDAY: ("holiday", " padded with the last prices"),
    Reason.STALE: ("run", " of unchanged prices"),
    Reason.GAP: ("move", " across a gap in the prices"),
    Reason.LARGE_MOVE: ("extreme return", ""),
    Reason.OVERRIDDEN: ("return", " by our own decision"),
    Reason.INCOMPLETE: ("asset", " with a gap"),
}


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
        "Probable errors were set aside.": is_judged,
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


def _set_aside(audit: Sequence[AuditEntry], is_compounded: bool) -> Iterator[str]:
    counts = Counter(entry.reason for entry in worth_counting(audit))
    if is_compounded:  # A week or a month takes in the moves across its gaps.
        del counts[Reason.GAP], counts[Reason.MANY_GAPS]
    parts = [
        f"{counted(counts[reason], noun)}{words}"
        for reason, (noun, words) in _SET_ASIDE.items()
        if counts[reason]
    ]
    if gapped := counts[Reason.MANY_GAPS]:
        parts.append(f"the many moves across gaps of {counted(gapped, 'asset')}")
    if parts:
        yield f"In all we set aside the following, which the audit lists: {'; '.join(parts)}."
    if capped := counts[Reason.CAPPED]:
        yield f"The fit took {counted(capped, 'return')} at the limit."


def _leads(results: StoredResults) -> Iterator[str]:
    settings = results.analysis_settings
    if (file := settings.get("vix")) and file != IN_MEMORY:
        yield f"The series that the tables call VIX is from {file_name(file)}."
    if settings.get("logs"):
        yield "The tests take logarithms of the index, and of second series that are positive."
    if not any(map(results.has, ("granger", "comparisons"))):
        return
    yield (
        "We tested direction by a Granger test on the normal scores of both series. The target is "
        "regressed on its own means over several past spans, none above an eighth of the sample, "
        "and on dummies for the calendar. A score test with White's covariance (HC3) asks whether "
        "the source's means over up to three spans add to them."
    )
    controls = ["the market's return"] if "market_return" in results.index else []
    if controls := [*controls, *(settings.get("controls") or ())]:
        yield f"The controlled test also holds fixed the past of {' and '.join(controls)}."
    yield (
        "Where the source's period may overlap the target's next one, the test skips a period, and "
        "a target that we averaged has its latest daily values among the regressors. We repeated "
        "the test of each lead on each third of the sample, and compared forecasts with and "
        "without the source, out of sample, from an expanding window."
    )
    if lag_of(results.index) > 1:
        yield "All tests of direction take the index at lag 1."
    if results.has("comparisons"):
        yield "Over the other series we controlled the false discovery rate (Benjamini-Hochberg)."


def _models(results: StoredResults) -> Iterator[str]:
    settings = results.analysis_settings
    draws = counted(settings.get("draws", 0), "draw")
    if results.has("long_memory"):
        yield (
            "We estimated the order of integration d by two-step exact local Whittle (Shimotsu "
            "2010) at five bandwidths, with standard errors that allow for changing variance."
        )
    if results.has("local_projections"):
        yield (
            "Responses to a shock are local projections (Jorda 2005) in both orders of the series. "
            "They hold fixed five lags and longer means of each series, and the calendar. Their "
            "90% bands have HC3 standard errors, and are widened for the bias of a short sample."
        )
    if results.has("fcvar"):
        lags, most = settings["lags"], settings["max_lags"]
        chosen = f"lags chosen by HQC from 0 to {most}" if lags is None else counted(lags, "lag")
        yield (
            "We fitted a fractionally cointegrated VAR (Johansen and Nielsen 2012) to the "
            f"standardised series, with both constants, rank {settings['rank']} and {chosen}."
        )
    if not settings.get("draws"):
        return
    if results.has("fcvar"):
        tested = "rank and of weak exogeneity" if settings["rank"] == 1 else "rank"
        yield (
            f"Its tests of {tested} are wild bootstraps with up to {draws} "
            "(Boswijk et al. 2016). Each copy flips the signs of the null model's residuals at "
            "random, and d and b are estimated again."
        )
    if results.has("transfer_entropy"):
        yield (
            f"We tested transfer entropy by a sieve bootstrap with {draws}. It keeps the target, "
            "and rebuilds the source from its regression on the calendar, the past of both series "
            "and the present target, with the residuals' signs flipped at random."
        )
    if any(map(results.has, ("fcvar", "transfer_entropy"))):
        yield f"All draws come from the seed {settings['seed']}."


def method_paragraphs(contents: ExportContents) -> list[str]:
    """Paragraphs on the index, its data, the tests of direction and the other analyses."""
    results, manifest, data = contents.results, contents.manifest, []
    if _has_returns(manifest):
        made, is_intraday = manifest.provenance, has_bars(results.index["time"].values)
        data = list(_rules(manifest, is_intraday))
        if is_intraday:
            kept = "kept" if made.options.overnight == "keep" else "left out"
            data.append(f"Returns across the breaks between sessions were {kept}.")
        data += [
            *_set_aside(contents.audit, bool(made.compounded_to)),
            *on_survivors(results.index),
        ]
    paragraphs: list[Iterable[str]] = [_index(results, manifest), data]
    # An earlier release's tests were not those that are described here.
    if not outdated(results.sections):
        paragraphs += [_leads(results), _models(results)]
    return list(filter(None, map(" ".join, paragraphs)))
