"""The index beside any other series, each at its own frequency."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fcix_dask.drawing.canvas import BLUE, GREY, ORANGE, canvas, legend, width_in_points
from fcix_dask.drawing.picture import WIDE, Picture
from fcix_dask.errors import InputError, counted, some
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.messages import one_line, template_of
from fcix_dask.study.context import Study
from fcix_dask.study.granger import about_the_test, lacking_market
from fcix_dask.study.leads import LEVEL, THIRDS, Direction, thirds_with_the_lead, verdict
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of

_FEWEST_PERIODS = 36
_MOST_TOLD, _MOST_DRAWN = 4, 25
_WAYS = ("to_FCIX", "from_FCIX")
# The figures of a direction's tests that the table has, under names such as to_FCIX_p_value.
_FIGURES = (
    "p_value",
    "controlled_p_value",
    "skipped",
    "sign",
    "gain",
    "controlled_sign",
    "controlled_gain",
)


class _Compared(NamedTuple):
    """One series' row of the table, and the directions and controls that it was tested with.

    `notes` say how the series was read, and `on_controls` how the controls affect its sample.
    """

    row: dict[str, object]
    directions: dict[str, Direction]
    controls: pd.DataFrame
    notes: list[str]
    on_controls: list[str]


def _compared(study: Study, name: str) -> _Compared:
    series, market = study.compared[name], study.markets.get(name)
    tested = study.at_lag_1.pair_with(series, name, _FEWEST_PERIODS, market is not None)
    # The correlation is that of the folder's own index, whatever its lag.
    pairing = tested if study.at_lag_1 is study else study.pair_with(series, name, _FEWEST_PERIODS)
    controls, notes = study.at_lag_1.controls_of(tested), list(pairing.notes)
    fcix = pairing.fcix[controls.index[0] : controls.index[-1]]
    directions, lead = {"to_FCIX": tested.to_fcix}, tested.lead_by_correlation()
    if market and market.has_overlapping_values:
        lead = min(lead, 0)
        notes.append(
            f"No lead over {name} is tested, as each of its values repeats earlier returns. For "
            "that test, compare the fcix of a folder of lag 1."
        )
    else:
        directions["from_FCIX"] = tested.from_fcix
    row: dict[str, object] = {
        "period": pairing.periods.name,
        "periods": len(fcix),
        "first": f"{fcix.index[0]:%Y-%m-%d}",
        "last": f"{fcix.index[-1]:%Y-%m-%d}",
        "in_logs": pairing.is_in_logs,
        "correlation": fcix.corr(pairing.other),
        "FCIX_leads_by": lead,
    }
    for way in _WAYS:
        tests = directions[way].tests(controls) if way in directions else {}
        row |= {f"{way}_{figure}": tests.get(figure, np.nan) for figure in _FIGURES}
    return _Compared(row, directions, controls, notes, study.remarks_on_controls(controls, tested))


def _with_q_values(table: pd.DataFrame) -> pd.DataFrame:
    """The table with q-values. The plain tests are one family, and the controlled ones another."""
    from scipy.stats import false_discovery_control

    for family in (_WAYS, [f"{way}_controlled" for way in _WAYS]):
        values = table[[f"{test}_p_value" for test in family]].to_numpy(dtype=float, copy=True)
        is_tested = ~np.isnan(values)
        values[is_tested] = false_discovery_control(values[is_tested])
        table[[f"{test}_q_value" for test in family]] = values
    return table


def _of_way(table: pd.DataFrame, way: str) -> pd.DataFrame:
    """One direction's columns, under the names that `Direction.tests` gives them."""
    return table.filter(regex=f"^{way}_").rename(columns=lambda name: name.removeprefix(f"{way}_"))


def _passes_strictest(tests: pd.DataFrame) -> pd.Series:
    """Which series pass the controlled test, or the plain one if they have no other."""
    return tests["controlled_q_value"].fillna(tests["q_value"]) < LEVEL


def _thirds(tests: pd.DataFrame, compared: Mapping[str, _Compared], way: str) -> pd.Series:
    """For each lead that passes its strictest test, the number of thirds that show it."""
    counts = pd.Series(np.nan, tests.index)
    for name in tests.index[_passes_strictest(tests)]:
        thirds = compared[name].directions[way].tests_by_third(compared[name].controls)
        counts[name] = thirds_with_the_lead(tests.loc[name].to_dict(), thirds)
    return counts


def _finding(name: str, table: pd.DataFrame, controls: str) -> str:
    row = table.loc[name]
    lead, period = int(row["FCIX_leads_by"]), row["period"]
    said = (
        f"{name} has a correlation of {row['correlation']:.2f} with the index, over "
        f"{counted(row['periods'], period)} from {row['first']} to {row['last']}."
    )
    if lead:
        earlier = "FCIX" if lead > 0 else name
        said += f" It is strongest with {earlier} taken {counted(abs(lead), period)} earlier."
    for way, pair in zip(_WAYS, ((name, "FCIX"), ("FCIX", name)), strict=True):
        if pd.notna((tests := _of_way(table, way).loc[name].to_dict())["p_value"]):
            said += f" {verdict(*pair, tests, controls, 'q')}"
    return said


