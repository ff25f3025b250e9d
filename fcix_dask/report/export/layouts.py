"""How each table is set in a manuscript: its caption, its panels, and the columns that it shows.

Headings are LaTeX. The CSV files and the workbook have every column, under its stored name.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd


class Column(NamedTuple):
    """A column's `heading`, the `style` of its cells, and the `group` heading above it, if any.

    A style is a format such as '.2f', or one of 'text', 'p' for a p-value, 'sign', 'percent' for a
    share, 'even' for three digits of the panel's largest value, and 'each' for three of each value.
    """

    heading: str
    style: str = "even"
    group: str = ""


class Layout(NamedTuple):
    """A table's `caption`, the heading of its `labels`, and its `columns` by their stored names.

    `arrange` gives the rows as they are shown. If it gives them two labels, the first names a
    panel. The second is LaTeX if the table `has_symbols`.
    """

    caption: str
    labels: str
    columns: Mapping[str, Column]
    arrange: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame.copy
    has_symbols: bool = False


def _in_words(table: pd.DataFrame) -> pd.DataFrame:
    """The table with labels of ours, such as 'last_month', as 'Last month'."""
    return table.rename(index=lambda label: label[0].upper() + label[1:].replace("_", " "))


def _in_panels(table: pd.DataFrame) -> pd.DataFrame:
    """The table with each label, such as 'Shannon: FCIX -> VIX', as a panel and a row in it."""
    labels = (label.rsplit(": ", 1) for label in table.index)
    return _in_words(table.set_axis(pd.MultiIndex.from_tuples(labels)))


def _by_response(table: pd.DataFrame) -> pd.DataFrame:
    """The local projections, with a panel for each direction, and the orders side by side."""
    panels = {}
    labels = pd.MultiIndex.from_tuples(re.split(": |, step ", label) for label in table.index)
    for way, steps in table.set_axis(labels).groupby(level=1, sort=False):
        largest = steps.abs().to_numpy().max()
        unit = 1 if 0.1 < largest < 100 else 10 ** np.floor(np.log10(largest))
        units = "" if unit == 1 else f", in units of {unit:,.15f}".rstrip("0").rstrip(".")
        orders = steps.groupby(level=0, sort=False)
        by_order = [rows.droplevel([0, 1]).add_prefix(f"{order} ") for order, rows in orders]
        panels[f"{way}{units}"] = pd.concat(by_order, axis=1) / unit
    return pd.concat(panels)


def _numbered(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(range(1, len(table) + 1))


def _by_direction(table: pd.DataFrame) -> pd.DataFrame:
    """The comparisons, with a panel for each direction."""
    ways = {"Series -> FCIX": "to_FCIX_", "FCIX -> series": "from_FCIX_"}
    table = table.assign(sample=table["periods"].map("{:,} ".format) + table["period"] + "s")
    return pd.concat(
        {
            panel: table.rename(columns={name: name.removeprefix(prefix) for name in table})
            for panel, prefix in ways.items()
        }
    )


def _parameter(label: str) -> tuple[str, str, str]:
    """The panel, the symbol and the series of a parameter, such as 'gamma[1, FCIX, VIX]'."""
    name, *places = re.split(r"\[|, ", label.removesuffix("]"))
    if name in ("d", "b"):
        return "Orders of integration", f"${name}$", "Both"
    if name in ("beta", "rho"):
        series = places[0] if name == "beta" else "Both"
        return "Long-run relations", rf"$\{name}_{places[-1]}$", series
    panel = "The equation of each series"
    if name == "gamma":
        return panel, rf"$\Gamma_{{{places[0]}}}$, on {places[2]}", places[1]
    return panel, rf"$\alpha_{places[1]}$" if name == "alpha" else rf"$\{name}$", places[0]


def _by_equation(table: pd.DataFrame) -> pd.DataFrame:
    """The FCVAR's estimates, with the series side by side."""
    rows: dict[tuple[str, str], dict[str, float]] = {}
    for label, figures in table.iterrows():
        panel, symbol, series = _parameter(str(label))
        rows.setdefault((panel, symbol), {}).update(figures.add_prefix(f"{series} "))
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows))


