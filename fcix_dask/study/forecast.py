"""Next month's level, and how such forecasts have done out of sample."""

import xarray as xr
from matplotlib.axes import Axes

from fcix_dask.analysis.level_forecast import COVERAGE, forecast_record, level_forecasts
from fcix_dask.drawing.canvas import ORANGE, canvas, legend, over_time
from fcix_dask.drawing.picture import Picture
from fcix_dask.folder.manifest import lag_of
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.readings.known_values import (
    NO_FORECAST,
    hindsight_caveat,
    known_values,
    with_unfinished_caveat,
)
from fcix_dask.study.context import Study
from fcix_dask.study.pairing import dates_text
from fcix_dask.study.spec import SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of

_FEWEST_MONTHS = 12


def compute(study: Study) -> Section:
    found = level_forecasts(known_values(study.index), lag_of(study.index))
    if found.empty:
        return Section(skipped=NO_FORECAST)
    last, judged = found.iloc[-1], found.dropna()
    latest = (
        f"The forecast of the level in a month is {last['forecast']:.1f}%, against "
        f"{last['last_month']:.1f}% now, with an {COVERAGE:.0%} range of {last['low']:.1f} to "
        f"{last['high']:.1f}."
    )
    findings = [with_unfinished_caveat(latest, study.index)]
    data, tables = xr.Dataset.from_dataframe(found.rename_axis("day")), {}
    if (months := judged.index.to_period("M").nunique()) < _FEWEST_MONTHS:
        findings.append(f"Its record is under {_FEWEST_MONTHS} months long, too short to judge.")
    else:
        record = forecast_record(found)
        held = float(judged["outcome"].between(judged["low"], judged["high"]).mean())
        own, plain = record.loc["forecast"], record.loc["last_month"]
        findings += [
            f"Over {months:,} months out of sample, the forecast's R² is {own['r_squared']:.2f}, "
            f"against {plain['r_squared']:.2f} for last month's value. It typically misses the "
            f"level by {own['median_error']:.0%}, against {plain['median_error']:.0%}.",
            f"The range held the outcome {held:.0%} of the time.",
        ]
        data.attrs["coverage"] = held
        tables["record"] = SectionTable(
            "Out-of-sample record",
            record,
            note=f"The sample is {dates_text(judged.index, 'forecast')}. Each is of the level a "
            "month ahead, by a regression that is fitted to earlier dates alone. The row for last "
            "month takes the present level as the forecast. The errors are relative.",
        )
    findings.append("It forecasts how far assets move apart, and not the market's direction.")
    return Section([*findings, *hindsight_caveat(study.index)], data, tables, headline=findings[0])


def forecast(results: ResultsLike, *, ax: Axes | None = None) -> Axes:
    """Draw each forecast of the level with its range, and the level a month later.

    Parameters
    ----------
    results : str, path-like or Results
        A results folder or its `Results`, after `analyze`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    It needs several years of data.

    >>> from fcix_dask import plot
    >>> ax = plot.forecast(results)  # doctest: +SKIP
    """
    table = results_of(results).section("forecast").data.to_dataframe()
    table = table[~table.index.to_period("M").duplicated(keep="last")]
    ax = canvas(ax, xlabel="Date of the forecast", ylabel="Level, % a year")
    over_time(ax, table["outcome"], label="A month later", linewidth=0.9)
    over_time(ax, table["forecast"], ORANGE, label="Forecast", linewidth=0.9)
    ax.fill_between(
        table.index, table["low"], table["high"], color=ORANGE, alpha=0.2, linewidth=0,
        label=f"{COVERAGE:.0%} range",
    )  # fmt: skip
    legend(ax)
    return ax


SECTION = SectionSpec(
    name="forecast",
    title="Forecast",
    introduction=(
        "The level a month ahead is forecast by a regression on the index's recent averages. Its "
        "record is out of sample: each forecast is fitted to earlier dates alone. R² is the share "
        "of the variation that it foresaw."
    ),
    compute=compute,
    pictures=[Picture("forecast", "Each month's last forecast, and what followed.", forecast)],
)
