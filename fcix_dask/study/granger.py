"""Which series leads the other, by the Granger test."""

import pandas as pd

from fcix_dask.errors import counted
from fcix_dask.folder.migrate import NO_MARKET_YET
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.study.context import PAIR_OPTIONS, WAYS, Study
from fcix_dask.study.leads import Row, thirds_with_the_lead, verdict
from fcix_dask.study.pairing import dates_text
from fcix_dask.study.spec import Need, SectionSpec


def lacking_market(study: Study) -> list[str]:
    """Why no test allows for the market's return, if so."""
    if study.market is not None:
        return []
    why = "a tensor of comparisons has none"
    if isinstance(study.source, ReturnsSource):
        why = NO_MARKET_YET
    return [f"These tests do not allow for the market's return, which can explain a lead: {why}."]


def about_the_test(study: Study) -> str:
    """The part of a table's note that explains the Granger test and its columns."""
    controlled = f"The controlled test also holds fixed the past of {study.controls_text}. "
    if study.controls:
        controlled += "A series is never a control for its own lead. "
    return (
        "The null is that the first series' past adds nothing to the second's own past and the "
        "calendar. It is tested on normal scores, by a score test with White's covariance (HC3). "
        f"{controlled if study.controls_text else ''}"
        "The sign is positive if high values go before high ones. The gain is the fall in the "
        "squared error of forecasts one period ahead, out of sample, and is blank if the sample is "
        "too short."
    )


def compute(study: Study) -> Section:
    remarks, study = study.lag_1_remark, study.at_lag_1
    pairing, controls = study.pairing, study.controls_of(study.pairing)
    period, rows, verdicts = pairing.periods.name, {}, []
    for (source, target), direction in zip(WAYS, pairing.directions, strict=True):
        whole, thirds = direction.tests(controls), direction.tests_by_third(controls)
        for part, row in {"all": whole, **thirds}.items():
            names: Row = {"source": source, "target": target, "sample": part}
            rows[f"{source} -> {target}: {part}"] = row | names
        whole["thirds"] = thirds_with_the_lead(whole, thirds)
        verdicts.append((whole["p_value"], verdict(source, target, whole, study.controls_text)))
        if direction.skip:
            remarks.append(
                f"The test of {source}'s lead skips {counted(direction.skip, period)}, as its "
                f"latest may overlap the next of {target}."
            )
        if direction.latest is not None:
            remarks.append(
                f"{target} is averaged over each {period}, so its daily values up to the end of "
                "the last one are held fixed too."
            )
    remarks += study.remarks_on_controls(controls, pairing)
    sample = dates_text(controls.index, f"common {period}")
    stronger, weaker = (said for _, said in sorted(verdicts))
    first = f"On {sample}, {stronger[0].lower()}{stronger[1:]}"
    headline = " ".join([first, weaker, *lacking_market(study)])
    findings = [
        headline,
        *remarks,
        "Leading is not causing: both series may follow the same news, one sooner.",
    ]
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("test")
    if table["p_value"].isna().any():
        remarks.append("A third has no test if it is too short, or a series is constant in it.")
    on_n_obs = (
        "The number of observations leaves out the first dates, which serve only as the past."
    )
    note = " ".join([f"The sample is {sample}.", on_n_obs, about_the_test(study), *remarks])
    tests = SectionTable("Robust Granger tests", table, note=note)
    return Section(findings, tables={"table": tests}, headline=headline)


SECTION = SectionSpec(
    name="granger",
    title="Which moves first",
    introduction=(
        "The Granger test asks whether one series' past helps to predict the other, beyond that "
        "one's own past and the calendar. This form allows for long memory, extreme values and "
        "changing volatility. A p-value under 0.05 counts as evidence. The controlled test also "
        "allows for the market's past return, which moves both series. A lead holds if it also "
        "improves forecasts out of sample, and is found in each third of the dates."
    ),
    compute=compute,
    needs={Need.VIX, Need.LAG_1},
    options=[*PAIR_OPTIONS, "controls"],
)
