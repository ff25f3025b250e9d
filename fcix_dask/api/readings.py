"""What can be asked of a results folder about its dates."""

from collections.abc import Iterable
from datetime import date
from typing import TYPE_CHECKING

import pandas as pd

from fcix_dask._types import Location
from fcix_dask.api.arguments import as_location
from fcix_dask.api.context import session_for
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import read_folder
from fcix_dask.index.attribution import asset_contributions
from fcix_dask.readings.explanation import Explanation
from fcix_dask.readings.records import Today
from fcix_dask.stages.explain import run_explain
from fcix_dask.stages.today import AlertLimits, read_dates, readings_of

if TYPE_CHECKING:
    from distributed import Client


def _folder_of(benchmark: Location | None) -> Folder | None:
    return None if benchmark is None else Folder(as_location(benchmark, "benchmark"))


def today_of_folders(
    locations: Iterable[Location],
    date: str | date | None,
    top: int,
    benchmark: Location | None,
    alert_above: float | None,
    max_age: int | None,
    alert_move: float | None,
    html: Location | None,
) -> list[tuple[str, Today]]:
    """`Results.today` of each folder, with its name. The most unusual is first."""
    folders = [Folder(as_location(location, "location")) for location in locations]
    limits = AlertLimits.checked(alert_above, alert_move, max_age)
    note = None if html is None else as_location(html, "html")
    return read_dates(folders, date, top, _folder_of(benchmark), limits, note)


class FolderReadings:
    """The part of `Results` that reads dates and periods, and changes nothing in the folder."""

    _folder: Folder
    _client: "Client | None"

    def today(
        self,
        date: str | date | None = None,
        *,
        top: int = 5,
        benchmark: Location | None = None,
        alert_above: float | None = None,
        max_age: int | None = None,
        alert_move: float | None = None,
        html: Location | None = None,
    ) -> Today:
        """Say what the portfolio or the average asset did, why, and whether that is unusual.

        It describes the present, and does not warn of crashes.

        Parameters
        ----------
        date : str or date, optional
            Say what would have been said at the end of this date. That needs the point-in-time
            series.
        top : int, default 5
            How many assets to list, and how many holdings each way.
        benchmark : str, path or Results, optional
            Another results folder, with whose return to compare this one's.
        alert_above : float, optional
            Add to `alerts` if the percentile of the spread, or of the move, is above this.
        max_age : int, optional
            Add to `alerts` if the folder's last date is more than this many calendar days old.
        alert_move : float, optional
            Add to `alerts` if the return, up or down, is more than this many percent.
        html : str or path, optional
            Also write the reading to this file, as a small page that mail programs can show.

        Returns
        -------
        Today
            The `verdict`, `market_return`, `holdings`, `level`, `percentile`, `state`, `styles`,
            `assets`, `groups` and `checks`.

        Examples
        --------
        >>> from fcix_dask import Results
        >>> list(Results(results).today().assets.columns)
        ['share', 'return']
        """
        ((_, found),) = today_of_folders(
            [self._folder.location], date, top, benchmark, alert_above, max_age, alert_move, html
        )
        return found

    def readings(self) -> pd.DataFrame:
        """Give every date's reading as it would have been told that day, to back-test an alert.

        Each row equals `today` for its date, so it needs the point-in-time series. In a folder made
        with `resample`, the last interval may not be over. Its row is not marked, though its index,
        level and percentiles are then too low; `today` says when that is so.

        Returns
        -------
        pandas.DataFrame
            By date: `fcix`, `level`, `percentile`, `state`, `market_return`,
            `market_percentile` and `breadth`. Bars add their day's `session_return` and
            `overnight_return` so far, and weights add `effective_assets`.

        Examples
        --------
        >>> from fcix_dask import build_index
        >>> told = build_index(prices, "study", point_in_time=True).readings()
        >>> alerts = told[(told["percentile"] > 95) | (told["market_return"].abs() > 0.03)]
        >>> 0 < len(alerts) < len(told) / 10
        True
        """
        with session_for(self._client) as session:
            return readings_of(self._folder, session.executor_to_read(self._folder))

    def explain(
        self,
        date: str | date,
        *,
        to: str | date | None = None,
        top: int = 10,
        benchmark: Location | None = None,
    ) -> Explanation:
        """Find the assets and groups that made the return and the index of a date or a period.

        An asset's share is its part of the squared deviations of log returns. Its influence is how
        far the index falls without it, at fixed loadings.

        Parameters
        ----------
        date : str or date
            A date, or "latest". For a month, a year or a day of intraday data, the highest value
            in it is explained.
        to : str or date, optional
            Explain the whole period from the start of `date` to the end of this one.
        top : int, default 10
            How many `assets` to list. All `holdings` are listed.
        benchmark : str, path or Results, optional
            Another results folder, with whose return to compare this one's.

        Returns
        -------
        Explanation
            The `date`, its `fcix`, and the tables `holdings`, `assets` and `groups`.

        Examples
        --------
        >>> from fcix_dask import Results
        >>> list(Results(results).explain("2020-03", top=3).assets.columns)
        ['influence', 'share', 'return']
        >>> Results(results).explain("2020-03", to="2020-03").to
        Timestamp('2020-03-31 00:00:00')
        """
        with session_for(self._client) as session:
            return run_explain(self._folder, date, to, top, _folder_of(benchmark), session)

    def contribution(self, asset: str | Iterable[str]) -> pd.Series | pd.DataFrame:
        """Compute an asset's part of the index on every date.

        It is the index times the asset's share of the squared deviations of that date's log
        returns from their mean. So the contributions of all assets add up to the index.

        Parameters
        ----------
        asset : str, or a list of them
            Its name, as in the prices.

        Returns
        -------
        pandas.Series, or a DataFrame for a list
            By date, and 0 where the asset has no return.

        Examples
        --------
        >>> from fcix_dask import Results
        >>> found = Results(results)
        >>> parts = found.contribution(prices.columns)
        >>> bool((parts.sum(axis=1) - found.fcix).abs().max() < 1e-15)
        True
        """
        is_one = isinstance(asset, str) or not isinstance(asset, Iterable)
        names = [str(each) for each in ([asset] if is_one else asset)]
        with session_for(self._client) as session:
            executor = session.executor_to_read(self._folder)
            table = read_folder(
                self._folder,
                lambda snapshot: asset_contributions(
                    snapshot.variables("fcix"), snapshot.source, names, executor
                ),
            )
        return table.iloc[:, 0] if is_one else table
