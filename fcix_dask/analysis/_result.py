"""What all results share: a table, shown alike at a prompt and in Jupyter."""

from abc import ABC, abstractmethod
from html import escape

import pandas as pd


class Result(ABC):
    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """The main numbers as a DataFrame, which is also how the result prints."""

    def _remarks(self) -> tuple[str, ...]:
        return tuple(getattr(self, "notes", ()))

    def __repr__(self) -> str:
        return "\n".join([type(self).__name__, self.summary().to_string(), *self._remarks()])

    def _repr_html_(self) -> str:
        return self.summary().to_html() + "".join(f"<p>{escape(x)}</p>" for x in self._remarks())


def one_row(label: str, **columns: object) -> pd.DataFrame:
    return pd.DataFrame({name: [value] for name, value in columns.items()}, index=[label])
