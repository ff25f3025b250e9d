"""The index beside any other series, each at its own frequency."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fcix_dask import analysis
from fcix_dask.analysis._checks import numbers
from fcix_dask.analysis.alignment import at_common_frequency
from fcix_dask.analysis.correlation import supported_lead
from fcix_dask.drawing.canvas import GREY, ORANGE, canvas, legend, width_in_points
from fcix_dask.drawing.picture import WIDE, Picture
from fcix_dask.errors import InputError, counted, some
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.messages import one_line, template_of
from fcix_dask.study.context import Study, by_day
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of

_FALSE_DISCOVERIES, _FEWEST_PERIODS = 0.05, 36
_MOST_TOLD, _MOST_DRAWN = 4, 25
_WAYS = ("to_FCIX", "from_FCIX")


def _compared(study: Study, name: str) -> dict[str, object]:
    pair, period = at_common_frequency(study.fcix, by_day(study.compared[name]))
    if study.options.logs:
        pair = pair[pair[0] > 0]
    fcix, other = study.analysed(pair[0]), study.analysed(pair[1])
    numbers(other, _FEWEST_PERIODS, f"On the {period}s that it shares with the index, it")
    return {
        "period": period,
        "periods": len(pair),
        "first": f"{pair.index[0]:%Y-%m-%d}",
        "last": f"{pair.index[-1]:%Y-%m-%d}",
        "in_logs": bool(study.options.logs and (pair[1] > 0).all()),
        "correlation": fcix.corr(other),
        "FCIX_leads_by": supported_lead(fcix, other),
        "to_FCIX_p_value": analysis.granger_test(other, fcix).p_value,
        "from_FCIX_p_value": analysis.granger_test(fcix, other).p_value,
    }


def _sentence(name: str, row: pd.Series) -> str:
    lead, period = int(row["FCIX_leads_by"]), row["period"]
    leader = f"{'FCIX' if lead > 0 else name} leads by {counted(abs(lead), period)}"
    to_fcix, from_fcix = (row[f"{way}_q_value"] <= _FALSE_DISCOVERIES for way in _WAYS)
    verdict = {
        (True, True): "Each helps to predict the other",
        (True, False): f"{name} helps to predict FCIX; the reverse is not shown",
        (False, True): f"FCIX helps to predict {name}; the reverse is not shown",
        (False, False): "Neither is shown to help predict the other",
    }[to_fcix, from_fcix]
    return (
        f"{name} has a correlation of {row['correlation']:.2f} with the index, over "
        f"{counted(row['periods'], period)} from {row['first']} to {row['last']}, and "
        f"{leader if lead else 'neither clearly leads'}. {verdict}."
    )


def compute(study: Study) -> Section:
    from scipy.stats import false_discovery_control

    rows, failures = {}, []
    for name in study.compared:
        try:
            rows[name] = _compared(study, name)
        except (InputError, np.linalg.LinAlgError) as error:
            failures.append(f"{name} was left out. {template_of(error)}")
    if not rows:
        raise InputError(" ".join(failures[:_MOST_TOLD]))
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("series")
    p_values = table[[f"{way}_p_value" for way in _WAYS]].to_numpy(dtype=float)
    table[[f"{way}_q_value" for way in _WAYS]] = false_discovery_control(p_values.ravel()).reshape(
        -1, 2
    )
    table = table.sort_values("correlation", key=abs, ascending=False, kind="stable")
    findings = [_sentence(str(name), row) for name, row in table.head(_MOST_TOLD).iterrows()]
    headline = findings[0]
    if len(table) > 1:
        to_fcix, from_fcix = (
            (table[f"{way}_q_value"] <= _FALSE_DISCOVERIES).sum() for way in _WAYS
        )
        headline = (
            f"Of {len(table)} other series, {table.index[0]} moves most closely with the index "
            f"(correlation {table['correlation'].iloc[0]:.2f}); {to_fcix} of them help to predict "
            f"it, and it helps to predict {from_fcix}."
        )
        findings.insert(0, headline)
    findings.append(
        f"These verdicts hold the false discovery rate at {_FALSE_DISCOVERIES:.0%} over all "
        f"{p_values.size} Granger tests. The correlations are descriptions, and are not tested."
    )
    if study.options.logs and len(levels := table.index[~table["in_logs"]]):
        findings.append(f"These are not always positive, so they are not in logs: {some(levels)}.")
    if not study.options.logs:
        table = table.drop(columns="in_logs")
    tables = {"table": SectionTable("Ranked by correlation", table)}
    return Section([*findings, *failures], tables=tables, headline=headline)


def comparisons(results: ResultsLike, *, ax: Axes | None = None) -> Axes:
    """Draw the correlation of the index with each compared series, the closest first.

    Parameters
    ----------
    results : str, path-like or Results
        A results folder or its `Results`, after `analyze` with `compare`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from fcix_dask import open_results, plot
    >>> _ = open_results(results).analyze(vix=vix, compare={"Fear": vix}, max_lags=1, draws=0)
    >>> plot.comparisons(results).get_yticklabels()[0].get_text()
    'Fear'
    """
    whole = results_of(results).section("comparisons").tables["table"].frame
    table = whole.head(_MOST_DRAWN)
    part = f", the closest {len(table)} of {len(whole)}" if len(whole) > len(table) else ""
    ax = canvas(ax, f"Correlation with FCIX{part}", height=1.5 + 0.2 * len(table))
    ax.grid(visible=False)
    places, predicts = (
        np.arange(len(table)),
        (table["to_FCIX_q_value"] <= _FALSE_DISCOVERIES).to_numpy(),
    )
    for chosen, colour, label in (
        (predicts, ORANGE, "Helps to predict FCIX"),
        (~predicts, GREY, "Not shown to"),
    ):
        if chosen.any():
            ax.barh(places[chosen], table["correlation"][chosen], 0.7, color=colour, label=label)
    most = int(width_in_points(ax) / 10)
    names = [
        one_line(name if len(name) <= most else f"{name[: most - 1]}\N{HORIZONTAL ELLIPSIS}")
        for name in table.index
    ]
    ax.set_yticks(places, names, fontsize="small", parse_math=False)
    ax.set_ylim(max(len(table), 6) - 0.4, -0.6)
    ax.axvline(0, color=GREY, linewidth=0.6)
    legend(ax)
    return ax


SECTION = SectionSpec(
    name="comparisons",
    title="Other series",
    introduction=(
        "The index is averaged over each series' own weeks or months. One series helps to predict "
        "another if its past adds to a forecast from the other's own past, by the robust Granger "
        "test; that is no proof of cause. A q-value is a p-value that allows for making many tests."
    ),
    compute=compute,
    needs={Need.COMPARED},
    pictures=[
        Picture(
            "comparisons",
            "How closely each series moves with the index.",
            comparisons,
            (WIDE[0], 5),
        )
    ],
)
