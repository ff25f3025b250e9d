"""Information flow between the index and a second series."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from fcix_dask import analysis
from fcix_dask.drawing.canvas import canvas, colour_of
from fcix_dask.drawing.picture import HALF, Picture
from fcix_dask.store.sections import Section, SectionTable
from fcix_dask.study.context import PARTNER, WAYS, Study, p_text
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of

_RENYI_ORDER = 0.1


def compute(study: Study) -> Section:
    pair, seed = study.pair, study.options.seed
    flows = {
        f"{name}: {a} -> {b}": analysis.transfer_entropy(pair[a], pair[b], q=q, seed=seed)
        for name, q in (("Shannon", 1), (f"Renyi {_RENYI_ORDER}", _RENYI_ORDER))
        for a, b in WAYS
    }
    table = pd.concat([each.summary() for each in flows.values()]).set_axis(list(flows))
    forth, back = list(flows.values())[:2]

    def verdict(p_value: float | None) -> str:
        return "above all 300 bootstraps" if not p_value else p_text(p_value)

    findings = [
        f"FCIX tells {forth.value:.4f} bits of the next {PARTNER} ({verdict(forth.p_value)}), and "
        f"{PARTNER} tells {back.value:.4f} bits of the next FCIX ({verdict(back.p_value)}).",
        "The test allows each series one date of memory. Series with longer memory and a common "
        "cause pass it too, so this is no proof of causation.",
    ]
    return Section(
        findings, tables={"table": SectionTable("Transfer entropy", table.rename_axis("flow"))}
    )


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
    own = found.section("self_entropy").tables["table"].frame["nats"]
    ax = canvas(ax)
    ax.set(xlim=(-1.6, 1.6), ylim=(-1, 1), aspect="equal")
    ax.set_axis_off()
    for (name, other), side in zip(WAYS, (-1, 1), strict=True):
        bits, colour = flows[f"Shannon: {name} -> {other}"], colour_of(name)
        ax.add_patch(Circle((side, 0), 0.5, facecolor=(colour, 0.1), edgecolor=colour))
        ax.text(side, 0.17, name, ha="center", va="center", size="large", weight="bold")
        about = f"self-entropy\n{own[name]:.3f} nats"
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
        "one's own past tells. It is measured in bits, and 0 means nothing."
    ),
    compute=compute,
    needs={Need.SECOND_SERIES},
    pictures=[Picture("information_flow", "Wider arrows carry more.", information_flow, HALF)],
)
