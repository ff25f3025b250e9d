"""The options of each stage and of the cluster, with their defaults and help."""

from typing import Literal, Self

from pydantic import model_validator

from fcix_dask.messages import option
from fcix_dask.settings.base import FILE_AND_COLUMN, NAMED_FILE, Options, declare
from fcix_dask.settings.values import (
    Date,
    DateOrLatest,
    Duration,
    Encoding,
    HoursText,
    IntervalName,
    KeysAndValues,
    Memory,
    MoveLimit,
    NamedFiles,
    Names,
    PathOrUrl,
    Renames,
    RunLength,
    Text,
    Values,
    Walltime,
    Word,
)


class ReadOptions(Options):
    """What a file cannot tell us about itself."""

    values: Values | None = declare(
        None, "What the numbers are, if the file does not say. Returns are 0.01 for 1%."
    )
    date_column: Text | None = declare(None, "The column of dates.", "NAME")
    asset_column: Text | None = declare(None, "The column of tickers in a long table.", "NAME")
    value_column: Text | None = declare(None, "The column of prices or returns.", "NAME")
    date_format: str | None = declare(
        None, "day-first, month-first, or a pattern such as %d/%m/%Y.", "FORMAT"
    )
    bar_day: Literal["own", "next"] | None = declare(
        None,
        "The day of a daily bar that is stamped from 11:00 on. Default: the next, if the stamps "
        "run from Sunday to Thursday evening.",
    )
    decimal: Literal["point", "comma"] | None = declare(None, "The decimal mark.")
    encoding: Encoding | None = declare(
        None, "The code page of text that is not Unicode, such as cp1251.", "NAME"
    )
    sheet: Text | None = declare(None, "The sheet of a workbook, by name or number from 1.", "NAME")


class FitOptions(Options):
    """From prices to the index."""

    start: Date | None = declare(None, "Use no price before this date.", "DATE")
    end: Date | None = declare(None, "Use no price after this date.", "DATE")
    exclude: Names = declare([], "Leave this asset out.", "TICKER")
    rename: Renames = declare(
        {}, "Give an asset another name. Assets that get one name are joined.", "OLD=NEW"
    )
    members: PathOrUrl | None = declare(
        None, "A list of the assets that count, with any dates of start and end.", "FILE"
    )
    groups: PathOrUrl | None = declare(
        None,
        "A table of asset and group, such as a sector: each gets an index and a share.",
        FILE_AND_COLUMN,
    )
    weights: PathOrUrl | None = declare(
        None,
        "A table of holdings by value, weight or quantity, or of market values. It may have dates.",
        FILE_AND_COLUMN,
    )
    weights_date: DateOrLatest | None = declare(
        None, "The close from which weights that have no dates grow. Default: the last.", "DATE"
    )
    # A folder of format 1 has the rule 0.2.0, by which the weights are fixed and cash is left out.
    rebalance: Literal["never", "daily", "0.2.0"] = declare(
        "never",
        "Between snapshots, holdings grow with their prices, or their weights stay fixed.",
        "never|daily",
    )
    resample: IntervalName | None = declare(
        None,
        "Use each asset's last price in each interval: such as 5min or 1h, or D, W or M.",
        "INTERVAL",
    )
    lag: int = declare(1, "Take returns over this many trading dates.", "L", ge=1)
    errors: Literal["drop", "keep"] = declare(
        "drop", "Set probable errors aside and count real crashes, or apply the screen alone."
    )
    max_move: MoveLimit = declare(
        3.0, "The screen: the index takes no gross return beyond this factor, up or down.", "K|off"
    )
    missing: Literal["pairwise", "drop"] = declare(
        "pairwise", "Use each asset when it has a return, or drop assets that have any gap."
    )
    min_coverage: float = declare(
        0.5, "A trading date has prices for this share of the listed assets.", "SHARE", gt=0, le=1
    )
    holidays: Literal["drop", "keep"] = declare(
        "drop", "A date on which nearly all prices are unchanged is no trading date, or is one."
    )
    stale: RunLength = declare(
        None,
        "From this many unchanged prices in a row, an asset is absent until it moves. Default: 10, "
        "but off for intraday bars or if errors are kept.",
        "N|off",
    )
    gaps: Literal["skip", "bridge"] | None = declare(
        None,
        "The index leaves out the move since the last price before a gap, or takes it. Default: "
        "skip, but within a session an asset without a bar keeps its last price.",
    )
    hours: HoursText | None = declare(
        None,
        "The hours of intraday bars that count, such as '09:30-16:00 America/New_York'. Default: "
        "the regular session, found from the bars.",
        "HOURS|all",
    )
    overnight: Literal["drop", "keep"] = declare(
        "drop", "In intraday data, leave out or keep the returns across breaks between sessions."
    )
    overrides: PathOrUrl | None = declare(
        None, "A table of asset, date, action: returns to keep or drop, as in suspects.csv.", "FILE"
    )
    layout: Literal["factored", "dense"] = declare(
        "factored", "Store the returns from which every slice follows, or every slice."
    )
    chunk_rows: int | None = declare(None, "Dates in a chunk. Default: sized by bytes.", "N", ge=1)
    max_sweeps: int = declare(100, "Give up on convergence after this many sweeps.", "N", ge=1)
    point_in_time: bool = declare(False, "Add a series that uses no later data.")

    def for_days(self, are_compounded: bool) -> Self:
        """The options by which returns are stored. Days to compound are bridged only as read."""
        return self.model_copy(update={"gaps": "skip"}) if are_compounded else self

    @property
    def counts_cash(self) -> bool:
        return self.rebalance != "0.2.0"

    def carries(self, has_bars: bool) -> bool:
        """Whether an asset that has no price keeps its last one."""
        return has_bars and self.gaps is None

    def stale_run(self, has_bars: bool) -> int | None:
        """The number of unchanged prices that makes an asset absent, if any."""
        if self.stale is None:
            return None if has_bars or self.errors == "keep" else 10
        return None if self.stale == "off" else self.stale

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.point_in_time and self.missing == "drop":
            raise ValueError(
                f"{option('point_in_time', True)} cannot go with {option('missing', 'drop')}, "
                f"which chooses assets with hindsight. Use {option('missing', 'pairwise')}"
            )
        if self.start and self.end and self.start[: len(self.end)] > self.end:
            raise ValueError(
                f"{option('start', self.start)} is after {option('end', self.end)}. Swap them"
            )
        return self


