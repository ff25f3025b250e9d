"""Every option, declared once: for flags, job files and Python keywords alike."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from numbers import Integral
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from fcix_dask.errors import InputError, did_you_mean
from fcix_dask.messages import option

Values = Literal["prices", "returns", "percent", "log-returns"]


def date_text(value: object) -> str:
    text = str(value).strip()
    if re.fullmatch(r"\d{4}(-(0[1-9]|1[0-2]))?", text):
        return text
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError("write a date as YYYY-MM-DD, such as 2019-12-31") from None
    # A Timestamp at midnight means the day; text that spells out a time means that instant.
    has_time = len(text) > 10 if isinstance(value, str) else moment.time() != datetime.min.time()
    return moment.isoformat() if has_time else moment.date().isoformat()


def _move_limit(value: Any) -> float | None:
    if value is None or value is False or str(value).lower() in ("off", "inf"):
        return None
    try:
        if float(value) > 1:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError("give a factor above 1, such as 3, or 'off'")


def _interval_name(value: object) -> str:
    from fcix_dask.intervals import Interval  # It imports NumPy, which --help does without.

    return Interval.of(str(value).strip()).name


def _path_text(value: object) -> object:
    if value == "":
        raise ValueError("give a path or a URL")
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _names(value: Any) -> list[str]:
    single = isinstance(value, str | int | os.PathLike)
    if not single and not isinstance(value, Iterable):
        raise ValueError("give a name, or a list of names")
    return [str(name) for name in ([value] if single else value)]


def _codec_name(value: Any) -> str:
    try:
        "".encode(value)
    except (LookupError, TypeError):
        raise ValueError("give the name of an encoding, such as cp1252 or utf-8") from None
    return str(value)


def _matching(pattern: str, remedy: str) -> BeforeValidator:
    def check(value: object) -> str:
        if not re.fullmatch(pattern, str(value), re.ASCII):
            raise ValueError(remedy)
        return str(value)

    return BeforeValidator(check)


def _pairs(given: Any) -> dict[str, Any]:
    """A table, or flags such as death_timeout=60 whose values are TOML or plain text."""
    if isinstance(given, Mapping):
        return {key.replace("-", "_"): value for key, value in given.items()}
    if not isinstance(given, list | tuple) or not all("=" in str(each) for each in given):
        raise ValueError("give KEY=VALUE, or in a job file a table")
    pairs = dict(each.split("=", 1) for each in given)
    for key, text in pairs.items():
        with suppress(tomllib.TOMLDecodeError):
            pairs[key] = tomllib.loads(f"value = {text}")["value"]
    return _pairs(pairs)


def _renames(given: object) -> dict[str, str]:
    if isinstance(given, Mapping):
        pairs = [list(pair) for pair in given.items()]
    else:
        # Tickers such as GC=F hold the sign too, so the middle one parts the names.
        parts = [each.split("=") for each in _names([] if given is None else given)]
        if any(len(each) % 2 for each in parts):
            raise ValueError("give OLD=NEW, or a mapping in Python or a job file")
        pairs = [
            ["=".join(each[: len(each) // 2]), "=".join(each[len(each) // 2 :])] for each in parts
        ]
    renames: dict[str, str] = {}
    for pair in pairs:
        if not all(isinstance(name, str | Integral) and str(name).strip() for name in pair):
            raise ValueError('give an old and a new name, in TOML with quotes: "BRK.B" = "BRK-B"')
        old, new = (str(name).strip() for name in pair)
        if renames.setdefault(old, new) != new:
            raise ValueError(f"{old} has two new names; give one")
    return renames


def _named_files(given: object) -> dict[str, str]:
    if isinstance(given, Mapping):
        pairs = [(str(name), _path_text(file)) for name, file in given.items()]
    else:
        pairs = [each.partition("=")[::2] for each in _names([] if given is None else given)]
    if not all(name.strip() and isinstance(file, str) and file for name, file in pairs):
        raise ValueError("give NAME=FILE or NAME=FILE:COLUMN")
    if len(dict(pairs)) < len(pairs):
        raise ValueError("give each series a name of its own")
    return {name.strip(): str(file) for name, file in pairs}


def declare(default: Any, text: str, metavar: str | None = None, **limits: Any) -> Any:
    """A field with its help text. Options whose metavar is in PATHS hold a path or URL."""
    return Field(default, description=text, json_schema_extra={"metavar": metavar}, **limits)


FILE_AND_COLUMN, NAMED_FILE = "FILE[:COLUMN]", "NAME=FILE[:COLUMN]"
PATHS = ("FILE", FILE_AND_COLUMN, "DIR", "INPUT", NAMED_FILE)
Date = Annotated[str, BeforeValidator(date_text)]
Memory = Annotated[
    str,
    _matching(r"(?i)(?=.*[1-9])\d+(\.\d+)? ?[kMGT]i?B", "give a size with its unit, such as 4GiB"),
]
Duration = Annotated[
    str, _matching(r"(?=.*[1-9])\d+(\.\d+)? ?[smhd]", "give a time such as 90s, 30m or 2h")
]
Walltime = Annotated[str, _matching(r"(\d+-)?\d+:[0-5]\d:[0-5]\d", "write it as HH:MM:SS")]
# These go into job scripts, so nothing in them may mean anything to a shell.
Word = Annotated[str, _matching(r"\w[\w.,:@/+-]*", "use only letters, digits and . , : @ / + - _")]
PathOrUrl = Annotated[str, BeforeValidator(_path_text)]
Text = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Names = Annotated[list[str], BeforeValidator(_names)]


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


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
    encoding: Annotated[str, BeforeValidator(_codec_name)] | None = declare(
        None, "The code page of text that is not Unicode, such as cp1251.", "NAME"
    )
    sheet: Text | None = declare(None, "The sheet of a workbook, by name or number from 1.", "NAME")


class FitOptions(Options):
    """From prices to the index."""

    start: Date | None = declare(None, "Use no price before this date.", "DATE")
    end: Date | None = declare(None, "Use no price after this date.", "DATE")
    exclude: Names = declare([], "Leave this asset out.", "TICKER")
    rename: Annotated[dict[str, str], BeforeValidator(_renames)] = declare(
        {}, "Give an asset another name. Assets that get one name are joined.", "OLD=NEW"
    )
    members: PathOrUrl | None = declare(
        None, "A table of asset, start, end: an asset counts only between its dates.", "FILE"
    )
    groups: PathOrUrl | None = declare(
        None,
        "A table of asset and group, such as a sector: each gets an index and a share.",
        FILE_AND_COLUMN,
    )
    weights: PathOrUrl | None = declare(
        None,
        "A table of asset and weight, such as a portfolio or market values. It may have dates.",
        FILE_AND_COLUMN,
    )
    resample: Annotated[str, BeforeValidator(_interval_name)] | None = declare(
        None,
        "Use each asset's last price in each interval: such as 5min or 1h, or D, W or M.",
        "INTERVAL",
    )
    lag: int = declare(1, "Take returns over this many trading dates.", "L", ge=1)
    max_move: Annotated[float | None, BeforeValidator(_move_limit)] = declare(
        3.0, "Set aside gross returns beyond this factor, up or down.", "K|off"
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
    stale: int | None = declare(
        None,
        "From this many unchanged prices in a row, an asset is absent until it moves.",
        "N",
        ge=1,
    )
    gaps: Literal["skip", "bridge"] = declare(
        "skip", "After a missing price, take no return, or the return since the last price."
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
    csv: bool = declare(True, "Write the series to fcix.csv and groups.csv, beside index.zarr.")


class AnalysisOptions(Options):
    """The [analysis] table of a job."""

    vix: PathOrUrl | None = declare(None, "The VIX, or any one series to set beside FCIX.", "FILE")
    vix_column: str | None = declare(
        None, "The column of that series, if the file has several.", "NAME"
    )
    vix_date_format: str | None = declare(
        None, f"The form of its dates, as for {option('date_format')}.", "FORMAT"
    )
    vix_decimal: Literal["point", "comma"] | None = declare(None, "Its decimal mark.")
    vix_sheet: Text | None = declare(None, "Its sheet, in a workbook.", "NAME")
    compare: Annotated[dict[str, str], BeforeValidator(_named_files)] = declare(
        {},
        "Other series to set beside FCIX, daily or slower: a file of any number, or another "
        "results folder.",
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
    bootstraps: int = declare(99, "Draws for the bands of impulse responses.", "N", ge=0)
    seed: int = declare(0, "The seed of all random steps.", "S", ge=0)
    only: Names = declare([], "Compute only this section, such as regimes or granger.", "SECTION")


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
    point_in_time: bool = declare(False, "Add a series that uses no later data.")
    exclude: Names = declare([], "Leave this asset out too, on all dates.", "TICKER")
    rename: Annotated[dict[str, str], BeforeValidator(_renames)] = declare(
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
        0, "The dashboard's port. Default: a free one.", "PORT", ge=0, le=65535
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
    jobqueue: Annotated[dict[str, Any], BeforeValidator(_pairs)] = declare(
        {}, "Any other dask-jobqueue setting.", "KEY=VALUE"
    )
    driver_memory: Memory = declare("4GiB", "Memory for a submitted driver.", "SIZE")
    driver_queue: Word | None = declare(None, "Its queue. Default: the workers'.", "NAME")
    driver_walltime: Walltime | None = declare(
        None, "Its limit. Default: the workers', plus the start timeout.", "HH:MM:SS"
    )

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


OptionsT = TypeVar("OptionsT", bound=Options)


def validated(model: type[OptionsT], given: Mapping[str, Any], where: str = "") -> OptionsT:
    """Build options, or raise one InputError. `where` names the file and table of the keys."""
    try:
        return model.model_validate(dict(given))
    except ValidationError as error:
        fault = error.errors()[0]
    key = str(fault["loc"][0]) if fault["loc"] else ""
    cause = str(fault.get("ctx", {}).get("error") or fault["msg"][0].lower() + fault["msg"][1:])
    prefix = f"{where}: " if where else ""
    if fault["type"] == "extra_forbidden":
        hint = did_you_mean(key, model.model_fields) or f" Use {', '.join(model.model_fields)}."
        raise InputError(f"{prefix}{key!r} is not an option.{hint}")
    if not key:
        raise InputError(f"{prefix}{cause}.")
    name = key if where else option(key)
    raise InputError(f"{prefix}{name} is {given.get(key)!r}: {cause}.")


def part(model: type[OptionsT], options: Options) -> OptionsT:
    """The share of `options` that `model` declares."""
    return model.model_construct(**{name: getattr(options, name) for name in model.model_fields})


def not_default(options: Options, names: Iterable[str]) -> list[str]:
    """Those of these options that the user has set to something other than their default."""
    fields = type(options).model_fields
    return [name for name in names if getattr(options, name) != fields[name].default]


def refuse_unless_default(options: Options, names: Iterable[str], why: str) -> None:
    """Raise if any of these options, which cannot apply, is set."""
    if given := list(map(option, not_default(options, names))):
        them = "them" if len(given) > 1 else "it"
        raise InputError(f"{why}, so {' and '.join(given)} cannot apply. Leave {them} out.")


def as_date(value: object) -> str:
    try:
        return date_text(value)
    except ValueError as error:
        raise InputError(f"{value!r} is not a date: {error}.") from None
