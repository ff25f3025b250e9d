"""Information flow between the index and a second series."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from fcix_dask import analysis
from fcix_dask.analysis.transfer import NEGATIVE_RENYI, TransferEntropy
from fcix_dask.drawing.canvas import canvas, colour_of
from fcix_dask.drawing.picture import HALF, Picture
from fcix_dask.errors import counted
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.study.context import PAIR_OPTIONS, PARTNER, WAYS, Study
from fcix_dask.study.leads import p_text
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of

_RENYI_ORDER = 0.1
_PAPER_DRAWS = 300
_Flow = tuple[pd.Series, pd.Series, float]  # source, target, and the order of the entropy


def _papers_test(seed: int, flow: _Flow) -> TransferEntropy:
    source, target, q = flow
    return analysis.transfer_entropy(
        source, target, q=q, seed=seed, null="markov", bootstraps=_PAPER_DRAWS
    )


def _row(study: Study, flow: _Flow, paper: TransferEntropy) -> dict[str, float | None]:
    (source, target, q), options = flow, study.options
    test = partial(analysis.transfer_entropy, source, target, q=q, seed=options.seed)
    sieve = test(shuffles=0, bootstraps=options.draws, map_draws=study.map)
    return {
        "bits": paper.value,
        "effective": paper.effective,
        "se": sieve.se,
        "p_value": sieve.p_value,
        "paper_se": paper.se,
        "paper_p_value": paper.p_value,
    }


def _verdict(p_value: float, draws: int) -> str:
    if not draws:
        return "not tested"
    if p_value <= 0.05:
        return f"more than chance, {p_text(p_value)}"
    if 1 / (draws + 1) > 0.05:
        return f"{p_text(p_value)}, from too few draws to tell"
    return f"which could be chance, {p_text(p_value)}"


def compute(study: Study) -> Section:
    remarks, study = study.lag_1_remark, study.at_lag_1
    directions = dict(zip(WAYS, study.pairing.directions, strict=True))
    remarks += [
        f"The flow from {a} skips {counted(direction.gap, study.pairing.periods.name)}, as its "
        f"latest may overlap the next of {b}."
        for (a, b), direction in directions.items()
        if direction.gap
    ]
    flows = {
        f"{name}: {a} -> {b}": (*direction.kept_apart, q)
        for name, q in (("Shannon", 1), (f"Renyi {_RENYI_ORDER}", _RENYI_ORDER))
        for (a, b), direction in directions.items()
    }
    papers = study.map(partial(_papers_test, study.options.seed), list(flows.values()))
    rows = {
        name: _row(study, flows[name], paper) for name, paper in zip(flows, papers, strict=True)
    }
    table = pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("flow")
    forth, back, draws = table.iloc[0], table.iloc[1], study.options.draws
    told = [
        f"{a} tells {row['bits']:.4f} bits of the next {b} ({_verdict(row['p_value'], draws)})"
        for (a, b), row in zip(WAYS, (forth, back), strict=True)
    ]
    findings = [f"On {study.pairing.sample_text}, {told[0]}, and {told[1]}.", *remarks]
    if draws:
        findings.append(
            f"These p-values come from {counted(draws, 'draw')} of a sieve bootstrap, which keeps "
            f"both series' memory and calendar, so none can be below {1 / (draws + 1):.2g}. It has "
            "less power than the Granger test, and no controls."
        )
    findings.append(
        f"The paper's test (paper_p_value) gives {p_text(forth['paper_p_value'])} and "
        f"{p_text(back['paper_p_value'])}, where the least possible is "
        f"{1 / (_PAPER_DRAWS + 1):.2g}. It allows one date of memory, and so finds flows between "
        f"persistent series that are unrelated."
    )
    if (table[["bits", "effective"]].iloc[2:] < 0).any(axis=None):
        findings.append(NEGATIVE_RENYI)
    note = [
        f"{study.pair_note} Transfer entropy is in bits, at lag 1, on three bins that are cut at "
        f"the 5% and 95% quantiles. Renyi's, of order {_RENYI_ORDER}, gives rare events more "
        "weight than Shannon's. The effective value takes off the mean with a shuffled source. The "
        "null is no flow, and a standard error is the spread of a bootstrap's values."
    ]
    if draws:
        note.append(
            f"The sieve bootstrap, with {counted(draws, 'draw')}, keeps the memory and the "
            "calendar of both series."
        )
    note.append("The Markov bootstrap of Ataei et al. rejects too often on persistent series.")
    tested = SectionTable("Transfer entropy", table, note=" ".join([*note, *remarks]))
    return Section(findings, tables={"table": tested})


def information_flow(results: ResultsLike, *, ax: Axes | None = None) -> Axes:
    """Draw the transfer entropy between the two series, and the self-entropy of each.

    A wider arrow carries more bits.

    Parameters
    ----------
    results : str, path-like or Results
        A results folder or its `Results`, after `analyze` with a second series.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from fcix_dask import plot
    >>> ax = plot.information_flow(results)
    >>> ax.figure.savefig("flow.pdf")
    """
    found = results_of(results)
    flows = found.section("transfer_entropy").tables["table"].frame["bits"]
    own = (
        found.section("self_entropy").tables["table"].frame["nats"]
        if found.has("self_entropy")
        else {}
    )
    ax = canvas(ax)
    ax.set(xlim=(-1.6, 1.6), ylim=(-1, 1), aspect="equal")
    ax.set_axis_off()
    for (name, other), side in zip(WAYS, (-1, 1), strict=True):
        bits, colour = flows[f"Shannon: {name} -> {other}"], colour_of(name)
        ax.add_patch(Circle((side, 0), 0.5, facecolor=(colour, 0.1), edgecolor=colour))
        ax.text(side, 0.17, name, ha="center", va="center", size="large", weight="bold")
        about = f"self-entropy\n{own[name]:.3f} nats" if PARTNER in own else ""
        ax.text(side, -0.13, about, ha="center", va="center", size="small")
        arrow = {
            "arrowstyle": "-|>",
            "mutation_scale": 16,
            "connectionstyle": "arc3,rad=-0.25",
            "color": colour,
            "linewidth": 0.8 + 2.7 * max(bits, 0) / max(flows.iloc[:2].max(), 1e-12),
        }
        ax.annotate("", (-0.65 * side, -0.4 * side), (0.65 * side, -0.4 * side), arrowprops=arrow)
        ax.text(0, -0.75 * side, f"{name} to {other}: {bits:.4f} bits", ha="center", va="center")
    return ax


SECTION = SectionSpec(
    name="transfer_entropy",
    title="Information flow",
    introduction=(
        "Transfer entropy is how much one series tells of another's next value, beyond what that "
        "one's own past tells. It is measured in bits, and 0 means nothing. The effective value "
        "takes off what a shuffled source would score."
    ),
    compute=compute,
    needs={Need.VIX, Need.WORKERS},
    options=[*PAIR_OPTIONS, "draws", "seed"],
    pictures=[Picture("information_flow", "Wider arrows carry more.", information_flow, HALF)],
)
