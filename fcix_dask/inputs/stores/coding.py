"""What the numbers of a Zarr array mean: its scale, its fill value and its marks of a gap.

Zarr reads an absent chunk as the fill value, and xarray reads a mark as missing. Either may be an
ordinary return, such as 0, and then nothing in the store tells which was meant.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from fcix_dask._types import Floats
from fcix_dask.errors import InputError

_MARKS = ("_FillValue", "missing_value")
_SCALING = ("scale_factor", "add_offset", "_Unsigned")
# Marks such as -99, -9999 and 1e20 are no return in any unit.
_BEYOND_RETURNS = 99


@dataclass(frozen=True)
class Coding:
    """`marks` pairs each stored number that stands for a gap with the attribute that says so."""

    store: str
    variable: str
    dtype: np.dtype[np.generic]
    scaling: dict[str, object]
    marks: tuple[tuple[str, float], ...]
    fill: float

    @classmethod
    def of(cls, store: str, array: xr.DataArray, fill: float | None) -> Self:
        attrs = array.attrs
        marks = tuple((key, mark) for key in _MARKS for mark in np.ravel(attrs.get(key, [])))
        scaling = {key: attrs[key] for key in _SCALING if key in attrs}
        return cls(store, str(array.name), array.dtype, scaling, marks, fill or 0)

    @property
    def is_plain(self) -> bool:
        marks = [self.fill, *(mark for _, mark in self.marks)]
        return not self.scaling and bool(np.isnan(marks).all())

    def _scaled(self, stored: np.ndarray) -> Floats:
        if self.scaling:
            flat = xr.Dataset({"values": ("cell", stored.ravel(), dict(self.scaling))})
            stored = xr.decode_cf(flat)["values"].values.reshape(stored.shape)
        return np.array(stored, dtype=np.float64, order="C")

    def _meaning(self, stored: float) -> float:
        return float(self._scaled(np.array([stored]))[0])

    def _is_no_return(self, stored: float) -> bool:
        meaning = self._meaning(stored)
        if self.dtype.kind in "iu" and meaning not in (0, 1):
            limits = np.iinfo(self.dtype.str)
            if stored in (limits.min, limits.max) or stored == limits.min + 1 < 0:
                return True
        return not abs(meaning) < _BEYOND_RETURNS

    @property
    def absent_chunks_read_as(self) -> float:
        is_gap = self._is_no_return(self.fill) or any(self.fill == mark for _, mark in self.marks)
        return np.nan if is_gap else self._meaning(self.fill)

    def decode(self, stored: np.ndarray) -> Floats:
        values, doubtful = self._scaled(stored), []
        if self._is_no_return(self.fill):
            values[stored == self.fill] = np.nan
        for key, mark in self.marks:
            marked = stored == self.dtype.type(mark) if self.dtype.kind == "f" else stored == mark
            values[marked] = np.nan
            if marked.any() and not self._is_no_return(mark):
                doubtful.append((key, self._meaning(mark)))
        for key, meaning in doubtful:
            if not _is_total_loss(meaning, values[~np.isnan(values)]):
                raise self._ambiguous(key, meaning)
        return values

    def _ambiguous(self, key: str, meaning: float) -> InputError:
        return InputError(
            f"{self.store}: {self.variable} holds the value {meaning:g}, which is also its fill "
            "value, so a true value cannot be told from a gap. If these are true values, run: "
            "ds = xarray.open_zarr(OLD, mask_and_scale=False); "
            f"del ds.{self.variable}.attrs[{key!r}]; "
            "xarray.decode_cf(ds).drop_encoding().to_zarr(NEW). If they are gaps, run: "
            "xarray.open_zarr(OLD).drop_encoding().to_zarr(NEW)"
        )


def _is_total_loss(mark: float, others: Floats) -> bool:
    """0 or less among gross returns, or -1 or less among net ones, is no return to be used."""
    if mark > 0 or not others.size or others.min() <= mark:
        return False
    return bool(mark <= -1 or np.median(others) > 0.5)
