"""Which series helps to predict the other: the leading test of direction."""

import pandas as pd

from fcix_dask import analysis
from fcix_dask.errors import InputError
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.study.context import WAYS, Study, p_text
from fcix_dask.study.correlation import sample_text
from fcix_dask.study.spec import Need, SectionSpec

_LEVEL = 0.05


def _tests(pair: pd.DataFrame) -> pd.DataFrame:
    middle = len(pair) // 2
    samples = {"all": pair, "first half": pair.iloc[:middle], "second half": pair.iloc[middle:]}
    rows = {}
    for source, target in WAYS:
        for sample, part in samples.items():
            try:
                found = (
                    analysis.granger_test(part[source], part[target]).summary().to_dict("records")
                )
            except InputError:
                if sample == "all":
                    raise
                found = [{}]  # A series can be constant in one half.
            labels = {"source": source, "target": target, "sample": sample}
            dates = {"start": part.index[0], "end": part.index[-1]}
            rows[f"{source} -> {target}: {sample}"] = labels | dates | found[0]
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("test")


def _verdict(source: str, target: str, p_values: pd.Series) -> str:
    """`p_values` are by sample."""
    whole, halves = p_values["all"], p_values.drop("all")
    if whole >= _LEVEL:
        return f"there is no evidence that {source} helps to predict {target} ({p_text(whole)})"
    claim = f"{source} helps to predict {target} ({p_text(whole)})"
    failed = halves.index[~(halves < _LEVEL)]
    if failed.empty:
        return f"{claim}, in each half too"
    where = "either half" if len(failed) > 1 else f"the {failed[0]}"
    return f"{claim}, but that is fragile, as it is not found in {where} alone"


def compute(study: Study) -> Section:
    table = _tests(study.pair)
    by_way = {way: table[table["source"] == way[0]].set_index("sample")["p_value"] for way in WAYS}
    stronger_first = sorted(WAYS, key=lambda way: by_way[way]["all"])
    verdicts = "; ".join(_verdict(*way, by_way[way]) for way in stronger_first)
    findings = [
        f"On {sample_text(study.pair)}, {verdicts}.",
        "Helping to predict is not causing: both series may follow the same news, one sooner.",
    ]
    if table["p_value"].isna().any():
        findings.append("A half has no test if a series is constant or fixed by the past in it.")
    tables = {"table": SectionTable("Robust Granger tests", table)}
    return Section(findings, tables=tables, headline=findings[0])


SECTION = SectionSpec(
    name="granger",
    title="Which moves first",
    introduction=(
        "The Granger test asks whether one series' past helps to predict the other, beyond that "
        "one's own past. This form allows for long memory, extreme values and changing volatility. "
        "A p-value under 0.05 counts as evidence, and each half of the dates is a check on it."
    ),
    compute=compute,
    needs={Need.SECOND_SERIES},
)
