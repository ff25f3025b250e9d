"""The commands. Each imports the API only when it runs, so that --help stays quick."""

import json
import shlex
import sys
import warnings
from typing import TYPE_CHECKING, Any

import click

import fcix_dask
from fcix_dask._version import __version__
from fcix_dask.cli.flags import Command, flags_of, from_flags, typed_flags
from fcix_dask.cli.setup import cluster_of, for_study, given_options, session_on
from fcix_dask.cli.terminal import Terminal, reporting
from fcix_dask.errors import FcixError, InputError, without_secrets
from fcix_dask.job import TABLES, Job, load_job
from fcix_dask.messages import one_line
from fcix_dask.settings import (
    AnalysisOptions,
    ClusterOptions,
    IndexOptions,
    ReportOptions,
    SimulateOptions,
    UpdateOptions,
)

if TYPE_CHECKING:
    from fcix_dask.updating.change import Change

_FOLDER = click.argument("folder", metavar="DIR")
_INPUTS = click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
_JSON = click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
_BENCHMARK = click.option(
    "--benchmark", metavar="DIR", help="Compare the return with that of this other folder."
)
_TABLES = click.option("--tables", is_flag=True, help="Print every finding, with the main tables.")


class _Commands(click.Group):
    command_class = Command

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="fcix-dask")
def fcix() -> None:
    """The Financial Chaos Index, from files of prices. To see it work: fcix demo"""


def _run(job: Job, terminal: Terminal) -> "fcix_dask.Results":
    cluster = for_study(job.cluster, bool(job.analysis.vix))
    from fcix_dask.api.jobs import run_loaded

    with session_on(terminal, cluster):
        return run_loaded(job)


@fcix.command()
@click.argument("inputs", nargs=-1, metavar="[INPUT]...")
@click.option("--job", metavar="FILE.toml", help="Take the options from a job file. Flags win.")
@_TABLES
@flags_of(*TABLES.values())
def run(job: str | None, tables: bool, **_: Any) -> None:
    """Index, analyses and report, in one go.

    Give INPUT and -o DIR, as for index, or a job file with --job.
    """
    with reporting() as terminal:
        loaded = load_job(job, {name: typed_flags(model) for name, model in TABLES.items()})
        results = _run(loaded, terminal)
        from fcix_dask.cli.summaries import show_analysis, show_index

        folder = without_secrets(str(loaded.index.output)).rstrip("/")
        show_index(results, folder)
        show_analysis(results.analysis, folder, tables, loaded.analysis.only)
        click.echo(f"The report is {folder}/report.html")


@fcix.command()
@_INPUTS
@flags_of(IndexOptions, ClusterOptions)
def index(**_: Any) -> None:
    """Compute the index from prices.

    INPUT is files, folders, globs or URLs of prices or returns, or one Zarr store. Writes
    tensor.zarr, index.zarr, fcix.csv and audit.csv to DIR.
    """
    with reporting() as terminal, session_on(terminal):
        from fcix_dask.cli.summaries import show_index

        flags: dict[str, Any] = {"output": None} | typed_flags(IndexOptions)
        results = fcix_dask.build_index(flags.pop("inputs"), **flags)
        show_index(results, without_secrets(flags["output"]))


@fcix.command(context_settings={"allow_extra_args": True})
@_FOLDER
@click.option("--job", metavar="FILE.toml", help="Take [analysis] and [cluster] from a job file.")
@_TABLES
@flags_of(AnalysisOptions, ClusterOptions)
def analyze(folder: str, job: str | None, tables: bool, **_: Any) -> None:
    """Run the paper's analyses on the index in DIR.

    Regimes, long memory, the lag study and rival measures; with --vix also leads, responses to
    shocks, the FCVAR and information flow. Prints the main findings, and stores all in
    analysis.zarr, with the options and series. A later call changes only those that it names.
    """
    context = click.get_current_context()
    if context.args and "only" not in typed_flags(AnalysisOptions):
        context.fail(f"Got unexpected extra argument ({one_line(context.args[0])})")
    with reporting() as terminal:
        flags = given_options(job, "analysis")
        only = [*flags.pop("only", ()), *context.args]  # --only takes several names at once too.
        with session_on(terminal, for_study(cluster_of(job), "vix" in flags or _has_vix(folder))):
            from fcix_dask.cli.summaries import show_analysis

            tree = fcix_dask.Results(folder).analyze(**flags, only=only)
            show_analysis(tree, without_secrets(folder), tables, only)


def _has_vix(folder: str) -> bool:
    from fcix_dask.folder.location import Folder
    from fcix_dask.folder.snapshot import read_folder

    analysed = read_folder(Folder(folder), lambda snapshot: snapshot.analysis_manifest)
    return bool(analysed and analysed.settings.get("vix"))