class IndexOptions(ReadOptions, FitOptions):
    """The [index] table of a job."""

    inputs: Names = declare([], "Files, folders, globs, URLs or one Zarr store.", "INPUT")
    output: PathOrUrl | None = declare(None, "The folder for results.", "DIR")
    overwrite: bool = declare(
        False, "Replace other results in the folder, once the new ones are whole."
    )
    csv: bool = declare(
        True, "Write the series to fcix.csv, groups.csv and days.csv, beside index.zarr."
    )


class AnalysisOptions(Options):
    """The [analysis] table of a job."""

    vix: PathOrUrl | None = declare(None, "The VIX, or any one series to set beside FCIX.", "FILE")
    vix_column: str | None = declare(
        None, "The column of the VIX, if its file has several.", "NAME"
    )
    vix_date_format: str | None = declare(
        None, f"The form of the VIX's dates, as for {option('date_format')}.", "FORMAT"
    )
    vix_decimal: Literal["point", "comma"] | None = declare(
        None, "The decimal mark in the VIX's file."
    )
    vix_sheet: Text | None = declare(None, "The VIX's sheet, in a workbook.", "NAME")
    compare: NamedFiles = declare(
        {},
        "Other series to set beside FCIX, daily or slower: a file of any number, or another "
        "results folder.",
        NAMED_FILE,
    )
    controls: NamedFiles = declare(
        {},
        "Series that the controlled Granger tests allow for, beside the market's return.",
        NAMED_FILE,
    )
    logs: bool = declare(False, "Analyse the logarithms of FCIX and of the second series.")
    lags: int | None = declare(None, "Lags of the FCVAR. Default: chosen by HQC.", "K", ge=0)
    max_lags: int = declare(8, "The most lags to try in the FCVAR.", "K", ge=0)
    rank: int = declare(1, "Cointegration rank of the FCVAR.", "R", ge=0, le=2)
    breaks: int | None = declare(None, "Breaks between regimes. Default: by a penalty.", "N", ge=0)
    min_size: int = declare(3, "The fewest months in a regime.", "N", ge=2)
    extreme_share: float = declare(
        0.05, "The share of dates that a criterion flags.", "SHARE", gt=0, lt=1
    )
    consistency_tolerance: float = declare(
        0.001, "How far a consistent triad may be off.", "X", gt=0
    )
    homogeneity_limit: float = declare(1.05, "The ratio beyond which a pair is uneven.", "K", gt=1)
    draws: int = declare(199, "Bootstrap draws for each test.", "N", ge=0, le=1_000_000)
    seed: int = declare(0, "The seed of all random steps.", "S", ge=0)
    only: Names = declare([], "Compute only this section, such as regimes or granger.", "SECTION")
    reset: bool = declare(False, "Forget the options and series of the folder's earlier analysis.")


class ReportOptions(Options):
    """The [report] table of a job."""

    events: PathOrUrl | None = declare(
        None, "A table of date, event, to mark in place of ours.", "FILE"
    )
    figures: PathOrUrl | None = declare(
        None, "Also save each figure in this folder, as PDF and PNG.", "DIR"
    )


