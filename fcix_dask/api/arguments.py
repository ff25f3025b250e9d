"""From a public function's arguments to options, and from the options to its docstring."""

import inspect
import os
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Set, ValuesView
from functools import wraps
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin

import xarray as xr

from fcix_dask.errors import wrong_type
from fcix_dask.inputs.table_like import TableLike, is_plain_array
from fcix_dask.messages import Message
from fcix_dask.settings import Options, OptionsT, ReadOptions, refuse_unless_default, validated

Function = TypeVar("Function", bound=Callable[..., object])

# Stands for a keyword that the caller left out, as opposed to one given its default value.
UNNAMED = object()
_CLIENT = (
    "The Dask client whose cluster does the work. Default: the current client, or threads in this "
    "process if there is none."
)


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def as_location(value: object, name: str) -> str:
    if not isinstance(value, str | os.PathLike):
        raise wrong_type(value, name, "a path or a URL")
    return os.fspath(value)


def split_prices(prices: object) -> tuple[list[str], TableLike | None]:
    """The locations, or else the table, that `prices` stands for."""
    if _is_path(prices):
        return [as_location(prices, "prices")], None
    if isinstance(prices, list | tuple | Set | Iterator | ValuesView):
        paths = list(prices)
        if paths and all(map(_is_path, paths)):
            return [os.fspath(each) for each in paths], None
    elif getattr(prices, "ndim", 0) == 1 and all(
        map(_is_path, names := cast(Iterable[str], prices))
    ):
        return split_prices(list(names))
    elif prices is not None:
        return [], cast(TableLike, prices)
    raise wrong_type(prices, "prices", "a table such as a DataFrame, a path, or a list of paths")


def split_named(given: object, keyword: str) -> tuple[Any, dict[str, TableLike]]:
    """What is left for the options, and the entries of a mapping that are tables and not paths."""
    if not isinstance(given, Mapping):
        if hasattr(given, "shape"):
            raise wrong_type(given, keyword, "a mapping from names, such as {'EPU': series}")
        return given, {}
    tables = {str(name): each for name, each in given.items() if not _is_path(each)}
    return {name: each for name, each in given.items() if _is_path(each)}, tables


def options_from(
    model: type[OptionsT], arguments: Mapping[str, object], *sides: str
) -> tuple[OptionsT, dict[str, TableLike]]:
    """The options among `arguments`, and those of the `sides` that are tables and not paths."""
    given = {name: value for name, value in arguments.items() if name in model.model_fields}
    tables = {
        name: cast(TableLike, given.pop(name))
        for name in sides
        if given.get(name) is not None and not _is_path(given[name])
    }
    return validated(model, given), tables


def marking_unnamed(model: type[Options], but_for: Iterable[str]) -> Callable[[Function], Function]:
    """Pass UNNAMED, and not the default, for each of the model's options that a caller omits."""
    unnamed = dict.fromkeys(model.model_fields.keys() - set(but_for), UNNAMED)

    def decorate(function: Function) -> Function:
        @wraps(function)
        def call(*arguments: object, **keywords: object) -> object:
            return function(*arguments, **unnamed | keywords)

        return cast(Function, call)

    return decorate


def refuse_unused_reading(options: ReadOptions, table: TableLike | None) -> None:
    """Refuse the options for reading that cannot apply to this table in memory."""
    if table is None:
        return
    names, is_array = ["sheet"], is_plain_array(table) or isinstance(table, xr.DataArray)
    if is_array:
        names += ["date_column", "asset_column", "value_column", "decimal"]
        names += ["values"] if getattr(table, "ndim", 2) == 3 else []
    form = "an array" if is_array else "a table"
    refuse_unless_default(options, names, f"The input is {form} in memory")


def _type_in_words(annotation: Any) -> str:
    """A type as numpydoc writes it, such as ``{'keep', 'drop'} or None``."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return "{" + ", ".join(map(repr, parts)) + "}"
    if origin in (Union, UnionType):
        tables = get_args(TableLike)
        names = ("table" if each in tables else _type_in_words(each) for each in parts)
        return " or ".join(dict.fromkeys(names))
    if origin in (Iterable, Mapping):
        return f"{origin.__name__.lower()} of {' to '.join(map(_type_in_words, parts))}"
    if isinstance(annotation, str):
        return annotation.replace(" | ", " or ")
    return "None" if annotation is NoneType else annotation.__name__


def documenting(model: type[Options]) -> Callable[[Function], Function]:
    """Describe each keyword that the docstring leaves out, in the words of the command's help."""

    def decorate(function: Function) -> Function:
        text, entries = inspect.cleandoc(function.__doc__ or ""), []
        for name, each in inspect.signature(function).parameters.items():
            if each.kind is not each.KEYWORD_ONLY or f"\n{name} : " in text:
                continue
            kind = _type_in_words(each.annotation)
            about = (
                _CLIENT if name == "client" else Message(str(model.model_fields[name].description))
            )
            lines = textwrap.fill(about, 96, initial_indent="    ", subsequent_indent="    ")
            entries.append(f"\n{name} : {kind}, default {each.default!r}\n{lines}")
        function.__doc__ = text.replace("\n\nReturns\n", "".join(entries) + "\n\nReturns\n", 1)
        return function

    return decorate
