"""What the tests say about a long-run relation, in sentences that claim no more."""

import numpy as np
import pandas as pd

from fcix_dask import analysis
from fcix_dask.analysis.bandwidths import USUAL_POWER
from fcix_dask.analysis.cofractional.bootstrap import STOPS_ABOVE
from fcix_dask.errors import counted
from fcix_dask.messages import option
from fcix_dask.study.context import PAIR, PARTNER, Study
from fcix_dask.study.leads import p_text
from fcix_dask.study.long_memory import equal_orders

_FEWEST_DRAWS = 19  # With fewer, no p-value reaches 5%.


def tested_rank(study: Study) -> int | None:
    """The rank that the bootstrap chooses, if it could choose."""
    ranks = study.rank_table
    if study.options.draws < _FEWEST_DRAWS:
        return None
    lacks_test = ranks.rank < 2 and np.isnan(ranks.table["p_value"][ranks.rank])
    return None if lacks_test else ranks.rank


def caveat(study: Study, subject: str) -> list[str]:
    """For what rests on the fit, if the test does not choose the fit's rank."""
    rank, tested = study.fit.rank, tested_rank(study)
    if rank == tested:
        return []
    why = "no valid test has checked" if tested is None else "the rank test does not establish"
    return [f"{subject} on an FCVAR of rank {rank}, which {why}."]


def verdict(study: Study, is_for_a_table: bool = False) -> str:
    """What the rank test shows. A table's note has named the sample, and gives no advice."""
    tested, both = tested_rank(study), f"FCIX and {PARTNER}"
    if not is_for_a_table and len(study.pair) < len(study.fcix):
        both += f", on {study.pairing.sample_text}"
    if tested is None:
        if study.options.draws >= _FEWEST_DRAWS:
            return f"Cointegration is untested for {both}: the fit under the null explodes."
        if is_for_a_table:
            return "Cointegration is untested, as a bootstrap at 5% needs more draws."
        remedy = f"set {option('draws')} to {_FEWEST_DRAWS} or more"
        return f"Cointegration is untested for {both}: {remedy}."
    p = study.rank_table.table["p_value"]
    if tested == 0:
        return (
            f"Cointegration is neither established nor disproved for {both}: the bootstrap "
            f"does not reject rank 0 ({p_text(p[0])})."
        )
    if tested == 1:
        return (
            f"The bootstrap supports one long-run relation between {both}: it rejects rank 0 "
            f"({p_text(p[0])}) but not rank 1 ({p_text(p[1])})."
        )
    return (
        f"Cointegration is not established for {both}: the bootstrap rejects both rank 0 "
        f"({p_text(p[0])}) and rank 1 ({p_text(p[1])}), as if each series settles by itself."
    )


def relation(study: Study) -> str:
    """The slope of a fit of rank 1, in both kinds of unit."""
    slope, units = -study.fit.beta[1, 0], study.pair.std()
    fcix = "log FCIX" if study.options.logs else "FCIX"
    partner = f"log {PARTNER}" if study.pairing.is_in_logs else PARTNER
    subject = "In the long-run relation" if tested_rank(study) == 1 else "If rank 1 is imposed"
    return (
        f"{subject}, {fcix} moves by {slope:.3f} standard deviations for each standard deviation "
        f"of {partner}, or by {slope * units['FCIX'] / units[PARTNER]:.3g} for each unit of it."
    )


def memory(study: Study) -> tuple[pd.DataFrame, list[str]]:
    """Each series' own d beside the one that the model implies, and a test of equal d."""
    fit, pair = study.fit, study.standardised
    series = {name: (pair[name], fit.d - fit.b * (fit.rank == 2)) for name in PAIR}
    if fit.rank == 1:
        series["equilibrium error"] = (fit.equilibrium_error[1], fit.d - fit.b)
    rows = {}
    for name, (values, implied) in series.items():
        own = analysis.local_whittle(values)
        rows[name] = {"d": own.d, "se": own.se, "model_d": implied}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("measured")
    d, bandwidths = table["d"], study.bandwidths
    table["equal_d_p_value"] = pd.Series(bandwidths["equal_d_p_value"][USUAL_POWER], PAIR)
    findings = [f"The model gives both series one d. {equal_orders(bandwidths)}"]
    if fit.rank == 1:
        findings.append(
            f"The equilibrium error's own d is {d['equilibrium error']:.2f}, where the fit implies "
            f"{fit.d - fit.b:.2f}. Cointegration needs it to be below the d of both series, which "
            f"at the same bandwidth are {d['FCIX']:.2f} and {d[PARTNER]:.2f}."
        )
    return table, findings


def weak_exogeneity(study: Study) -> tuple[pd.DataFrame, list[str]]:
    """For a fit of rank 1: does each series fail to adjust to the equilibrium error?"""
    draws, tests = study.options.draws, dict(study.fits.exogeneity)
    if draws:
        tests = {
            name: test._with_bootstrap(study.fit, study.bootstrap) for name, test in tests.items()
        }
    table = pd.concat([test.summary() for test in tests.values()])
    table.index = pd.Index([f"{name} is weakly exogenous" for name in PAIR], name="null")
    findings = []
    for name, test in tests.items():
        if draws >= _FEWEST_DRAWS and not np.isnan(test.p_value):
            findings.append(
                f"At rank 1, the null that {name} does not adjust to the equilibrium error (weak "
                f"exogeneity) is {'' if test.p_value <= 0.05 else 'not '}rejected: bootstrap "
                f"{p_text(test.p_value)}."
            )
        findings += [f"Weak exogeneity of {name}: {note}" for note in test.notes if draws]
    return table, findings


def about_draws(study: Study) -> list[str]:
    if (draws := study.options.draws) < _FEWEST_DRAWS:
        return []
    return [
        f"Each bootstrap has up to {counted(draws, 'draw')}. It may stop once its p-value must be "
        f"above {STOPS_ABOVE}, so such a p-value is only rough."
    ]
