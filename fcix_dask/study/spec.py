"""How a section declares itself."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from fcix_dask.drawing.picture import Picture
from fcix_dask.folder.sections import Section
from fcix_dask.study.context import Study


class Need(Enum):
    """What a section needs beside the index."""

    WORKERS = auto()  # It reads the tensor on them, or has other work such as bootstrap draws.
    FCVAR = auto()  # It rests on `Study.fits`, which a worker makes while other sections go on.
    LAG_1 = auto()  # It rests on `Study.at_lag_1`, which workers fit if the lag is longer.
    RETURNS = auto()  # The tensor must be made from returns, and not be given as comparisons.
    GROUPS = auto()  # Without groups the section is left out, and not shown as skipped.
    COMPARED = auto()  # Likewise without series to compare.
    MARKETS = auto()  # Likewise without other results folders among them.
    VIX = auto()  # The partner of `Study.pair`.


@dataclass(frozen=True)
class SectionSpec:
    """`name` is the group in analysis.zarr. `compute` is called only if all `needs` are met.

    `options` names all that it reads, other series among them. While those and the index
    stay the same, the stored section is kept.
    `introduction` tells a newcomer what the section asks, and defines the terms that it uses.
    `unweighted` names the part of it that cannot take weights, which a weighted index is told.
    `logged` names what it takes the logarithm of, if it reads the option `logs`.
    """

    name: str
    title: str
    compute: Callable[[Study], Section]
    needs: Collection[Need] = ()
    options: Collection[str] = ()
    pictures: Sequence[Picture] = ()
    introduction: str = ""
    unweighted: str = ""
    logged: str = "the index, and of each second series that is always positive"
