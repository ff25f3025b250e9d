"""Job files: the options of `fcix run`, as TOML."""

import glob
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fcix_dask.errors import InputError, did_you_mean
from fcix_dask.messages import either
from fcix_dask.settings import (
    NAMED_FILE,
    PATHS,
    AnalysisOptions,
    ClusterOptions,
    IndexOptions,
    Options,
    ReportOptions,
    validated,
)

TABLES: dict[str, type[Options]] = {
    "index": IndexOptions,
    "analysis": AnalysisOptions,
    "report": ReportOptions,
    "cluster": ClusterOptions,
}
# The options that each name one side table, which may be given as a pattern of files.
TABLE_OPTIONS = ("members", "overrides", "groups", "weights", "events", "vix")
_DEEPEST = 20


@dataclass(frozen=True)
class Job:
    index: IndexOptions
    analysis: AnalysisOptions
    report: ReportOptions
    cluster: ClusterOptions


def load_job(file: str | None, flags: Mapping[str, Mapping[str, Any]] = {}) -> Job:
    """The job in `file`, if any, with `flags` over it. All is checked before anything runs."""
    found = _read(file) if file else {}
    tables: dict[str, Any] = {}
    for name, model in TABLES.items():
        own = validated(model, found.get(name, {}), f"{file}, [{name}]")
        given = _beside(os.path.dirname(os.path.abspath(file or ".")), own)
        tables[name] = validated(model, given | dict(flags.get(name, {})))
    job = Job(**tables)
    if not (job.index.inputs and job.index.output):
        raise InputError(
            f"{file}: [index] needs inputs and output."
            if file
            else either("Give INPUT and -o DIR, or --job FILE.", "Give a job file.")
        )
    return job


def _read(file: str) -> dict[str, Any]:
    try:
        with open(file, "rb") as opened:
            data = opened.read()
        found = tomllib.loads(
            data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except OSError as error:
        raise InputError(f"{file} cannot be opened ({error.strerror}). Check the name.") from None
    except UnicodeDecodeError:
        raise InputError(f"{file} is not UTF-8 text, as TOML must be. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{file} is not valid TOML: {error}. Text needs quotes, and a path with backslashes "
            "needs single ones."
        ) from None
    except (RecursionError, ValueError):
        raise _absurd(file) from None
    if not _is_moderate(found, _DEEPEST):
        raise _absurd(file)
    for name, table in found.items():
        if name not in TABLES or not isinstance(table, dict):
            hint = _home_of(name) or did_you_mean(name, TABLES)
            raise InputError(
                f"{file}: {name!r} is not one of the tables {', '.join(TABLES)}.{hint}"
            )
        keys = {key.replace("-", "_"): value for key, value in table.items()}
        for key in keys.keys() - TABLES[name].model_fields.keys():
            if home := _home_of(key):
                raise InputError(f"{file}, [{name}]: {key!r} is in the wrong table.{home}")
        found[name] = keys
    return found


def _is_moderate(value: object, depth: int) -> bool:
    """Whether a value is nested no deeper than `depth`, and its integers fit TOML's 64 bits."""
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        return depth > 0 and all(_is_moderate(part, depth - 1) for part in parts)
    return not isinstance(value, int) or value.bit_length() <= 64


def _absurd(file: str) -> InputError:
    return InputError(
        f"{file} has a value that is nested too deeply, or a number with too many digits. No "
        "option takes such a value, so delete it."
    )


def _home_of(key: str) -> str:
    homes = (name for name, model in TABLES.items() if key in model.model_fields)
    return next((f" It belongs under [{name}]." for name in homes), "")


def _beside(folder: str, options: Options) -> dict[str, Any]:
    """The options that were given, with their paths taken from `folder`."""

    def resolved(path: str, is_input: bool = False) -> str:
        if "://" in path:
            return path
        whole = os.path.join(folder, os.path.expanduser(path))
        is_pattern = is_input and glob.has_magic(path) and not os.path.exists(whole)
        return os.path.join(glob.escape(folder), os.path.expanduser(path)) if is_pattern else whole

    given = options.model_dump(exclude_unset=True)
    for name, value in given.items():
        extra: Any = type(options).model_fields[name].json_schema_extra
        if extra["metavar"] == NAMED_FILE:
            given[name] = {key: resolved(file) for key, file in value.items()}
        elif extra["metavar"] in PATHS:
            is_list = isinstance(value, list)
            given[name] = (
                [resolved(each, True) for each in value]
                if is_list
                else resolved(value, name in TABLE_OPTIONS)
            )
    return given
