"""What all results share: a table, shown alike at a prompt and in Jupyter."""

from abc import ABC, abstractmethod
from html import escape

import pandas as pd

from fcix_dask.messages import one_line, printable


class Result(ABC):
    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """The main numbers as a DataFrame, which is also how the result prints."""

    def _remarks(self) -> tuple[str, ...]:
        return tuple(getattr(self, "notes", ()))

    def __repr__(self) -> str:
        table = printable(self.summary().to_string())
        return "\n".join([type(self).__name__, table, *map(one_line, self._remarks())])

    def _repr_html_(self) -> str:
        remarks = "".join(f"<p>{escape(x)}</p>" for x in self._remarks())
        return printable(self.summary().to_html() + remarks)


def one_row(label: str, **columns: object) -> pd.DataFrame:
    return pd.DataFrame({name: [value] for name, value in columns.items()}, index=[label])
