"""How a folder's input has been read so far, which the few rows of an update could not show."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fcix_dask.inputs.infer.periods_in_names import without_period


@dataclass(frozen=True)
class Precedent:
    """The default is that of a first reading, which has none.

    `next_day` are those of the `assets` whose bars are stamped on the evening before. `renames`
    lead from names in the input to those.
    """

    intraday: bool = False
    assets: frozenset[str] = frozenset()
    next_day: frozenset[str] = frozenset()
    has_sundays: bool = False
    renames: Mapping[str, str] = field(default_factory=dict)
    last_date: np.datetime64 | None = None

    @property
    def keeps_own_days(self) -> bool:
        """Whether bars on Sundays have so far been taken as they are stamped."""
        return self.has_sundays and not self.next_day

    def knows(self, name: str) -> bool:
        return self.renames.get(name, name) in self.assets

    def opens_next_day(self, name: str) -> bool:
        spellings = (name, without_period(name))
        return any(self.renames.get(each, each) in self.next_day for each in spellings)


NO_PRECEDENT = Precedent()
