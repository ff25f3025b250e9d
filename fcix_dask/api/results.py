"""A results folder, and all that can be done with it."""

import os
from collections.abc import Iterable, Mapping
from datetime import date
from typing import TYPE_CHECKING, Literal

import xarray as xr

from fcix_dask._types import Location
from fcix_dask.analysis._checks import flag
from fcix_dask.api.arguments import (
    UNNAMED,
    as_location,
    documenting,
    marking_unnamed,
    options_from,
    refuse_unused_reading,
    split_named,
    split_prices,
)
from fcix_dask.api.contents import FolderContents
from fcix_dask.api.context import session_for
from fcix_dask.api.readings import FolderReadings
from fcix_dask.folder.location import Folder
from fcix_dask.folder.other_series import NAMED_ROLES, ROLES, read_given
from fcix_dask.inputs.side_tables.asset_tables import SIDE_INPUTS
from fcix_dask.inputs.side_tables.events import load_events
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.settings import AnalysisOptions, ReportOptions, UpdateOptions, Values, as_date
from fcix_dask.stages.cancel import cancel_run
from fcix_dask.stages.status import Status, status
from fcix_dask.updating.change import Change

if TYPE_CHECKING:
    from distributed import Client


class Results(FolderContents, FolderReadings, os.PathLike[str]):
    """A results folder. Get one from `build_index`, `open_results` or `run`.

    It holds only the folder's name, so every attribute shows what is stored now. It can be given
    wherever a path can, as to the functions of `fcix_dask.plot`.

    Parameters
    ----------
    location : str or path
        The folder's path or URL.
    client : distributed.Client, optional
        The Dask client on which its methods run, unless they are given another.

    Examples
    --------
    >>> found = Results(results)
    >>> found.fcix.name, found.status()["state"]
    ('fcix', 'complete')
    """

    def __init__(self, location: Location, *, client: "Client | None" = None) -> None:
        self._folder, self._client = Folder(as_location(location, "location")), client

    def __fspath__(self) -> str:
        return self._folder.location

    def __repr__(self) -> str:
        return f"Results({self._folder.name!r})"

    def _repr_html_(self) -> str:
        from fcix_dask.report.card import card

        return card(self._folder)

    @documenting(AnalysisOptions)
    @marking_unnamed(AnalysisOptions, but_for=ROLES)
    def analyze(
        self,
        *,
        vix: Location | TableLike | None = None,
        vix_column: str | None = None,
        vix_date_format: str | None = None,
        vix_decimal: Literal["point", "comma"] | None = None,
        vix_sheet: str | int | None = None,
        compare: Mapping[str, Location | TableLike] | None = None,
        controls: Mapping[str, Location | TableLike] | None = None,
        logs: bool = False,
        lags: int | None = None,
        max_lags: int = 8,
        rank: int = 1,
        breaks: int | None = None,
        min_size: int = 3,
        extreme_share: float = 0.05,
        consistency_tolerance: float = 0.001,
        homogeneity_limit: float = 1.05,
        draws: int = 199,
        seed: int = 0,
        only: str | Iterable[str] = (),
        reset: bool = False,
        client: "Client | None" = None,
    ) -> xr.DataTree:
        """Run the analyses, and store them in analysis.zarr.

        The folder remembers the options and the series. A keyword that is left out keeps its stored
        value, so the defaults are those of a first call. A stored section is kept while the index,
        and the series and options that it reads, stay the same.

        Parameters
        ----------
        vix : Series, table, str or path, optional
            The VIX, or any one dated series to set beside the index. Until one is given, the
            analyses of the pair are not computed.
        compare : mapping, optional
            Other series by name: each a Series, a table of several, another results folder, or a
            path, which may end in ``:COLUMN``. They may be daily, weekly or monthly. They replace
            all stored ones.
        controls : mapping, optional
            Series that the controlled Granger tests allow for, beside the market's return. They are
            given like those of `compare`, and replace all stored ones.
        only : str, or a list of them, optional
            Compute only these sections, such as "granger", and outdated stored ones.

        Returns
        -------
        xarray.DataTree
            A group for each analysis, with its sentences in ``attrs["findings"]``.

        Examples
        --------
        >>> tree = Results(results).analyze(vix=vix, max_lags=1)
        >>> tree["regimes"].attrs["title"]
        'Regimes'
        """
        named = {name: value for name, value in locals().items() if value is not UNNAMED}
        tables_by_role = {}
        for role in NAMED_ROLES:
            files, tables_by_role[role] = split_named(named.pop(role), role)
            named |= {} if files is None else {role: files}
        options, tables = options_from(AnalysisOptions, named, "vix")
        from fcix_dask.stages.analyze import run_analysis

        with session_for(client or self._client) as session:
            series = read_given(options, tables.get("vix"), **tables_by_role)
            return run_analysis(os.fspath(self), options, series, session)

    @documenting(ReportOptions)
    def report(
        self,
        *,
        events: Location | TableLike | Mapping[str, str] | None = None,
        figures: Location | None = None,
    ) -> str:
        """Write report.html, one page that works offline.

        Parameters
        ----------
        events : table, mapping, str or path, optional
            Dates and the names of their events, to mark in place of ours.

        Returns
        -------
        str
            The page's path or URL.

        Examples
        --------
        >>> Results(results).report().endswith("report.html")
        True
        """
        options, tables = options_from(ReportOptions, locals(), "events")
        from fcix_dask.stages.report import run_report

        return run_report(os.fspath(self), load_events(options, tables.get("events")), options)

    @documenting(UpdateOptions)
    def update(
        self,
        prices: Location | Iterable[Location] | TableLike | None = None,
        *,
        end: str | date | None = None,
        members: Location | TableLike | None = None,
        overrides: Location | TableLike | None = None,
        exclude: str | Iterable[str] = (),
        rename: Mapping[str, str] | None = None,
        groups: Location | TableLike | Mapping[str, str] | None = None,
        weights: Location | TableLike | Mapping[str, float] | None = None,
        weights_date: str | date | None = None,
        rebalance: Literal["never", "daily"] | None = None,
        point_in_time: bool = False,
        errors: Literal["drop", "keep"] | None = None,
        hours: str | None = None,
        force: bool = False,
        dry_run: bool = False,
        restated: Literal["keep", "take"] | None = None,
        tolerance: float = 1e-4,
        values: Values | None = None,
        date_column: str | None = None,
        asset_column: str | None = None,
        value_column: str | None = None,
        date_format: str | None = None,
        bar_day: Literal["own", "next"] | None = None,
        decimal: Literal["point", "comma"] | None = None,
        encoding: str | None = None,
        sheet: str | int | None = None,
        client: "Client | None" = None,
    ) -> Change:
        """Add new dates and assets. The result equals a fresh run on all the data.

        Parameters
        ----------
        prices : table, str, path, or a list of paths, optional
            New prices or returns. Adjusted prices should include the last stored date. A folder
            that was made from a Zarr store needs none: it takes the store's new dates.

        Returns
        -------
        Change
            Its `status` is 'added', 'changed' or 'nothing new', and `index` is the new index.

        Examples
        --------
        >>> Results(results).update(new_prices).summary
        'Added 10 dates and 0 assets.'
        """
        inputs, table = ([], None) if prices is None else split_prices(prices)
        options, tables = options_from(UpdateOptions, locals(), *SIDE_INPUTS)
        refuse_unused_reading(options, table)
        from fcix_dask.stages.update import run_update

        with session_for(client or self._client) as session:
            return run_update(os.fspath(self), options, session, table, tables)

    def undo(self, *, after: str | date | None = None, client: "Client | None" = None) -> Change:
        """Take back the last update. Call it again for the one before.

        Parameters
        ----------
        after : str or date, optional
            Instead, remove all later dates. That cannot be taken back.
        client : distributed.Client, optional
            The Dask client whose cluster fits the index again.

        Returns
        -------
        Change
            Its `dates_removed`, and the `index` afterwards.

        Examples
        --------
        >>> found = Results(results)
        >>> _ = found.update(new_prices)
        >>> len(found.undo().dates_removed)
        10
        """
        from fcix_dask.stages.update import run_undo

        with session_for(client or self._client) as session:
            return run_undo(os.fspath(self), None if after is None else as_date(after), session)

    def export(
        self,
        output: Location,
        *,
        format: Literal["csv", "latex"] | None = None,
        overwrite: bool = False,
    ) -> str:
        """Write the series and every table to a workbook, or to a folder for a manuscript.

        The folder also gets the figures as PDF, and a record with which to repeat the run.

        Parameters
        ----------
        output : str or path
            A workbook that ends in .xlsx, or a folder.
        format : {'csv', 'latex'}, optional
            The form of a folder's tables. Default: csv.
        overwrite : bool, default False
            Also replace files that no export wrote, or that were changed since.

        Returns
        -------
        str
            The path or URL that was written.

        Examples
        --------
        >>> from fcix_dask import build_index
        >>> build_index(prices, "study", point_in_time=True).export("tables.xlsx")
        'tables.xlsx'
        """
        from fcix_dask.stages.export import run_export

        location, overwrite = as_location(output, "output"), flag(overwrite, "overwrite")
        with session_for(self._client) as session:
            executor = session.executor_to_read(self._folder)
            return run_export(self._folder, location, format, overwrite, executor)

    def status(self, *, verify: bool = False) -> Status:
        """Say what is being done to the folder, and check its stores.

        Parameters
        ----------
        verify : bool, default False
            Read every chunk, even of a tensor over 2 GB.

        Returns
        -------
        dict
            `state` is queued, running, failed, killed, damaged or complete. `cause` says what
            stopped a run, if that was memory, disk or time. `stores` has a word for each file,
            and `faults` describes any damage.

        Examples
        --------
        >>> Results(results).status()["faults"]
        []
        """
        return status(os.fspath(self), verify)

    def cancel(self) -> list[str]:
        """Stop the folder's submitted job and its workers, or its run on this machine.

        The finished work stays, and the same run resumes from it.

        Returns
        -------
        list of str
            What was stopped, such as 'job 12' or 'process 3456'. Empty if nothing was running.

        Examples
        --------
        >>> Results(results).cancel()
        []
        """
        return cancel_run(os.fspath(self))
