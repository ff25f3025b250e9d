"""The dashboard's page about the run. It loads nothing else."""

import math
import time
from html import escape

from fcix_dask.errors import counted
from fcix_dask.parallel.timeline import Ending, Outcome, Stage, Sweep, Timeline

_MOST_ROWS = 200
_STYLE = """
:root { color-scheme: light dark; font: 16px/1.5 system-ui, sans-serif }
body { max-width: 56rem; margin: 1.5rem auto; padding: 0 1rem }
h1 { font-size: 1.4rem }
h1, p { overflow-wrap: anywhere }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; text-align: right; border-bottom: 1px solid #8884 }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
td + td { white-space: nowrap }
meter { margin-left: .6rem }
#lost, #ending { padding: .6rem 1rem; border-left: .4rem solid #c60; background: #8882 }
#ending { white-space: pre-line }
#ending.Finished { border-color: #293 }
#ending.Failed { border-color: #d22 }
#lost:not([hidden]) + main { opacity: .6 }
#lost:not([hidden]) + main .live { display: none }
@media (max-width: 36rem) {
  table { font-size: .875rem }
  th, td { padding: .25rem 0 .25rem .4rem }
  meter { display: block; width: 3.5rem; margin-left: auto }
}
"""
# The server holds each question for a second, so no timer is needed: a tab in the background has
# its timers slowed, and would miss the end.
_SCRIPT = """
async function follow() {
  const lost = document.getElementById("lost");
  let heard = new Date();
  while (!document.getElementById("ending")) {
    try {
      const answer = await fetch("?next", {signal: AbortSignal.timeout(10000)});
      const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
      document.querySelector("#run").replaceWith(fresh.querySelector("#run").cloneNode(true));
      document.title = fresh.title;
      heard = new Date();
      lost.hidden = true;
    } catch (error) {
      lost.querySelector("time").textContent = heard.toLocaleTimeString();
      lost.hidden = false;
      // A run that was only paused may end as soon as it goes on, so a question must be waiting.
      if (error.name !== "TimeoutError") await new Promise(resume => setTimeout(resume, 2000));
    }
  }
}
follow();
"""


def progress_page(timeline: Timeline, workers: int) -> str:
    """The whole page. Its script fetches it again until it has an ending."""
    title, ending = escape(f"fcix {timeline.title}"), timeline.ending
    rows = "".join(map(_row, reversed(timeline.stages[-_MOST_ROWS:])))
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8">
<title>{f"{ending.outcome}: " if ending else ""}{title}</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,"><style>{_STYLE}</style>
<p id="lost" role="alert" hidden><b>Lost touch</b> with the run, which last answered at
<time></time>. It may be paused or killed, or the tunnel may have closed. This page keeps trying,
and <code>fcix status</code> tells more.</p>
<main id="run"><h1>{title}</h1>
{_ended(timeline, ending) if ending else _under_way(timeline, workers)}
<table><thead><tr><th>Stage, latest first<th>Time<th>Relative error<th>Next change in the index
<tbody>{rows}</table>
<p>A fit has converged when its bar is full.</p></main>
<script>{_SCRIPT}</script></html>"""


def _under_way(timeline: Timeline, workers: int) -> str:
    last = timeline.stages[-1] if timeline.stages else None
    now = f"{escape(last.label)} ({last.share:.0%})" if last else "Starting"
    left = "There is no estimate of the time left yet."
    if estimate := timeline.time_left():
        left = (
            f"Estimated time left in &ldquo;{escape(estimate[0])}&rdquo;: about "
            f"{_duration(max(1, estimate[1]))}. Later stages are not counted."
        )
    return f"""<div class="live"><p><b id="now">{now}</b>, on {counted(workers, "worker")},
{_duration(time.monotonic() - timeline.began)} into the run.</p>
<p id="left">{left}</p>
<p><a href="status">Dask's dashboard</a> has the tasks and the workers.</p></div>"""


def _ended(timeline: Timeline, ending: Ending) -> str:
    said = {
        Outcome.FINISHED: f"The results are in {timeline.results}" if timeline.results else "",
        Outcome.CANCELLED: "A user or the queue stopped the run. What it had finished is kept.",
        Outcome.FAILED: ending.error,
    }[ending.outcome]
    return (
        f'<p id="ending" role="status" class="{ending.outcome}"><b>{ending.outcome}</b> after '
        f"{_duration(ending.seconds)}.\n{escape(said)}</p>"
    )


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