class UpdateOptions(ReadOptions):
    """The options of an update. All others stay as they were stored."""

    inputs: Names = declare([], "Files, folders, globs or URLs.", "INPUT")
    end: Date | None = declare(None, "Use no price after this date.", "DATE")
    members: PathOrUrl | None = declare(None, "Replace the stored table of members.", "FILE")
    overrides: PathOrUrl | None = declare(None, "Replace the stored table of overrides.", "FILE")
    groups: PathOrUrl | None = declare(
        None, "Add a table of groups, or replace it.", FILE_AND_COLUMN
    )
    weights: PathOrUrl | None = declare(None, "Add later dates of weights.", FILE_AND_COLUMN)
    weights_date: DateOrLatest | None = declare(
        None, "The close at which new weights that have no dates were held.", "DATE|latest"
    )
    rebalance: Literal["never", "daily"] | None = declare(
        None, "On all dates, let holdings grow with their prices, or keep their weights fixed."
    )
    point_in_time: bool = declare(False, "Add a series that uses no later data.")
    errors: Literal["drop", "keep"] | None = declare(
        None, "From now on, set probable errors aside, or apply the screen alone."
    )
    hours: HoursText | None = declare(
        None, "The hours that count in these bars and in later ones.", "HOURS|all"
    )
    exclude: Names = declare([], "Leave this asset out too, on all dates.", "TICKER")
    rename: Renames = declare(
        {}, "Give an asset another name, in the folder and in all later input.", "OLD=NEW"
    )
    force: bool = declare(False, "Take input that the checks would refuse as implausible.")
    dry_run: bool = declare(False, "Say what would change, and change nothing.")
    restated: Literal["keep", "take"] | None = declare(
        None, "Where returns or weights differ from the stored ones, keep those or take the new."
    )
    tolerance: float = declare(1e-4, "Smaller differences in a return are rounding.", "X", ge=0)


class SimulateOptions(Options):
    output: PathOrUrl = declare(..., "The Zarr store to write.", "STORE")
    assets: int = declare(..., "The number of assets.", "N", ge=2, le=200_000)
    steps: int = declare(..., "The number of dates or bars.", "T", ge=1, le=25_000_000)
    seed: int = declare(0, "The same seed gives the same market.", "S", ge=0)
    intraday: bool = declare(False, "Minute bars, not days. Over 20,000 steps always are.")
    chunk_rows: int | None = declare(None, "Dates in a chunk. Default: sized by bytes.", "N", ge=1)
    overwrite: bool = declare(False, "Replace an earlier simulation.")


class ClusterOptions(Options):
    """The [cluster] table of a job. What is left out comes from the site's Dask configuration."""

    kind: Literal["local", "slurm", "pbs", "lsf", "sge"] = declare("local", "Where workers run.")
    workers: int | None = declare(
        None,
        "Worker processes, or jobs in a queue. Default: threads in this process, but the commands "
        "run and analyze start a process for each core when they are given the VIX.",
        "N",
        ge=1,
    )
    cores: int | None = declare(None, "Threads for each worker.", "N", ge=1)
    memory: Memory | None = declare(None, "Memory for each worker, such as 4GiB.", "SIZE")
    scheduler: str | None = declare(None, "Join the Dask scheduler that runs here.", "ADDRESS")
    tls: bool = declare(True, "Encrypt and authenticate traffic between scheduler and workers.")
    dashboard_port: int = declare(
        0,
        "Serve the dashboard on this port, or on a free one if it is 0. By default, a job of a few "
        "seconds has none.",
        "PORT",
        ge=0,
        le=65535,
    )
    performance_report: PathOrUrl | None = declare(None, "Keep Dask's report of the run.", "FILE")
    queue: Word | None = declare(None, "The queue or partition.", "NAME")
    account: Word | None = declare(None, "The account or project to charge.", "NAME")
    walltime: Walltime | None = declare(None, "The time limit of each job.", "HH:MM:SS")
    lifetime: Duration | None = declare(
        None, "When a worker retires and is replaced. Default: 90% of the walltime.", "TIME"
    )
    start_timeout: Duration = declare("1h", "How long to wait with no worker.", "TIME")
    interface: Word | None = declare(None, "The network between nodes, such as ib0.", "NAME")
    host: Word | None = declare(None, "On one machine only: bind every socket here.", "ADDRESS")
    log_directory: PathOrUrl | None = declare(None, "For the jobs' logs. Default: DIR/logs.", "DIR")
    jobqueue: KeysAndValues = declare({}, "Any other dask-jobqueue setting.", "KEY=VALUE")
    driver_memory: Memory = declare("4GiB", "Memory for a submitted driver.", "SIZE")
    driver_queue: Word | None = declare(None, "Its queue. Default: the workers'.", "NAME")
    driver_walltime: Walltime | None = declare(
        None, "Its limit. Default: the workers', plus the start timeout.", "HH:MM:SS"
    )

    @property
    def asks_for_dask(self) -> bool:
        """Whether the user wants workers or a dashboard, however small the work is."""
        names_workers = self.scheduler or self.workers or self.cores or self.memory
        wants_to_watch = "dashboard_port" in self.model_fields_set or self.performance_report
        return bool(self.kind != "local" or names_workers or wants_to_watch)

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.scheduler and (self.kind != "local" or self.workers or self.memory or self.cores):
            raise ValueError(
                f"{option('scheduler')} joins workers that already run, so {option('kind')}, "
                f"{option('workers')}, {option('cores')} and {option('memory')} cannot apply. "
                f"Leave them out"
            )
        if self.host and self.interface:
            raise ValueError("host and interface both choose the network. Give one")
        return self
