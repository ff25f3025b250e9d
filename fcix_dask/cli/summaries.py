"""What the commands print on standard output."""

import shlex
import textwrap
from collections import Counter
from collections.abc import Collection, Iterable
from functools import partial
from typing import TYPE_CHECKING

import click
import xarray as xr

from fcix_dask._types import Location
from fcix_dask.cli.tables import plain_console, show_table
from fcix_dask.errors import INTERRUPTED, counted, some
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import AnalysisManifest
from fcix_dask.folder.migrate import outdated
from fcix_dask.folder.sections import Section, sections_of
from fcix_dask.folder.snapshot import read_folder
from fcix_dask.messages import one_line, option
from fcix_dask.readings.known_values import unfinished_caveat
from fcix_dask.report.summary import folder_summary, headlines, latest_line, listed
from fcix_dask.stages.driver import CANCELLED, NEVER_BEGAN

if TYPE_CHECKING:
    from rich.console import Console

    from fcix_dask.stages.status import Status
    from fcix_dask.updating.change import Change

_UPDATES, _REASONS, _DEMO_FINDINGS = 10, 3, 5


def _show(rows: list[tuple[str, str]]) -> None:
    for label, text in rows:
        click.echo(f"{click.style(label.ljust(11), bold=True)}{one_line(text)}")


def show_analysis(tree: xr.DataTree, folder: str, tables: bool, only: Collection[str]) -> None:
    """Print the headlines; or in full, the sections that `only` names, or with `tables` all."""
    console, sections = plain_console(), sections_of(tree)
    is_weighted = AnalysisManifest.of(tree).is_weighted
    if caution := outdated(sections):
        click.echo(one_line(caution))
    if tables or only:
        if is_weighted:
            console.print("The index is weighted.")
        _show_sections(console, [sections[name] for name in sections if name in (only or sections)])
        console.print(f"\nEverything is in {folder}/analysis.zarr")
        return
    console.print(f"\nFindings{', of the weighted index' * is_weighted}", style="bold")
    _show_findings(console, headlines(sections).values())
    reasons = Counter(each.skipped for each in sections.values() if each.skipped)
    for reason, count in reasons.most_common(_REASONS):
        title = next(each.title for each in sections.values() if each.skipped == reason)
        others = f", and {count - 1} more for the same reason" * (count > 1)
        click.echo(one_line(f"Not computed: the section '{title}'{others}. {reason}"))
    if len(reasons) > _REASONS:
        click.echo("More was not computed, and the report says why.")
    rest = f"The rest is in {folder}/analysis.zarr, and {option('tables', True)} prints it."
    click.echo(f"\n{one_line(rest)}")


def show_demo(tree: xr.DataTree, folder: str) -> None:
    """One screen: what was run, the first findings, and what to try next."""
    console, quoted = plain_console(), shlex.quote(folder)
    click.echo(
        "The demo measured how far apart the daily returns of 20 US stocks were. So few\n"
        "stocks give a noisy index, and to be quick its tests took few random draws.\n"
    )
    _show_findings(console, list(headlines(sections_of(tree)).values())[:_DEMO_FINDINGS])
    click.echo()
    _show(
        [
            ("Open", f"{folder}/report.html"),
            ("Then try", f"fcix today {quoted}"),
            ("", f"fcix export {quoted} -o tables.xlsx"),
        ]
    )


def _show_findings(console: "Console", findings: Iterable[str]) -> None:
    width = min(console.width, 100)
    for line in map(one_line, findings):
        # A flag such as --max-lags stays on one line.
        click.echo(
            textwrap.fill(
                line, width, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
            )
        )


def _show_sections(console: "Console", sections: Iterable[Section]) -> None:
    for section in sections:
        console.print(f"\n{section.title}", style="bold underline")
        _show_findings(
            console, [f"Not computed. {section.skipped}"] if section.skipped else section.findings
        )
        for table in section.tables.values():
            if table.is_main:
                show_table(console, table.title, table.frame)


def _state_lines(found: "Status") -> list[str]:
    """The state, and for a run that has stopped, what is left and what to do."""
    state = found["state"]
    lines = [f"{state}."]
    if state not in ("failed", "killed"):
        return lines
    if state == "killed" and "running" in found["driver_job"].values():
        lines[0] += " The driver has gone silent, though the queue lists its job."
        lines.append("Wait for the queue to notice, or use fcix cancel and submit again.")
    elif not found["cause"] and found["error"] in (None, INTERRUPTED, CANCELLED):
        lines[0] += " It was cancelled or interrupted." if found["error"] == INTERRUPTED else ""
        lines[0] += " Run the same command again to resume."
    if found["index"] and not found["faults"]:
        lines.append("That is the last run. The folder's index is whole.")
    return lines


def show_status(found: "Status") -> None:
    rows = listed("State", _state_lines(found))
    rows += [("Cause", found["cause"])] if found["cause"] else []
    if found["stage"]:
        rows.append(("Stage", f"{found['stage']} ({found['stage_done']:.0%})"))
    error = found["error"] or ""
    is_explained = error == INTERRUPTED or (error == NEVER_BEGAN and found["cause"])
    rows += listed("Error", [] if is_explained else error.splitlines())
    rows += [("Driver", f"job {job}, {state}") for job, state in found["driver_job"].items()]
    rows += [("Log", found["log"])] if found["log"] else []
    if found["dashboard"]:
        rows.append(("Workers", f"{found['workers']} connected"))
        rows += [("", f"job {job}, {state}") for job, state in found["worker_jobs"].items()]
        rows += [("Tunnel", found["tunnel"])] if found["tunnel"] else []
        rows += [("Progress", found["progress_page"])] if found["progress_page"] else []
        rows.append(("Dashboard", found["dashboard"]))
    if index := found["index"]:
        fit = "" if index["converged"] else "; NOT CONVERGED"
        assets = f"{index['assets']:,} {'weighted ' * index['weighted']}assets"
        rows.append(("Index", f"{assets}, {index['first']} to {index['last']}{fit}"))
    if count := found["new_dates"]:
        rows.append(("Input", f"The store has {counted(count, 'new date')}, for fcix update."))
    words = {
        "unverified": "has every chunk; --verify reads them too",
        "not wanted": "left out, as was asked",
        "in place": "not needed, as the input is a store",
    }
    rows += listed(
        "Stores", [f"{name}: {words.get(state, state)}" for name, state in found["stores"].items()]
    )
    updates = found["updates"]
    lines = [f"{len(updates) - _UPDATES:,} earlier ones are in --json"] * (len(updates) > _UPDATES)
    for each in updates[-_UPDATES:]:
        files = some((name.rpartition("/")[2] for name in each["inputs"]), 3)
        lines.append(f"{each['time']}  {each['summary']}  {files}")
        lines += [f"  Warning: {warning}" for warning in each["warnings"]]
    _show(rows + listed("Updates", lines))


def show_index(location: Location, folder: str) -> None:
    _show(read_folder(Folder(location), partial(folder_summary, folder=folder)))


def show_change(change: "Change") -> None:
    label = "Dry run" if change.dry_run else "Change"
    latest = [latest_line(change.index), *unfinished_caveat(change.index)]
    _show([(label, change.summary), *listed("Latest", latest)])
