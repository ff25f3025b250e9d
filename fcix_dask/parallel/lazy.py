"""Blocks of data that are described in one place and made in another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from fcix_dask._types import Floats

T = TypeVar("T")


@dataclass(frozen=True)
class Lazy:
    """A value to be made where it is needed: a function to call or a Dask result, then steps."""

    source: Any
    steps: tuple[Callable[[Any], Any], ...] = ()

    @classmethod
    def of(cls, value: Any) -> "Lazy":
        return cls(partial(itself, value))

    def then(self, step: Callable[..., Any], **keywords: Any) -> "Lazy":
        return Lazy(self.source, (*self.steps, partial(step, **keywords)))

    def value(self) -> Any:
        is_dask = hasattr(self.source, "__dask_graph__")
        return evaluate(self.source.compute() if is_dask else self.source, self.steps)


Rows = Callable[[int, int], Lazy]


def itself(value: T) -> T:
    return value


def evaluate(source: Any, steps: Sequence[Callable[[Any], Any]]) -> Any:
    value = source() if callable(source) else source
    for step in steps:
        value = step(value)
    return value


def rows_of(read: Callable[[int, int], Floats]) -> Rows:
    return lambda start, stop: Lazy(partial(read, start, stop))


def shifted(rows: Rows, offset: int) -> Rows:
    return lambda start, stop: rows(start + offset, stop + offset)


def even_edges(n_rows: int, rows: int, offset: int = 0) -> list[int]:
    """Where blocks begin and end, on a grid that begins `offset` rows before the first."""
    return [0, *range(rows - offset % rows, n_rows, rows), n_rows]
