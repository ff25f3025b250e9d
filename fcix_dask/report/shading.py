"""The stretches of time that the charts of the level shade."""

from itertools import pairwise

import pandas as pd

from fcix_dask.study.stored import StoredResults

STATE_COLOURS = {"middle": "#fdf0d5", "high": "#f8cdb8"}
Span = tuple[pd.Timestamp, pd.Timestamp]


def state_spans(results: StoredResults) -> dict[str, list[Span]]:
    """A state is dated by the end of its week, so its span begins where the week before ended."""
    states = results.states
    ends = states.index
    spans: dict[str, list[Span]] = {}
    runs = states.ne(states.shift()).to_numpy().nonzero()[0]
    for first, stop in pairwise([*runs, len(states)]):
        spans.setdefault(states.iloc[first], []).append((ends[max(first - 1, 0)], ends[stop - 1]))
    return {state: spans[state] for state in STATE_COLOURS if state in spans}