def _by_symbol(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(index=lambda name: rf"$\{name}$")


def _p_value(group: str = "") -> Column:
    return Column("$p$-value", "p", group)


def _fixed(decimals: int, group: str = "", **headings: str) -> dict[str, Column]:
    """Columns of numbers with so many `decimals`. Each keyword is a stored column's name."""
    return {name: Column(text, f",.{decimals}f", group) for name, text in headings.items()}


def _styled(style: str, **headings: str) -> dict[str, Column]:
    return {name: Column(text, style) for name, text in headings.items()}


def _side_by_side(groups: Sequence[str], decimals: int, **headings: str) -> dict[str, Column]:
    """The same columns for each group, under names such as 'FCIX se'."""
    return {
        f"{group} {name}": column
        for group in groups
        for name, column in _fixed(decimals, group, **headings).items()
    }


def _lead(group: str, prefix: str, letter: str) -> dict[str, Column]:
    """The columns of one Granger test, whose names have the `prefix`: p or q, sign and gain."""
    return {
        f"{prefix}{letter}_value": Column(f"${letter}$-value", "p", group),
        f"{prefix}sign": Column("Sign", "sign", group),
        f"{prefix}gain": Column(r"Gain,~\%", "percent", group),
    }


_ORDERS = _fixed(3, d="$d$", b="$b$")
_LOGLIK = _fixed(1, loglik="Log-likelihood")
_BANDWIDTHS = {
    **_fixed(0, frequencies="Frequencies"),
    **_fixed(3, "FCIX", FCIX_d="$d$", FCIX_se="s.e."),
    **_fixed(3, "VIX", VIX_d="$d$", VIX_se="s.e."),
    "equal_d_p_value": _p_value("Equal $d$"),
}
# What a paper needs, in the order in which it would show them.
MAIN = {
    "correlation/levels": Layout(
        "Summary statistics",
        "Series",
        _styled("each", mean="Mean", std="Deviation", min="Minimum", max="Maximum"),
    ),
    "long_memory/bandwidths": Layout("Long memory", "Power", _BANDWIDTHS),
    "granger/table": Layout(
        "Granger tests",
        "Sample",
        _styled("text", start="From")
        | _fixed(0, n_obs="$N$")
        | _lead("Plain", "", "p")
        | _lead("Controlled", "controlled_", "p"),
        _in_panels,
    ),
    "local_projections/table": Layout(
        "Responses to a shock, by local projections",
        "Step",
        _side_by_side(
            ("FCIX first", "VIX first"),
            2,
            estimate="Response",
            se="s.e.",
            lower="Lower",
            upper="Upper",
        ),
        _by_response,
    ),
    "fcvar/rank_table": Layout(
        "Tests of the cointegration rank",
        "Rank",
        {
            **_ORDERS,
            **_LOGLIK,
            **_fixed(2, "Wild bootstrap", bootstrap_LR="LR"),
            "p_value": _p_value("Wild bootstrap"),
            **_fixed(2, "As in Ataei et al.", LR="LR"),
            "paper_p_value": _p_value("As in Ataei et al."),
        },
    ),
    "fcvar/estimates": Layout(
        "Estimates of the FCVAR",
        "Parameter",
        _side_by_side(("Both", "FCIX", "VIX"), 3, estimate="Estimate", se="s.e."),
        _by_equation,
        has_symbols=True,
    ),
    "transfer_entropy/table": Layout(
        "Transfer entropy",
        "Flow",
        {
            **_fixed(4, bits="Bits", effective="Effective"),
            **_fixed(4, "Sieve bootstrap", se="s.e."),
            "p_value": _p_value("Sieve bootstrap"),
            **_fixed(4, "As in Ataei et al.", paper_se="s.e."),
            "paper_p_value": _p_value("As in Ataei et al."),
        },
        _in_panels,
    ),
    "comparisons/table": Layout(
        "The index beside other series",
        "Series",
        {
            **_styled("text", sample="Sample"),
            **_fixed(2, correlation="Corr."),
            "q_value": Column("$q$-value", "p", "Plain"),
            **_lead("Controlled", "controlled_", "q"),
            **_fixed(0, "Controlled", thirds="Thirds"),
        },
        _by_direction,
    ),
    "rivals/forecasts": Layout(
        "Gains over a HAR forecast, out of sample",
        "Measure",
        {
            "gain": Column(r"Gain,~\%", "percent"),
            "Clark_West_p_value": Column("Clark--West", "p", "$p$-value"),
            "DM_p_value": Column("Diebold--Mariano", "p", "$p$-value"),
            **_fixed(0, forecasts="Forecasts"),
        },
        lambda table: _in_panels(table.rename(index="Forecasts of {}".format)),
    ),
}
DIAGNOSTICS = {
    "long_memory/index_bandwidths": Layout("Long memory of the whole index", "Power", _BANDWIDTHS),
    "long_memory/whittle": Layout(
        "Long memory at the usual bandwidth",
        "Series",
        _fixed(0, m="Frequencies")
        | _fixed(3, "Exact", d="$d$", se="s.e.", low="Lower", high="Upper")
        | _fixed(3, "As in Ataei et al.", extended_d="$d$", paper_se="s.e."),
    ),
    "long_memory/unit_roots": Layout(
        "Unit-root tests",
        "Test",
        _styled("text", null="Null")
        | _fixed(2, statistic="Statistic")
        | _fixed(0, lags="Lags")
        | {"p_value": _p_value(), "bound": Column("Bound", "text")},
    ),
    "fcvar/lag_table": Layout(
        "The lag order of the FCVAR",
        "Lags",
        {
            **_ORDERS,
            **_fixed(1, aic="AIC", bic="BIC", hqc="HQC"),
            "p_value": Column("Last lag", "p", "$p$-value"),
            "white_noise_p_value": Column("White noise", "p", "$p$-value"),
        },
    ),
    "fcvar/restrictions": Layout(
        "Tests of weak exogeneity",
        "Null",
        {
            **_fixed(2, LR="LR"),
            "p_value": Column("Bootstrap", "p", "$p$-value"),
            "asymptotic_p_value": Column("Asymptotic", "p", "$p$-value"),
        },
    ),
    "fcvar/memory": Layout(
        "Memory as measured, and in the FCVAR",
        "Series",
        _fixed(3, "Measured", d="$d$", se="s.e.")
        | _fixed(3, model_d="Model's $d$")
        | {"equal_d_p_value": _p_value("Equal $d$")},
        _in_words,
    ),
    "fcvar/white_noise": Layout(
        "White-noise tests of the FCVAR's residuals",
        "Residuals",
        {
            **_fixed(2, "Robust", LM="LM"),
            "LM_p_value": _p_value("Robust"),
            **_fixed(2, "Portmanteau", Q="$Q$"),
            "Q_p_value": _p_value("Portmanteau"),
        },
        _in_words,
    ),
    "fcvar/maxima": Layout(
        "Local maxima of the FCVAR's likelihood", "Maximum", _ORDERS | _LOGLIK, _numbered
    ),
    "fcvar/roots": Layout(
        "Characteristic roots of the FCVAR",
        "Root",
        _fixed(3, real="Real part", imaginary="Imaginary part", modulus="Modulus"),
        _numbered,
    ),
    "local_projections/peaks": Layout(
        "Where the local projections may peak",
        "Shock and response",
        _styled("each", impact="At step 0", largest="Largest")
        | _fixed(0, "Possible peaks", peak_from="First", peak_to="Last", peak_steps="Number"),
        _in_panels,
    ),
    "impulse_responses/peaks": Layout(
        "Impulse responses of the FCVAR",
        "Shock and response",
        _styled("each", impact="At step 0", peak="Peak")
        | _fixed(0, peak_step="Its step")
        | _fixed(3, approximate_entropy="ApEn"),
        _in_panels,
    ),
    "self_entropy/table": Layout(
        "Self-entropy", "Series", _fixed(3, nats="Nats") | _fixed(0, order="Order")
    ),
    "dynamics/rates": Layout(
        "Rates of the dynamical system",
        "Rate",
        _styled("text", meaning="Meaning") | _fixed(4, value="Value"),
        _by_symbol,
        has_symbols=True,
    ),
    "dynamics/critical_points": Layout(
        "Critical points of the dynamical system",
        "Point",
        _styled("even", F="$F$", V="$V$")
        | _fixed(4, "Eigenvalues", eigenvalue_F="$F$", eigenvalue_V="$V$")
        | _fixed(0, "Dimensions", stable="Stable", unstable="Unstable", centre="Centre")
        | _styled("text", kind="Kind"),
        _in_words,
    ),
    "rivals/correlations": Layout(
        "Correlations of the index with rival measures",
        "Measure",
        _fixed(4, Pearson="Pearson", Spearman="Spearman"),
        _in_words,
    ),
    "lag_study/table": Layout(
        "The index by the lag of its returns",
        "Lag",
        _styled("even", relative_error="Relative error", mean_index="Mean")
        | _fixed(3, approximate_entropy="ApEn"),
    ),
    "criteria/thresholds": Layout(
        "The four criteria of high chaos",
        "Criterion",
        _fixed(4, threshold="Threshold")
        | _fixed(0, dates_flagged="Dates flagged")
        | _fixed(2, share_with_high_FCIX="Share with a high index"),
        _in_words,
    ),
    "regimes/table": Layout(
        "Regimes of the monthly index",
        "Regime",
        _styled("text", start="From", end="To")
        | _fixed(0, months="Months")
        | _styled("even", mean="Mean", spread="Deviation"),
    ),
    "states/table": Layout(
        "States of the index",
        "State",
        _fixed(2, share="Share of dates")
        | _fixed(1, median_level="Median level", dates_per_spell="Dates in a spell"),
        _in_words,
    ),
    "episodes": Layout(
        "Episodes of a high level",
        "Rank",
        _styled("text", start="From", end="To", peak_date="Peak")
        | _fixed(1, peak_level="Level")
        | _fixed(0, days="Days")
        | _styled("text", leading_group="Leading group")
        | _fixed(2, share="Share"),
    ),
    "forecast/record": Layout(
        "The record of the level's forecast",
        "Method",
        _fixed(3, r_squared="$R^2$") | _styled("percent", median_error=r"Median error,~\%"),
        _in_words,
    ),
    "groups/table": Layout(
        "The index by group",
        "Group",
        _fixed(0, assets_now="Assets now")
        | _fixed(
            1,
            r"Share,~\%",
            percent_of_assets="Assets",
            percent_of_index="Index",
            percent_last_month="Last month",
        )
        | _fixed(2, level_over_own_median="Level over median"),
    ),
    "markets/table": Layout(
        "The level in each market",
        "Market",
        _styled("text", first="From", last="To")
        | _fixed(1, "Level", last_level="Last", median_level="Median", peak_level="Peak")
        | _styled("text", peak="Date of the peak"),
    ),
}
LAYOUTS = MAIN | DIAGNOSTICS
