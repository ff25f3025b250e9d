"""Which series helps to predict the other: the leading test of direction."""

import numpy as np
import pandas as pd

from fcix_dask import analysis
from fcix_dask.errors import InputError
from fcix_dask.folder.migrate import NO_MARKET_YET
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.study.context import PAIR_OPTIONS, WAYS, Study, p_text
from fcix_dask.study.pairing import Pairing
from fcix_dask.study.spec import Need, SectionSpec

_LEVEL = 0.05


def controlled_p_value(source: pd.Series, target: pd.Series, market: pd.Series | None) -> float:
    """The Granger test with the market's return as a control, or NaN if that cannot be done."""
    try:
        return (
            np.nan
            if market is None
            else analysis.granger_test(source, target, controls=market).p_value
        )
    except InputError:  # The source may be that very return.
        return np.nan


def lacking_market(study: Study) -> list[str]:
    """Why no test allows for the market's return, if so."""
    if study.market is not None:
        return []
    why = "a tensor of comparisons has none"
    if isinstance(study.source, ReturnsSource):
        why = NO_MARKET_YET
    return [f"These tests do not allow for the market's return, which can explain a lead: {why}."]


def averaging_caveat(target: str, pairing: Pairing) -> str:
    """The caveat on a lead over an averaged series, whose late values foretell its next mean."""
    return (
        f"But {target} is averaged over each {pairing.periods.name}, which can make a series that "
        "only moves with it seem to lead it."
    )


def _tests(pair: pd.DataFrame, market: pd.Series | None) -> pd.DataFrame:
    middle = len(pair) // 2
    samples = {"all": pair, "first half": pair.iloc[:middle], "second half": pair.iloc[middle:]}
    rows = {}
    for source, target in WAYS:
        for sample, part in samples.items():
            row: dict[str, object] = {"source": source, "target": target, "sample": sample}
            row |= {"start": part.index[0], "end": part.index[-1]}
            try:
                found = analysis.granger_test(part[source], part[target])
            except InputError:
                if sample == "all":
                    raise
            else:  # A series can be constant in one half, which then has no test.
                row |= {"statistic": found.statistic, "df": found.df, "p_value": found.p_value}
                controlled = controlled_p_value(part[source], part[target], market)
                row |= {"controlled_p_value": controlled, "n_obs": found.n_obs}
            rows[f"{source} -> {target}: {sample}"] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("test")


def _verdict(source: str, target: str, tests: pd.DataFrame) -> str:
    """A clause on one direction, from its `tests` by sample."""
    plain, controlled = tests.loc["all", ["p_value", "controlled_p_value"]]
    claim = f"{source} helps to predict {target} ({p_text(plain)})"
    allowed = f"the market's return is allowed for ({p_text(controlled)})"
    if plain >= _LEVEL:
        unless = f" until {allowed}" * bool(controlled < _LEVEL)
        return f"there is no evidence that {claim}{unless}"
    if controlled >= _LEVEL:
        return f"{claim}, but not once {allowed}"
    deciding = "p_value" if np.isnan(controlled) else "controlled_p_value"
    claim += f", even when {allowed}" * (deciding != "p_value")
    halves = tests[["p_value", deciding]].drop("all").max(axis=1, skipna=False)
    if (failed := halves.index[~(halves < _LEVEL)]).empty:
        return f"{claim}, and in each half too"
    where = "either half" if len(failed) > 1 else f"the {failed[0]}"
    both = " by both tests" * bool((tests["p_value"] < _LEVEL).all())
    return f"{claim}, but that is fragile, as it is not found{both} in {where} alone"


def compute(study: Study) -> Section:
    table = _tests(study.pair, study.pairing.market)
    by_way = {way: table[table["source"] == way[0]].set_index("sample") for way in WAYS}
    stronger_first = sorted(WAYS, key=lambda way: by_way[way].at["all", "p_value"])
    verdicts = "; ".join(_verdict(*way, by_way[way]) for way in stronger_first)
    pairing, caveats = study.pairing, [*lacking_market(study), *study.overlap_caveat]
    for side, way in (("other", WAYS[0]), ("fcix", WAYS[1])):
        is_found = by_way[way].loc["all", ["p_value", "controlled_p_value"]].min() < _LEVEL
        if pairing.averaged == side and is_found:
            caveats.insert(0, averaging_caveat(way[1], pairing))
    headline = " ".join([f"On {pairing.sample_text}, {verdicts}.", *caveats])
    findings = [
        headline,
        "Helping to predict is not causing: both series may follow the same news, one sooner.",
    ]
    if table["p_value"].isna().any():
        findings.append("A half has no test if a series is constant or fixed by the past in it.")
    tables = {"table": SectionTable("Robust Granger tests", table)}
    return Section(findings, tables=tables, headline=headline)


SECTION = SectionSpec(
    name="granger",
    title="Which moves first",
    introduction=(
        "The Granger test asks whether one series' past helps to predict the other, beyond that "
        "one's own past. This form allows for long memory, extreme values and changing volatility. "
        "A p-value under 0.05 counts as evidence, and each half of the dates is a check on it. "
        "The controlled p-value also allows for the market's past return, which moves both series."
    ),
    compute=compute,
    needs={Need.VIX},
    options=PAIR_OPTIONS,
)
