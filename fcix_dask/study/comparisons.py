"""The index beside any other series, each at its own frequency."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fcix_dask import analysis
from fcix_dask.analysis.correlation import supported_lead
from fcix_dask.drawing.canvas import BLUE, GREY, ORANGE, canvas, legend, width_in_points
from fcix_dask.drawing.picture import WIDE, Picture
from fcix_dask.errors import InputError, counted, some
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.messages import one_line, template_of
from fcix_dask.study.context import Study, p_text
from fcix_dask.study.granger import averaging_caveat, controlled_p_value, lacking_market
from fcix_dask.study.pairing import Pairing
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of

_FALSE_DISCOVERIES, _FEWEST_PERIODS = 0.05, 36
_MOST_TOLD, _MOST_DRAWN = 4, 25
_WAYS = ("to_FCIX", "from_FCIX")


def _compared(pairing: Pairing) -> dict[str, object]:
    fcix, other, market = pairing.fcix, pairing.other, pairing.market
    return {
        "period": pairing.periods.name,
        "periods": len(fcix),
        "first": f"{fcix.index[0]:%Y-%m-%d}",
        "last": f"{fcix.index[-1]:%Y-%m-%d}",
        "in_logs": pairing.is_in_logs,
        "correlation": fcix.corr(other),
        "FCIX_leads_by": supported_lead(fcix, other),
        "to_FCIX_p_value": analysis.granger_test(other, fcix).p_value,
        "from_FCIX_p_value": analysis.granger_test(fcix, other).p_value,
        "to_FCIX_controlled_p_value": controlled_p_value(other, fcix, market),
        "from_FCIX_controlled_p_value": controlled_p_value(fcix, other, market),
    }


def _with_q_values(table: pd.DataFrame) -> pd.DataFrame:
    """The table with q-values. The plain tests are one family, and the controlled ones another."""
    from scipy.stats import false_discovery_control

    for family in (_WAYS, [f"{way}_controlled" for way in _WAYS]):
        values = table[[f"{test}_p_value" for test in family]].to_numpy(dtype=float, copy=True)
        is_tested = ~np.isnan(values)
        values[is_tested] = false_discovery_control(values[is_tested])
        table[[f"{test}_q_value" for test in family]] = values
    return table


def _lead(claim: str, row: pd.Series, way: str) -> str:
    """A sentence on one direction, if either of its tests finds a lead."""
    plain, controlled = row[f"{way}_q_value"], row[f"{way}_controlled_q_value"]
    allowed = f"the market's return is allowed for ({p_text(controlled).replace('p', 'q')})"
    if plain > _FALSE_DISCOVERIES:
        return f"{claim} only when {allowed}." if controlled <= _FALSE_DISCOVERIES else ""
    if np.isnan(controlled):
        return f"{claim}."
    survives = controlled <= _FALSE_DISCOVERIES
    return f"{claim}, {'even when' if survives else 'but not once'} {allowed}."


def _sentence(name: str, row: pd.Series, pairing: Pairing) -> str:
    lead, period = int(row["FCIX_leads_by"]), row["period"]
    leader = f"{'FCIX' if lead > 0 else name} leads by {counted(abs(lead), period)}"
    claims = (f"{name} helps to predict FCIX", f"FCIX helps to predict {name}")
    to_fcix, from_fcix = (_lead(claim, row, way) for claim, way in zip(claims, _WAYS, strict=True))
    if to_fcix and pairing.averaged == "fcix":
        to_fcix += f" {averaging_caveat('FCIX', pairing)}"
    if from_fcix and pairing.averaged == "other":
        from_fcix += f" {averaging_caveat(name, pairing)}"
    leads = [each for each in (to_fcix, from_fcix) if each]
    rest = {0: ["Neither is shown to help predict the other."], 1: ["The reverse is not shown."]}
    return (
        f"{name} has a correlation of {row['correlation']:.2f} with the index, over "
        f"{counted(row['periods'], period)} from {row['first']} to {row['last']}, and "
        f"{leader if lead else 'neither clearly leads'}. "
        + " ".join(leads + rest.get(len(leads), []))
    )


def _headline(table: pd.DataFrame) -> str:
    found = table.filter(like="_q_value") <= _FALSE_DISCOVERIES
    plain = [found[f"{way}_q_value"] for way in _WAYS]
    both = [
        (each & found[f"{way}_controlled_q_value"]).sum()
        for each, way in zip(plain, _WAYS, strict=True)
    ]
    said = (
        f"Of {len(table)} other series, {table.index[0]} moves most closely with the index "
        f"(correlation {table['correlation'].iloc[0]:.2f}); {plain[0].sum()} of them help to "
        f"predict it, and it helps to predict {plain[1].sum()}."
    )
    if table["from_FCIX_controlled_q_value"].isna().all() or not np.any(plain):
        return said
    return f"{said} With the market's return allowed for, those counts are {both[0]} and {both[1]}."


def compute(study: Study) -> Section:
    rows, pairings, failures = {}, {}, []
    for name, series in study.compared.items():
        try:
            pairing = study.pair_with(series, name, _FEWEST_PERIODS)
            rows[name], pairings[name] = _compared(pairing), pairing
        except (InputError, np.linalg.LinAlgError) as error:
            failures.append(f"{name} was left out. {template_of(error)}")
    if not rows:
        raise InputError(" ".join(failures[:_MOST_TOLD]))
    table = _with_q_values(pd.DataFrame.from_dict(rows, orient="index").rename_axis("series"))
    table = table.sort_values("correlation", key=abs, ascending=False, kind="stable")
    findings = [
        _sentence(str(name), row, pairings[str(name)])
        for name, row in table.head(_MOST_TOLD).iterrows()
    ]
    if len(table) > 1:
        findings.insert(0, _headline(table))
    caveats = [*lacking_market(study), *study.overlap_caveat]
    if len(table) > 1 and any(each.averaged for each in pairings.values()):
        caveats.append("A series that is averaged to a slower frequency can seem to be led.")
    headline = " ".join([findings[0], *caveats])
    notes = list(dict.fromkeys(note for each in pairings.values() for note in each.notes))
    findings += [
        f"These verdicts hold the false discovery rate at {_FALSE_DISCOVERIES:.0%} over all "
        f"{2 * len(table)} Granger tests, and likewise over the controlled ones. That gives the "
        "q-values, which are stricter than p-values. No lead is checked in each half of the dates, "
        "and the correlations are not tested.",
        *caveats,
        *notes[:_MOST_TOLD],
    ]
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
    places = np.arange(len(table))
    predicts = (table["to_FCIX_q_value"] <= _FALSE_DISCOVERIES).to_numpy()
    # Analyses of earlier releases have no controlled tests.
    fails = (
        table.reindex(columns=["to_FCIX_controlled_q_value"]).to_numpy()[:, 0] > _FALSE_DISCOVERIES
    )
    for chosen, colour, label in (
        (predicts & ~fails, ORANGE, "Helps to predict FCIX"),
        (predicts & fails, BLUE, "Helps, but not beyond the market's return"),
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
    legend(ax, 3 if width_in_points(ax) > 400 else 1)
    return ax


SECTION = SectionSpec(
    name="comparisons",
    title="Other series",
    introduction=(
        "The index is averaged over each series' own weeks or months. One series helps to predict "
        "another if its past adds to a forecast from the other's own past, by the robust Granger "
        "test; that is no proof of cause. A q-value is a p-value that allows for making many "
        "tests. A controlled test also allows for the market's past return."
    ),
    compute=compute,
    needs={Need.COMPARED},
    options=["compare", "logs"],
    pictures=[
        Picture(
            "comparisons",
            "How closely each series moves with the index.",
            comparisons,
            (WIDE[0], 5),
        )
    ],
)
