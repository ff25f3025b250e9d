"""FCIX against established measures: does it know anything that they do not?"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fcix_dask import analysis
from fcix_dask._types import Floats, Times
from fcix_dask.analysis.forecasting import ForecastTest
from fcix_dask.analysis.rivals import MAX_ASSETS, trailing_volatility
from fcix_dask.analysis.spans import TRADING_DAYS, Spans, spans_of
from fcix_dask.drawing.canvas import GREY, canvas, one_of, over_time
from fcix_dask.drawing.picture import HALF, one_for_each
from fcix_dask.errors import InputError
from fcix_dask.folder.manifest import lag_of
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.market_hours import market_days
from fcix_dask.messages import option, template_of
from fcix_dask.parallel.lazy import Lazy, even_edges, itself
from fcix_dask.readings.known_values import POINT_IN_TIME
from fcix_dask.study.context import PAIR_OPTIONS, PARTNER, Study, by_day
from fcix_dask.study.leads import p_text
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of

# A task reads one window more than it reports on.
_WINDOWS_A_TASK, _MOST_CELLS_A_TASK = 4, 2**20
_SHORTEST_HISTORY = pd.Timedelta(days=365)
_HINDSIGHT_NOTE = " The tests favour FCIX a little, as its loadings use all dates."
_MEASURES_NOTE = (
    "Dispersion is the standard deviation of log returns across assets. Realised volatility is the "
    "equal-weighted market's. Turbulence is the returns' squared Mahalanobis distance, and the "
    "absorption ratio is the share of variance in the top fifth of the eigenvalues."
)


def _by_day(logs: pd.DataFrame) -> pd.DataFrame:
    return logs if logs.index.is_unique else logs.groupby(level=0).sum(min_count=1)


def _measures_of(
    blocks: Sequence[tuple[Times, Lazy]], assets: list[str], lead: int, spans: Spans
) -> pd.DataFrame:
    """The rival measures of some blocks, without the `lead` days that only fill their window.

    Bars are summed into days as they are read, so that intraday data takes no more memory.
    """
    parts = [_by_day(pd.DataFrame(np.log(block.value()), days)) for days, block in blocks]
    daily = _by_day(pd.concat(parts))
    gross = np.exp(daily).set_axis(assets, axis=1)
    return analysis.rival_measures(gross, window=spans.window, stride=spans.stride).iloc[lead:]


def _dispersion_of(gross: Floats) -> Floats:
    return np.asarray(pd.DataFrame(np.log(gross)).std(axis=1))


def _dispersion_at_lag(study: Study) -> pd.Series:
    """The dispersion of the returns that the index is made from, over as many dates as its lag."""
    source, executor = study.returns, study.get_executor()
    blocks = [source.values(start, stop) for start, stop in pairwise(source.edges)]
    return pd.Series(executor.reduce("dispersion", _dispersion_of, blocks, np.concatenate, None))


def _measures(study: Study) -> tuple[pd.DataFrame, Spans]:
    source = study.returns.with_lag(1)
    days = market_days(source.times)
    spans = spans_of(pd.DatetimeIndex(days))
    firsts = np.append(np.unique(days, return_index=True)[1], len(days))
    has_one_row_a_day = len(days) == len(firsts) - 1
    is_small = _WINDOWS_A_TASK * spans.window * len(source.assets) <= _MOST_CELLS_A_TASK
    size = spans.window * (_WINDOWS_A_TASK if has_one_row_a_day and is_small else 1)
    jobs = []
    for start, stop in pairwise(even_edges(len(firsts) - 1, size)):
        lead = min(start, spans.window)
        low, high = int(firsts[start - lead]), int(firsts[stop])
        blocks = [(days[a:b], source.values(a, b)) for a, b in source.spans(low, high)]
        jobs.append(Lazy(partial(_measures_of, blocks, source.assets, lead, spans)))
    found = (
        study.get_executor()
        .reduce("rival-measures", itself, jobs, pd.concat, None)
        .rename_axis("time")
    )
    # A block's few dates may suggest another frequency than all of them do.
    volatility = trailing_volatility(found["market"], spans.horizon, spans.per_year)
    if lag_of(study.index) > 1 and has_one_row_a_day:
        found["dispersion"] = _dispersion_at_lag(study).set_axis(days)
    return found.assign(realised_volatility=volatility), spans


def _test(
    target: pd.Series, measure: pd.Series, baseline: pd.DataFrame | None = None
) -> ForecastTest:
    spans = spans_of(target.index)
    return analysis.forecast_test(
        target, measure, baseline=baseline, horizon=spans.horizon, first_fit=spans.first_fit
    )


def _forecast_tests(
    study: Study, measures: pd.DataFrame, market: pd.Series, spans: Spans
) -> pd.DataFrame:
    # Roots put the variance-like measures in the units of what is forecast.
    candidates = measures.assign(
        **{n: measures[n].clip(lower=0) ** 0.5 for n in ("FCIX", "turbulence")}
    )
    candidates = candidates.where(candidates.notna().all(axis=1))
    own = pd.DataFrame(
        {span: trailing_volatility(market, span, spans.per_year) for span in spans.har}
    )
    rows = {}
    for name in candidates.columns.drop("realised_volatility"):
        test = _test(own[spans.horizon], candidates[name], own)
        rows[f"volatility: {name}"] = test.summary()
    if study.has_pair:
        means = {name: study.pairing.periods.means(x) for name, x in candidates.items()}
        with suppress(InputError):  # The findings say that it was not forecast.
            rows |= {
                f"{PARTNER}: {name}": _test(study.pairing.other, x).summary()
                for name, x in means.items()
            }
    return (
        pd.concat(rows.values())
        .set_axis([name.replace("_", " ") for name in rows])
        .rename_axis("forecast")
    )


def _verdict(tests: pd.DataFrame, target: str, period: str) -> str:
    own = tests[tests.index.str.startswith(f"{target}: ")].rename(
        index=lambda name: name.partition(": ")[2]
    )
    what = (
        f"next {period}'s realised volatility"
        if target == "volatility"
        else f"the {target} a {period} ahead"
    )
    if own.empty:
        return f"The {target} has too few dates in common to be forecast."
    gain = own.at["FCIX", "gain"]
    better, alone = own.index[own["gain"] > max(gain, 0)], "did better" if gain > 0 else "cuts it"
    return (
        f"Out of sample, adding FCIX {'cuts' if gain > 0 else 'raises'} the squared error of a HAR "
        f"forecast of {what} by {abs(gain):.1%} (Clark-West "
        f"{p_text(own.at['FCIX', 'Clark_West_p_value'])}, Diebold-Mariano "
        f"{p_text(own.at['FCIX', 'DM_p_value'])})"
        + (f"; {' and '.join(better)} did better." if len(better) else f", and no rival {alone}.")
    )


def _moves_with(study: Study, volatility: pd.Series) -> str:
    """The sentence on the level's correlations with realised volatility and the VIX.

    A VIX that covers under half of the dates is left out. Under a year of levels gets no
    sentence: both series are means over a month, so they would correlate strongly by chance.
    """
    level = study.index["level"].to_series().dropna()
    if level.empty:
        return ""
    level = by_day(level)
    others = {"the market's realised volatility (how much it moved lately)": (level, volatility)}
    if study.has_pair:
        own = study.pairing.periods.means(level)
        if 2 * len(study.pair) >= len(own):
            others[f"the {PARTNER}"] = (own, study.pairing.other)
    pairs = {name: pd.concat(both, axis=1, join="inner").dropna() for name, both in others.items()}
    parts = [
        f"{pair.corr().iloc[0, 1]:.2f} with {name}"
        for name, pair in pairs.items()
        if pair.nunique().min() > 2
    ]
    is_long = level.index[-1] - level.index[0] >= _SHORTEST_HISTORY
    return f"The level correlates {' and '.join(parts)}." if parts and is_long else ""


def _worth(gain: float) -> str:
    return (
        f"Adding the index to a standard forecast of that volatility "
        f"{'cuts' if gain > 0 else 'raises'} its squared error by {abs(gain):.1%}."
    )


def _correlations(fcix: pd.Series, measures: pd.DataFrame) -> pd.DataFrame:
    """Pearson's and Spearman's correlation of the index with each measure that varies."""
    others = measures.assign(dispersion_squared=measures["dispersion"] ** 2).dropna(
        axis=1, thresh=3
    )
    others = others.loc[:, others.nunique() > 1]
    if fcix.nunique() < 3 or "dispersion" not in others:
        raise InputError("The index or the returns are constant, or too short to compare.")
    with_fcix = others.assign(FCIX=fcix)
    correlations = pd.DataFrame(
        {way: with_fcix.corr(way.lower())["FCIX"] for way in ("Pearson", "Spearman")}
    )
    return correlations.drop("FCIX").rename(index=lambda name: name.replace("_", " "))


def _on_dispersion(study: Study, correlations: pd.DataFrame) -> str:
    """The finding on how close the index is to the variance across assets."""
    said = (
        f"FCIX's correlation with the cross-sectional variance of log returns is "
        f"{correlations.at['dispersion squared', 'Pearson']:.4f}."
    )
    if len(study.fcix) < len(study.every_value):
        said += " The rivals use whole days' returns, and FCIX is the sum over a day's bars."
    elif (lag := lag_of(study.index)) > 1:
        said += f" Both take returns over {lag} dates, and the other rivals over one."
    return said


def compute(study: Study) -> Section:
    found, spans = _measures(study)
    point_in_time = POINT_IN_TIME in study.index and bool(
        study.index[POINT_IN_TIME].notnull().any()
    )
    fcix = (
        study.over_days(study.index[POINT_IN_TIME].to_series().dropna())
        if point_in_time
        else study.fcix
    )
    measures = found.drop(columns="market")
    correlations = _correlations(study.fcix, measures)
    note = f"{study.sample_note} {_MEASURES_NOTE}"
    by_measure = correlations.rename_axis("measure")
    tables = {"correlations": SectionTable("Correlation with FCIX", by_measure, note=note)}
    findings = [_on_dispersion(study, correlations)]
    headline = _moves_with(study, found["realised_volatility"])
    try:
        tests = _forecast_tests(study, measures.assign(FCIX=fcix), found["market"], spans)
        tables["forecasts"] = SectionTable(
            "Gain over a HAR forecast, out of sample",
            tests,
            note=f"{note} A HAR forecast regresses a series, a {spans.horizon_name} ahead, on its "
            "own means over three spans, and is fitted to earlier dates alone. The gain is the "
            "fall in its squared error when the measure's means are added. Clark and West test "
            "that they add no information, and Diebold and Mariano that the errors are equal."
            + ("" if point_in_time else _HINDSIGHT_NOTE),
        )
        headline += f" {_worth(tests.at['volatility: FCIX', 'gain'])}" if headline else ""
        findings.append(_verdict(tests, "volatility", spans.horizon_name))
        if study.vix is not None:
            ahead = spans_of(study.pair.index) if study.has_pair else spans
            findings.append(_verdict(tests, PARTNER, ahead.horizon_name))
        if not point_in_time:
            findings.append(
                "These tests favour FCIX a little, as its loadings use all dates; see "
                f"{option('point_in_time', True)}."
            )
    except InputError as error:
        findings.append(template_of(error))
    findings.append(
        f"Turbulence and absorption use up to {MAX_ASSETS} assets and the {spans.window} dates "
        f"before, renewed every {spans.stride}."
    )
    if spans != TRADING_DAYS:
        findings.append(
            f"Realised volatility is over {spans.horizon} dates, of which a year has "
            f"{spans.per_year:g}."
        )
    about = {
        "window": spans.window,
        "stride": spans.stride,
        "max_assets": MAX_ASSETS,
        "point_in_time": point_in_time,
        "periods_per_year": spans.per_year,
    }
    return Section(findings, xr.Dataset(measures).assign_attrs(about), tables, headline=headline)


RIVALS = {
    "dispersion": "Dispersion",
    "realised_volatility": "Realised volatility, %",
    "turbulence": "Turbulence",
    "absorption_ratio": "Absorption ratio",
}


def rival(results: ResultsLike, name: str = "dispersion", *, ax: Axes | None = None) -> Axes:
    """Draw one of the established measures that the index is compared with.

    A measure whose window is longer than the index raises `InputError`.

    Parameters
    ----------
    results : str, path-like or Results
        A results folder or its `Results`, after `analyze`.
    name : {"dispersion", "realised_volatility", "turbulence", "absorption_ratio"}
        The measure.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from fcix_dask import plot
    >>> plot.rival(results, "realised_volatility").get_ylabel()
    'Realised volatility, %'
    """
    series = results_of(results).section("rivals").data[one_of(name, RIVALS)].to_series()
    if series.isna().all():
        raise InputError(f"The index has too few dates for {name.replace('_', ' ')}.")
    ax = canvas(ax, ylabel=RIVALS[name])
    over_time(ax, series, GREY)
    return ax


_CAPTIONS = {
    "dispersion": "Standard deviation of log returns across assets.",
    "realised_volatility": "Of the equal-weighted market, annualised.",
    "turbulence": "Squared Mahalanobis distance of returns, per asset.",
    "absorption_ratio": "Share of variance in the top fifth of components.",
}
SECTION = SectionSpec(
    name="rivals",
    title="Rival measures",
    introduction=(
        "Does the index tell anything that established measures do not? Dispersion is the spread "
        "of returns across assets. Realised volatility is how much their average has lately moved. "
        "Turbulence is how unusual a date's pattern of returns is, and the absorption ratio is how "
        "much the assets move as one. Each is added to a HAR forecast, a regression on a series' "
        "own recent averages, and is tested out of sample, on dates that the fit has not seen. A "
        "small Clark-West or Diebold-Mariano p-value says that a gain is unlikely to be chance."
    ),
    compute=compute,
    needs={Need.RETURNS, Need.WORKERS},
    options=PAIR_OPTIONS,
    logged="a second series that is always positive",
    unweighted="Realised volatility and the other rival measures",
    pictures=one_for_each(rival, _CAPTIONS, HALF),
)