@fcix.command()
@_FOLDER
@flags_of(ReportOptions)
def report(folder: str, **_: Any) -> None:
    """Write DIR/report.html, one page that works offline."""
    with reporting():
        page = fcix_dask.Results(folder).report(**typed_flags(ReportOptions))
        click.echo(f"The report is {page}")


@fcix.command()
@_FOLDER
@click.option(
    "-o", "--output", required=True, metavar="FILE.xlsx|FOLDER", help="A workbook, or a folder."
)
@click.option("--format", metavar="csv|latex", help="The form of a folder's tables. Default: csv.")
@click.option("--overwrite", is_flag=True, help="Also replace files that were changed since.")
def export(folder: str, output: str, **flags: Any) -> None:
    """Write the series and all tables, for Excel or LaTeX.

    A folder also gets the figures as PDF, and a record for a replication package: the inputs'
    SHA-256, the settings, the command that repeats the run, and a paragraph on the method.
    """
    with reporting():
        click.echo(one_line(f"Wrote {fcix_dask.Results(folder).export(output, **flags)}"))


@fcix.command()
@_FOLDER
@click.argument("inputs", nargs=-1, metavar="[INPUT]...")
@click.option("--job", metavar="FILE.toml", help="Take [cluster] from a job file.")
@_JSON
@flags_of(UpdateOptions, ClusterOptions)
def update(folder: str, job: str | None, as_json: bool, **_: Any) -> None:
    """Add new dates and assets to the results in DIR.

    A file of adjusted prices should include the last stored date, as its returns are taken from
    inside it. The stored settings are kept, bar --end. --exclude, --errors, --overrides,
    --members, --weights, --rebalance and --rename need no INPUT. Nor does a folder that was made
    from a Zarr store: it takes the dates that the store has gained.
    """
    with reporting(as_json, logs_stages=False) as terminal, session_on(terminal, cluster_of(job)):
        flags = typed_flags(UpdateOptions)
        _tell(fcix_dask.Results(folder).update(flags.pop("inputs", None), **flags), as_json)


@fcix.command()
@_FOLDER
@click.option("--after", metavar="DATE", help="Instead, remove all later dates, for good.")
@_JSON
@flags_of(ClusterOptions)
def undo(folder: str, after: str | None, as_json: bool, **_: Any) -> None:
    """Take back the last update of DIR.

    Run it again for the one before. fcix status lists them.
    """
    with reporting(logs_stages=False) as terminal, session_on(terminal):
        _tell(fcix_dask.Results(folder).undo(after=after), as_json)


def _tell(change: "Change", as_json: bool) -> None:
    from fcix_dask.cli.summaries import show_change

    if as_json:
        click.echo(json.dumps(change.to_dict(), indent=2))
    else:
        show_change(change)


@fcix.command()
@click.argument("folders", nargs=-1, required=True, metavar="DIR...")
@click.option("--date", metavar="DATE", help="Say what would have been said then.")
@_BENCHMARK
@click.option(
    "--top", type=click.IntRange(1), default=5, metavar="N", help="Assets to list. Default: 5."
)
@click.option(
    "--alert-above",
    type=float,
    metavar="PERCENTILE",
    help="Exit with 3 if the move or the spread is above this.",
)
@click.option(
    "--alert-move", type=float, metavar="PERCENT", help="Exit with 3 on a larger rise or fall."
)
@click.option("--max-age", type=int, metavar="DAYS", help="Exit with 3 if the data are older.")
@click.option("--html", metavar="FILE", help="Write a note to mail. Cron then sees only alerts.")
@_JSON
def today(
    folders: tuple[str, ...],
    date: str | None,
    benchmark: str | None,
    top: int,
    alert_above: float | None,
    alert_move: float | None,
    max_age: int | None,
    html: str | None,
    as_json: bool,
) -> None:
    """Say what a portfolio or a market did, why, and if that is unusual.

    It reads the last date in DIR, and needs no analysis. Several folders give one table, with the
    most unusual first. An earlier --date needs the point-in-time series.
    """
    with reporting():
        from fcix_dask.api.readings import today_of_folders
        from fcix_dask.cli.today import show_overview, show_today

        readings = today_of_folders(
            folders, date, top, benchmark, alert_above, max_age, alert_move, html
        )
        has_alerts, (_, first) = any(found.alerts for _, found in readings), readings[0]
        if as_json:
            listed = [{"folder": name} | found.to_dict() for name, found in readings]
            click.echo(json.dumps(listed if len(folders) > 1 else first.to_dict(), indent=2))
        elif has_alerts or not html or sys.stdout.isatty():
            show_overview(readings) if len(folders) > 1 else show_today(first, top)
    if has_alerts:
        sys.exit(3)