def _headline(table: pd.DataFrame, controls: str) -> str:
    sentences = [
        f"Of {len(table)} other series, {table.index[0]} moves most closely with the index "
        f"(correlation {table['correlation'].iloc[0]:.2f})."
    ]
    for way, claim in zip(_WAYS, ("The index is led by", "The index leads"), strict=True):
        tests = _of_way(table, way)
        count, passed = (tests["q_value"] < LEVEL).sum(), tests[_passes_strictest(tests)]
        said = f"{claim} {count or 'none'} of them"
        if controls and (count or len(passed)):
            said += f", and {len(passed) or 'none'} after allowing for {controls}"
        if len(passed):
            gains = passed["controlled_gain"].fillna(passed["gain"])
            held = passed.index[(gains > 0) & (passed["thirds"] == len(THIRDS))]
            said += (
                f" ({some(passed.index, 3)}). The lead holds out of sample and in each third for "
                f"{some(held, 3) or 'none of these'}"
            )
        sentences.append(f"{said}.")
    return " ".join(sentences)


def compute(study: Study) -> Section:
    compared, failures, controls = {}, [], study.at_lag_1.controls_text
    for name in study.compared:
        try:
            compared[name] = _compared(study, name)
        except (InputError, np.linalg.LinAlgError) as error:
            failures.append(f"{name} was left out. {template_of(error)}")
    if not compared:
        raise InputError(" ".join(failures[:_MOST_TOLD]))
    rows = {name: each.row for name, each in compared.items()}
    table = _with_q_values(pd.DataFrame.from_dict(rows, orient="index").rename_axis("series"))
    for way in _WAYS:
        table[f"{way}_thirds"] = _thirds(_of_way(table, way), compared, way)
    table = table.sort_values("correlation", key=abs, ascending=False, kind="stable")
    findings = [_finding(name, table, controls) for name in table.index[:_MOST_TOLD]]
    if len(table) > 1:
        findings.insert(0, _headline(table, controls))
    headline = " ".join([findings[0], *lacking_market(study.at_lag_1)])
    n_tests = sum(len(each.directions) for each in compared.values())
    remarks = [
        f"A q-value is a p-value that holds the false discovery rate over all "
        f"{counted(n_tests, 'plain test')}, or over the controlled ones. A lead needs one under "
        f"{LEVEL}, and the correlations are not tested.",
        *study.lag_1_remark,
        *dict.fromkeys(remark for each in compared.values() for remark in each.on_controls),
    ]
    if table.filter(like="_skipped").any(axis=None):
        remarks.append(
            "A test skips the first series' latest period where that may overlap the second's "
            "next, as with another market, or a weekly or monthly series that may be an average."
        )
    notes = list(dict.fromkeys(note for each in compared.values() for note in each.notes))
    findings += [*remarks, *lacking_market(study.at_lag_1), *notes[:_MOST_TOLD]]
    if study.options.logs and len(levels := table.index[~table["in_logs"]]):
        findings.append(f"These are not always positive, so they are not in logs: {some(levels)}.")
    if not study.options.logs:
        table = table.drop(columns="in_logs")
    sample = (
        f"Each sample is the periods that a series shares with the index, between "
        f"{table['first'].min()} and {table['last'].max()}. The faster one is averaged over them."
    )
    thirds = "For a lead that passes its strictest test, thirds counts those that show it."
    note = " ".join([sample, about_the_test(study.at_lag_1), thirds, *remarks])
    tables = {"table": SectionTable("Ranked by correlation", table, note=note)}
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
    predicts = (table["to_FCIX_q_value"] < LEVEL).to_numpy()
    # Analyses of earlier releases have no controlled tests.
    fails = table.reindex(columns=["to_FCIX_controlled_q_value"]).to_numpy()[:, 0] >= LEVEL
    for chosen, colour, label in (
        (predicts & ~fails, ORANGE, "Leads FCIX"),
        (predicts & fails, BLUE, "Leads, but not beyond the controls"),
        (~predicts, GREY, "Not shown to lead"),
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
        "The index is averaged over each series' own weeks or months. One series leads another "
        "if its past adds to the other's own past and the calendar, by the robust Granger test; "
        "that is no proof of cause. A controlled test also allows for the market's past return."
    ),
    compute=compute,
    needs={Need.COMPARED, Need.LAG_1},
    options=["compare", "controls", "logs"],
    pictures=[
        Picture(
            "comparisons",
            "How closely each series moves with the index.",
            comparisons,
            (WIDE[0], 5),
        )
    ],
)
