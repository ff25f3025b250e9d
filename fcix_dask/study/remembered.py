"""The options and series of a folder's analysis. A later call changes only those that it names."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import pandas as pd

from fcix_dask.errors import FcixError, InputError, log, some, warn_caller
from fcix_dask.folder.manifest import IN_MEMORY
from fcix_dask.folder.migrate import analysis_options
from fcix_dask.folder.other_series import NAMED_ROLES, ROLES, GivenSeries, from_dataset, read_given
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.messages import option
from fcix_dask.paths import file_name
from fcix_dask.settings import AnalysisOptions, not_default, validated
from fcix_dask.store.chunks import DamagedStore
from fcix_dask.store.schema import ANALYSIS
from fcix_dask.study.plan import SERIES_OPTIONS

_NOT_REMEMBERED = {"only", "reset"}
_OF_SERIES = {name for names in SERIES_OPTIONS.values() for name in names}


class Choices(NamedTuple):
    """All that a study is made with. `settings` are its `options` as they are stored."""

    options: AnalysisOptions
    settings: dict[str, Any]
    series: dict[str, GivenSeries]


def with_remembered(
    named: AnalysisOptions, given: Mapping[str, GivenSeries], folder: Snapshot
) -> Choices:
    """The options that a call has `named` and the series `given` to it, over the folder's."""
    earlier = None if named.reset else folder.analysis_manifest
    stored = analysis_options(earlier.settings) if earlier else {}
    # How a file is read goes with the file, so those options change only when it is given.
    changes = named.model_dump(exclude_unset=True, exclude=_OF_SERIES)
    changes |= named.model_dump(include={name for role in given for name in SERIES_OPTIONS[role]})
    kept = {
        name: value for name, value in stored.items() if name not in {*changes, *_NOT_REMEMBERED}
    }
    options = validated(AnalysisOptions, kept | changes, ANALYSIS)
    remembered = {role: _stored_series(role, options, folder) for role in ROLES if kept.get(role)}
    series = {role: own for role, own in (remembered | dict(given)).items() if own.files}

    if "controls" in given and list(series) == ["controls"]:
        raise InputError(
            f"{option('controls')} is for the tests of leads, which need another series. Pass "
            f"{option('vix')} or {option('compare')} too."
        )
    if flags := [
        option(name, getattr(options, name))
        for name in not_default(options, kept)
        if name not in _OF_SERIES
    ]:
        log.info(
            f"Using the stored {', '.join(flags)}. For the defaults, pass {option('reset', True)}."
        )
    for role, own in remembered.items():
        last = max(values.index[-1] for values in own.series.values())
        log.info(
            f"Using the stored copy of {some(own.files.values())}, which ends on {last:%Y-%m-%d}. "
            f"For a newer one, pass {option(role)}."
        )
    if "compare" in given and (
        dropped := [
            name for name in stored.get("compare", {}) if name not in given["compare"].files
        ]
    ):
        warn_caller(
            f"This drops the stored analyses against {some(dropped)}. For those, pass "
            f"{option('compare')} for each series."
        )
    files = {role: series[role].files if role in series else {} for role in ROLES}
    settings = options.model_dump(exclude=_NOT_REMEMBERED)
    settings |= {"vix": files["vix"].get("vix"), **{role: files[role] for role in NAMED_ROLES}}
    return Choices(options, settings, dict(sorted(series.items())))


def _stored_series(role: str, options: AnalysisOptions, folder: Snapshot) -> GivenSeries:
    with suppress(DamagedStore):
        root = folder.view.store(ANALYSIS).dataset()
        if own := from_dataset(root).get(role) or _of_format_1(role, options, folder):
            return own
    raise InputError(
        f"{folder.folder.name} was analysed with {option(role)}, but has no sound copy of that. "
        f"Give it again, or pass {option('reset', True)} to go on without the stored options and "
        "series."
    )


def _of_format_1(role: str, options: AnalysisOptions, folder: Snapshot) -> GivenSeries | None:
    """Format 1 kept the paths of the series. If the VIX has gone, its common dates will do."""
    of_role = options.model_dump(include=set(SERIES_OPTIONS[role]))
    with suppress(FcixError):
        return read_given(validated(AnalysisOptions, of_role))[role]
    tree = folder.analysis
    if role != "vix" or tree is None or tree.attrs["settings"].get("logs"):
        return None
    if "correlation" not in tree.children or "VIX" not in tree.children["correlation"].data_vars:
        return None
    vix: pd.Series = tree.children["correlation"].dataset["VIX"].to_series().rename(None)
    return GivenSeries({"vix": vix}, {"vix": file_name(options.vix or IN_MEMORY)})