@fcix.command()
@_FOLDER
@click.argument("date")
@click.option("--to", metavar="DATE", help="Explain the whole period from DATE to this one.")
@_BENCHMARK
@click.option(
    "--top", type=click.IntRange(1), default=10, metavar="N", help="Assets to list. Default: 10."
)
@_JSON
def explain(
    folder: str, date: str, to: str | None, benchmark: str | None, top: int, as_json: bool
) -> None:
    """Show which assets made the return and the index on DATE, which may be 'latest'."""
    with reporting():
        from fcix_dask.cli.explain import show_explanation

        found = fcix_dask.Results(folder).explain(date, to=to, top=top, benchmark=benchmark)
        if as_json:
            click.echo(json.dumps(found.to_dict(), indent=2))
        else:
            show_explanation(found, date, top)


@fcix.command()
@click.argument("file", metavar="FILE.toml")
@click.argument("inputs", nargs=-1, metavar="[--update [INPUT]...]")
@click.option("--update", is_flag=True, help="Queue only an update of its folder, with INPUT.")
@click.option("--analyze", is_flag=True, help="Queue only the analyses of its folder.")
@click.option("--dry-run", is_flag=True, help="Print the scripts, and queue nothing.")
@flags_of(UpdateOptions, heading="With --update, as for fcix update", without=["dry_run"])
def submit(file: str, update: bool, analyze: bool, dry_run: bool, **_: Any) -> None:
    """Queue a job file, or just its update or analyses."""
    with reporting():
        from fcix_dask.stages.submit import OWNERS

        flags: dict[str, Any] = typed_flags(UpdateOptions) | {"dry_run": dry_run}
        if (inputs := flags.pop("inputs", ())) and not update:
            raise InputError(f"Give one job file. To add {inputs[0]} to its folder, pass --update.")
        sent = fcix_dask.submit(file, update=inputs or update, analyze=analyze, **flags)
    if dry_run:
        for who, script in sent.scripts.items():
            click.echo(f"# ---- The {OWNERS[who]} script ----\n{script}")
        return
    folder = shlex.quote(sent.folder)
    click.echo(
        f"Submitted job {sent.job}. It reads {file} when it starts.\n"
        f"Log:    {sent.log}\nWatch:  fcix status {folder} --watch\nCancel: fcix cancel {folder}"
    )


@fcix.command()
@_FOLDER
@click.option("--verify", is_flag=True, help="Read every chunk, even of a tensor over 2 GB.")
@click.option("--watch", is_flag=True, help="Follow the run until it ends.")
@_JSON
def status(folder: str, verify: bool, watch: bool, as_json: bool) -> None:
    """Show a run's progress, and check its stores.

    Exits with 2 if a store is damaged; with --watch, also with 1 if the run failed or was killed.
    """
    with reporting() as terminal:
        from fcix_dask.cli.summaries import show_status
        from fcix_dask.cli.watching import follow

        if watch:
            found = follow(folder, verify, terminal)
        else:
            found = fcix_dask.Results(folder).status(verify=verify)
        click.echo(json.dumps(found, indent=2)) if as_json else show_status(found)
        if found["faults"]:
            raise InputError(found["faults"][0])
        if watch and found["state"] != "complete":
            raise FcixError("The run did not finish.")


@fcix.command()
@_FOLDER
def cancel(folder: str) -> None:
    """Stop the run that is making DIR.

    That is a submitted job with its workers, or a run on this machine. The finished work stays.
    """
    with reporting():
        stopped = fcix_dask.Results(folder).cancel()
    if stopped:
        click.echo(
            f"Cancelled {' and '.join(stopped)}. The same run resumes from what was finished."
        )
    else:
        click.echo("Nothing is running or queued.")


@fcix.command()
@flags_of(SimulateOptions, ClusterOptions)
def simulate(**_: Any) -> None:
    """Write a market with planted crises, as input."""
    with reporting() as terminal, session_on(terminal) as session:
        options = from_flags(SimulateOptions)
        from fcix_dask.stages.simulate import run_simulation

        run_simulation(options, session)
    store = without_secrets(options.output)
    click.echo(f"Wrote {options.assets:,} assets x {options.steps:,} steps to {store}.")
    click.echo(f"Next: fcix run {store} -o out")


@fcix.command()
@click.option("-o", "--output", default="fcix-demo", metavar="DIR", help="Default: fcix-demo.")
@click.option("--data", is_flag=True, help="Only write its three CSV files to DIR, to practise on.")
@click.option("--overwrite", is_flag=True, help="Replace other results, or files, in DIR.")
def demo(output: str, data: bool, overwrite: bool) -> None:
    """Run on 20 real stocks, with their sectors and the VIX."""
    with reporting(quiet_in_logs=True) as terminal:
        from fcix_dask.stages.demo import KNOWN_WARNINGS, demo_job, write_demo_files

        if data:
            names = ", ".join(write_demo_files(output, overwrite))
            click.echo(one_line(f"Wrote {names} to the folder {without_secrets(output)}"))
            return
        warnings.filterwarnings("ignore", KNOWN_WARNINGS)
        results = _run(demo_job(output, overwrite), terminal)
        from fcix_dask.cli.summaries import show_demo

        show_demo(results.analysis, without_secrets(output).rstrip("/"))
