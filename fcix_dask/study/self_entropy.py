"""How much of each series its own past explains."""

import numpy as np
import pandas as pd

from fcix_dask import analysis
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.study.context import PAIR_OPTIONS, Study
from fcix_dask.study.spec import SectionSpec


def compute(study: Study) -> Section:
    # On the pair's dates if there is one, as the flows between the two are drawn beside these.
    series = dict(study.pair.items()) if study.has_pair else {"FCIX": study.analysed_fcix}
    found = {name: analysis.self_entropy(each) for name, each in series.items()}
    findings = [
        f"{name}'s own past explains {1 - np.exp(-2 * each.value):.0%} of its variance "
        f"({each.value:.3f} nats, from an autoregression of order {each.order})."
        for name, each in found.items()
    ]
    table = pd.concat([each.summary() for each in found.values()]).set_axis(list(found))
    note = (
        f"{study.pair_note if study.has_pair else study.sample_note} Self-entropy is half the log "
        "of the variance over the residual variance of an autoregression, whose order BIC chooses."
    )
    entropies = SectionTable("Self-entropy", table.rename_axis("series"), is_main=False, note=note)
    return Section(findings, tables={"table": entropies})


SECTION = SectionSpec(
    name="self_entropy",
    title="Self-entropy",
    introduction=(
        "Self-entropy is how much a series' own past tells of its next value. It is measured in "
        "nats, a unit of information equal to 1.44 bits."
    ),
    compute=compute,
    options=PAIR_OPTIONS,
)
