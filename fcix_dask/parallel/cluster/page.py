"""The dashboard's page about the run. It loads nothing else."""

import math
import time
from html import escape

from fcix_dask.errors import counted
from fcix_dask.parallel.timeline import Stage, Sweep, Timeline

_MOST_ROWS = 200
_STYLE = """
:root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif }
body { max-width: 56rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.4rem; overflow-wrap: anywhere }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; text-align: right; border-bottom: 1px solid #8884 }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
meter { margin-left: .6rem }
#ended { color: #c60; font-weight: bold }
"""
# A plain refresh would end on the browser's error page, as the server goes with the run.
_SCRIPT = """
async function refresh() {
  const ended = document.getElementById("ended");
  try {
    const text = await (await fetch(location.href)).text();
    const fresh = new DOMParser().parseFromString(text, "text/html").querySelector("main");
    document.querySelector("main").replaceChildren(...fresh.childNodes);
    ended.hidden = true;
  } catch {
    ended.hidden = false;
  }
  setTimeout(refresh, 1000);
}
setTimeout(refresh, 1000);
"""


def progress_page(timeline: Timeline, workers: int) -> str:
    stages, title = timeline.stages[-_MOST_ROWS:], escape(f"fcix {timeline.title}")
    now = f"{escape(stages[-1].label)} ({stages[-1].share:.0%})" if stages else "Starting"
    left = "There is no estimate of the time left yet."
    if estimate := timeline.time_left():
        left = (
            f"Estimated time left in &ldquo;{escape(estimate[0])}&rdquo;: about "
            f"{_duration(max(1, estimate[1]))}. Later stages are not counted."
        )
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><title>{title}</title>
<link rel="icon" href="data:,"><style>{_STYLE}</style>
<p id="ended" hidden>No answer: the run has ended, or the tunnel has closed. See fcix status.</p>
<main><h1>{title}</h1>
<p><b id="now">{now}</b>, on {counted(workers, "worker")},
{_duration(time.monotonic() - timeline.began)} into the run.</p>
<p id="left">{left}</p>
<table><thead><tr><th>Stage, latest first<th>Time<th>Relative error<th>Next change in the index
<tbody>{"".join(map(_row, reversed(stages)))}</table></main>
<p>A fit has converged when its bar is full. <a href="status">Dask's dashboard</a> has the tasks
and the workers.</p>
<script>{_SCRIPT}</script></html>"""


def _row(stage: Stage) -> str:
    fit = _convergence(stage.sweep) if stage.sweep else "<td><td>"
    return f"<tr><td>{escape(stage.label)}<td>{_duration(stage.seconds)}{fit}"


def _convergence(sweep: Sweep) -> str:
    digits = math.log(max(sweep.change, sweep.goal)) / math.log(sweep.goal)
    return f'<td>{sweep.error:.8g}<td>{sweep.change:.1e}<meter value="{digits:.3f}"></meter>'


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.{int(seconds < 10)}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
