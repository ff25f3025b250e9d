"""What a results folder holds, as pandas and xarray objects."""

import pandas as pd
import xarray as xr

from fcix_dask.errors import InputError
from fcix_dask.folder.lazy_tensor import lazy_returns, lazy_tensor
from fcix_dask.folder.location import Folder
from fcix_dask.folder.sections import sections_of, tables_of
from fcix_dask.folder.snapshot import read_analysis, read_folder
from fcix_dask.returns.audit import audit_table
from fcix_dask.returns.suspects import suspects_table


class FolderContents:
    """The part of `Results` that only reads what is stored."""

    _folder: Folder

    @property
    def index(self) -> xr.Dataset:
        """The contents of index.zarr, in memory."""
        return read_folder(self._folder, lambda snapshot: snapshot.index)

    @property
    def fcix(self) -> pd.Series:
        """The index, by date."""
        return read_folder(self._folder, lambda snapshot: snapshot.variables("fcix"))[
            "fcix"
        ].to_series()

    @property
    def days(self) -> pd.DataFrame:
        """An intraday index by the market's days, as in days.csv.

        `fcix` is the sum over the day's bars. `market_return` is since the previous close, and is
        made of `session_return` and `overnight_return`. The `leading_asset` made the
        `leading_share` of the day's spread, and had the net `leading_return` over its `n_bars`.
        `pause_minutes` is the day's longest halt or outage of the whole market.
        """
        return read_folder(self._folder, lambda snapshot: snapshot.days)

    @property
    def audit(self) -> pd.DataFrame:
        """Every price, return, date and asset that was set aside, with the reason."""
        return audit_table(read_folder(self._folder, lambda snapshot: snapshot.audit))

    @property
    def suspects(self) -> pd.DataFrame:
        """What was set aside as wrong, and what is in doubt. Edited, it serves as `overrides`."""
        return suspects_table(read_folder(self._folder, lambda snapshot: snapshot.suspects))

    @property
    def analysis(self) -> xr.DataTree:
        """The contents of analysis.zarr, in memory. It warns if they are of an earlier index."""
        return read_analysis(self._folder)

    @property
    def tensor(self) -> xr.DataArray:
        """The tensor as it was fitted: lazy, over (time, asset_i, asset_j), NaN where absent."""
        return read_folder(self._folder, lazy_tensor)

    @property
    def returns(self) -> xr.DataArray:
        """The gross returns as they are stored, unjudged: lazy, over (time, asset)."""
        return read_folder(self._folder, lazy_returns)

    @property
    def tables(self) -> list[str]:
        """The names of the study's tables, such as 'fcvar/rank_table', for `table`."""
        return list(tables_of(sections_of(self.analysis)))

    def table(self, name: str) -> pd.DataFrame:
        """Give one table of the study.

        Parameters
        ----------
        name : str
            One of `tables`.

        Returns
        -------
        pandas.DataFrame
            Its rows and columns, as in the report but not rounded.

        Examples
        --------
        >>> from fcix_dask import open_results
        >>> open_results(results).table("lag_study/table").shape
        (10, 3)
        """
        sections = sections_of(self.analysis)
        tables = tables_of(sections)
        if isinstance(name, str) and name in tables:
            return tables[name].frame
        if section := sections.get(str(name).partition("/")[0]):
            section.check_computed()
        raise InputError(f"The study has no table {name!r}. It has {', '.join(tables) or 'none'}.")
