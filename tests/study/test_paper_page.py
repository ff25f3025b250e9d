"""Every figure of ours in docs/reference/paper.md is that of a run."""

import pandas as pd
import pytest
from helpers import ROOT, US_PANEL, VIX, quiet_index

from fcix_dask import analysis, open_results, read_prices

pytestmark = pytest.mark.xdist_group("us")
PAGE = " ".join((ROOT / "docs/reference/paper.md").read_text().split())


def lacking(texts):
    return [text for text in texts if text not in PAGE]


def p_text(value):
    return "< 0.001" if value < 0.001 else f"{value:#.2g}"


def test_the_verdicts(us_study):
    results = open_results(us_study)
    table, tree = results.table, results.analysis
    orders, leads = table("long_memory/bandwidths"), table("granger/table")
    plain, controlled = (leads[name].map(p_text) for name in ("p_value", "controlled_p_value"))
    may_peak = tree["local_projections/may_peak"].any("order").sel(shock="VIX", response="FCIX")
    flows = table("transfer_entropy/table")["p_value"].map(p_text)
    assert may_peak[10] and "VIX is not shown" in tree["local_projections"].attrs["findings"][2]
    on_leads = tree["granger"].attrs["headline"]
    assert "a high FCIX (p < 0.001), but not after" in on_leads and "is fragile" in on_leads
    assert "survivors" in tree["averages"].attrs["headline"]
    assert tree["local_projections"].attrs["headline"].startswith("After an unexpected rise in VIX")
    assert not lacking(
        [
            f"{results.index.sizes['asset']} series",
            f"{results.index.sizes['time']:,} dates",
            *(f"{d.min():.2f} to {d.max():.2f}" for d in (orders["FCIX_d"], orders["VIX_d"])),
            f"at {(orders['equal_d_p_value'] <= 0.05).sum()} of the {len(orders)} bandwidths",
            f"p {plain['VIX -> FCIX: all']}, but {controlled['VIX -> FCIX: all']} once",
            f"p = {plain['FCIX -> VIX: all']}, and {controlled['FCIX -> VIX: all']} with",
            "by thirds it has {}, {} and {}".format(*controlled.iloc[1:4]),
            f"forecasts of the VIX by {leads['controlled_gain']['FCIX -> VIX: all']:.1%}",
            f"forecasts of FCIX by {leads['gain']['VIX -> FCIX: all']:.1%}",
            f"p = {flows.iloc[1]} from the VIX, and {flows.iloc[0]} to it",
            f"p = {table('fcvar/rank_table')['bootstrap_p_value'][0]:.1f} for rank 0",
            f"order is {table('fcvar/memory')['d']['equilibrium error']:.2f}",
            f"any of {may_peak.sum().item()} of the days 0 to 80",
        ]
    )


def test_the_figures(us_study):
    results = open_results(us_study)
    table, tree, fcix = results.table, results.analysis, results.fcix
    vix, lags = table("correlation/levels").loc["VIX"], table("lag_study/table")
    fall = 1 - lags.loc[10] / lags.loc[1] / [10**0.5, 10, 1]
    fit, peaks = table("fcvar/estimates")["estimate"], table("impulse_responses/peaks")
    paths = [f"FCIX first: {each}" for each in ("FCIX -> FCIX", "FCIX -> VIX", "VIX -> VIX")]
    cells = {
        "{:.5f}, {:.4f}": (fcix.mean(), fcix.max()),
        "{:.3f}, {:.2f}": (vix["mean"], vix["max"]),
        "{:.3f}": [tree["correlation/cross_correlation"].sel(lag=0).item()],
        "{}": [tree["lag_study"].attrs["lag_by_mean"]],
        "Fall by {:.0%} and {:.0%}": fall,
        "{:.2f}, {:.2f}": table("long_memory/whittle")["extended_d"],
        "{} by AIC, {} by BIC, {} by HQC": table("fcvar/lag_table")[["aic", "bic", "hqc"]].idxmin(),
        "{:.3f}, {:.3f}, {:.3f} at 1 lag": fit[["d", "b", "beta[VIX, 1]"]],
        "{:.1f}": table("fcvar/rank_table")["LR"],
        "{:.5f}; {:.3f}, {:.3f}": peaks["impact"][paths],
        "{:.4f}, {:.4f}": table("transfer_entropy/table")["bits"],
        "{:.3f}, {:.3f}": table("self_entropy/table")["nats"],
        "{:.3f}, {:.1f}": table("dynamics/critical_points").loc["interior"][["F", "V"]],
    }
    assert not lacking(f"| {form.format(*values)} |" for form, values in cells.items())


def test_the_forecasts(us_study):
    results = open_results(us_study)
    correlations, tests = results.table("rivals/correlations"), results.table("rivals/forecasts")

    def cell(name):
        if name not in tests.index:
            return "|"
        gain, first, second = tests.loc[name, ["gain", "Clark_West_p_value", "DM_p_value"]]
        return f"{gain:.1%} ({p_text(first)}; {p_text(second)}) |"

    beside = correlations["Pearson"].drop("dispersion squared").map("{:.2f} |".format)
    assert not lacking(
        f"{correlation} {cell(f'volatility: {name}')} {cell(f'VIX: {name}')}"
        for name, correlation in [*beside.items(), ("FCIX", "|")]
    )
    assert list(tests.index[tests["DM_p_value"] < 0.05]) == ["VIX: absorption ratio"]
    assert not lacking([f"is {correlations['Pearson']['dispersion squared']:.4f}"])


@pytest.mark.slow
def test_the_robustness_table(shared):
    prices = pd.read_parquet(US_PANEL)[:"2019"]
    vix = read_prices(VIX, values="prices").to_pandas().iloc[:, 0]

    def pair(**options):
        index = quiet_index(prices, **options)[["fcix", "market_return"]]
        return index.to_dataframe().assign(vix=vix).dropna()

    def row(data):
        skip = int(data is weekly)  # The study does so with weeks.
        leads = [
            analysis.granger_test(data[source], data[target], controls=controls, skip=skip).p_value
            for source, target in (("vix", "fcix"), ("fcix", "vix"))
            for controls in (None, data["market_return"])
        ]
        texts = map(p_text, leads)
        return "| {:.2f} | {}; {} | {}; {} |".format(data["fcix"].corr(data["vix"]), *texts)

    whole, weekly = pair(), pair(resample="W")
    variants = [
        whole,
        whole[:"2009"],
        whole["2010":],
        pair(errors="keep"),
        pair(errors="keep", max_move="off"),
        weekly,
        pair(weights=US_PANEL.with_name("sp500_market_caps.csv")),
    ]
    assert not "\n".join(lacking(map(row, variants)))
