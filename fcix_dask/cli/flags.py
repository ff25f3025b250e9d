"""Flags, made from the declarations in `settings`."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from typing import Any, Literal, get_args, get_origin

import click
from click.core import ParameterSource
from pydantic.fields import FieldInfo

from fcix_dask.job import TABLE_OPTIONS
from fcix_dask.messages import for_command
from fcix_dask.settings import (
    AnalysisOptions,
    ClusterOptions,
    Options,
    OptionsT,
    ReadOptions,
    validated,
)

_QUEUES = "Batch queues"


def _types(annotation: Any) -> Iterator[Any]:
    yield annotation
    for inner in get_args(annotation):
        yield from _types(inner)


class Flag(click.Option):
    """`section` is its heading in --help. Flags for queues stay out of most commands' help."""

    def __init__(self, *arguments: Any, section: str, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.section = section


class Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Refuse a table's flag that is given twice. Click would drop all but the last table."""
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for flag, count in Counter(given).items():
            if count > 1 and flag.name in TABLE_OPTIONS:
                remedy = "Join them in one file, or give their folder or a glob."
                if flag.name == "vix":
                    remedy = "Give the others to --compare."
                ctx.fail(f"{flag.opts[-1]} is given {count} times, but takes one table. {remedy}")
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "Options"), []).append(record)
        if self.name != "run" and sections.pop(_QUEUES, []):
            sections["Cluster"].append(("", "For the flags of queues, see: fcix run --help"))
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def _section(name: str, model: type[Options]) -> str:
    if model is ClusterOptions:
        names = list(model.model_fields)
        return _QUEUES if names.index(name) >= names.index("queue") else "Cluster"
    if name in ReadOptions.model_fields:
        return "Reading files (rarely needed)"
    return "Analysis" if model is AnalysisOptions else "Options"


def _flag(name: str, field: FieldInfo, section: str) -> Callable[[Any], Any]:
    flag, text = "--" + name.replace("_", "-"), for_command(field.description)
    repeats = get_origin(field.annotation) in (list, dict)
    text += " Repeat it for several." if repeats else ""
    if field.annotation is bool:
        # A folder remembers --logs, so it needs a way back.
        spelling = f"{flag}/--no-{flag[2:]}" if field.default or name == "logs" else flag
        return click.option(
            spelling,
            name,
            is_flag=True,
            default=field.default,
            help=text,
            cls=Flag,
            section=section,
        )
    choices = next((get_args(t) for t in _types(field.annotation) if get_origin(t) is Literal), ())
    extra: Any = field.json_schema_extra
    if not field.is_required() and field.default not in (None, [], {}, 0):
        default = f"{field.default:g}" if isinstance(field.default, float) else field.default
        text = f"{text} Default: {default}."
    return click.option(
        *(["-o"] if name == "output" else []),
        flag,
        name,
        metavar=extra["metavar"] or "|".join(choices),
        multiple=repeats,
        required=field.is_required(),
        help=text,
        cls=Flag,
        section=section,
    )


def flags_of(
    *models: type[Options], heading: str | None = None, without: Collection[str] = ()
) -> Callable[[Any], Any]:
    """A decorator that adds the models' flags, under their usual headings or under one.

    Values reach the models as text, so flags and job files get the same checks and messages.
    """

    def decorate(command: Any) -> Any:
        fields = [(name, model) for model in models for name in model.model_fields]
        for name, model in sorted(fields, key=lambda each: each[0] != "output")[::-1]:
            if name not in ("inputs", *without) and not name.startswith("driver_"):
                section = heading or _section(name, model)
                command = _flag(name, model.model_fields[name], section)(command)
        return command

    return decorate


def typed_flags(model: type[Options]) -> dict[str, Any]:
    """What the user typed for this model, without defaults."""
    context = click.get_current_context()
    return {
        name: value
        for name, value in context.params.items()
        if name in model.model_fields
        and value != ()
        and context.get_parameter_source(name) is ParameterSource.COMMANDLINE
    }


def from_flags(model: type[OptionsT], **fixed: Any) -> OptionsT:
    return validated(model, fixed | typed_flags(model))
