"""What all models of options share: how a field is declared, and how a model is validated."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fcix_dask.errors import InputError, did_you_mean
from fcix_dask.messages import option

FILE_AND_COLUMN, NAMED_FILE = "FILE[:COLUMN]", "NAME=FILE[:COLUMN]"
PATHS = ("FILE", FILE_AND_COLUMN, "DIR", "INPUT", NAMED_FILE)
# These values switch a rule off, so they suit input to which that rule cannot apply.
_OFF = (("gaps", "skip"), ("hours", "all"))


def declare(default: Any, text: str, metavar: str | None = None, **limits: Any) -> Any:
    """A field with its help text. Options whose metavar is in PATHS hold a path or URL."""
    return Field(default, description=text, json_schema_extra={"metavar": metavar}, **limits)


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


OptionsT = TypeVar("OptionsT", bound=Options)


def validated(model: type[OptionsT], given: Mapping[str, Any], where: str = "") -> OptionsT:
    """Build options, or raise one InputError. `where` names the file and table of the keys."""
    try:
        return model.model_validate(dict(given))
    except ValidationError as error:
        fault = error.errors()[0]
    key = str(fault["loc"][0]) if fault["loc"] else ""
    cause = str(fault.get("ctx", {}).get("error") or fault["msg"][0].lower() + fault["msg"][1:])
    prefix = f"{where}: " if where else ""
    if fault["type"] == "extra_forbidden":
        hint = did_you_mean(key, model.model_fields) or f" Use {', '.join(model.model_fields)}."
        raise InputError(f"{prefix}{key!r} is not an option.{hint}")
    if not key:
        raise InputError(f"{prefix}{cause}.")
    name = key if where else option(key)
    raise InputError(f"{prefix}{name} is {given.get(key)!r}: {cause}.")


def part(model: type[OptionsT], options: Options) -> OptionsT:
    """The share of `options` that `model` declares."""
    return model.model_construct(**{name: getattr(options, name) for name in model.model_fields})


def not_default(options: Options, names: Iterable[str]) -> list[str]:
    """Those of these options that the user has set to something other than their default."""
    fields = type(options).model_fields
    return [name for name in names if getattr(options, name) != fields[name].default]


def refuse_unless_default(options: Options, names: Iterable[str], why: str) -> None:
    """Raise if any of these options, which cannot apply, is set."""
    chosen = not_default(options, names)
    if given := [option(name) for name in chosen if (name, getattr(options, name)) not in _OFF]:
        them = "them" if len(given) > 1 else "it"
        raise InputError(f"{why}, so {' and '.join(given)} cannot apply. Leave {them} out.")
