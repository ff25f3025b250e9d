"""The record of a replication package: the inputs, the settings, and how to repeat the run."""

import platform
import shlex
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from fcix_dask.messages import option, printable, with_flags
from fcix_dask.report.export.contents import ExportContents
from fcix_dask.report.export.method import method_paragraph
from fcix_dask.report.versions import versions
from fcix_dask.settings import AnalysisOptions, IndexOptions, Options

RECORD, MADE_BY = "record.json", "fcix export"
_RESULTS = "results"


@dataclass(frozen=True)
class Checksum:
    """One input file. `role` is 'prices', or the option that named it."""

    role: str
    file: str
    bytes: int
    sha256: str


class Inputs(NamedTuple):
    """A folder's inputs as they are now.

    `names` has the short name under which the record gives each stored location. They
    `are_confirmed` if all were read again and found to be what the results were made from. If not,
    the `caveats` say why.
    """

    checksums: list[Checksum]
    names: dict[str, str]
    are_confirmed: bool
    caveats: list[str]


def _renamed(value: Any, names: Mapping[str, str]) -> Any:
    """A setting, or a table of them, with each location under its short name."""
    if isinstance(value, dict):
        return {key: _renamed(each, names) for key, each in value.items()}
    return names.get(value, value) if isinstance(value, str) else value


def _flags(settings: Mapping[str, Any], model: type[Options]) -> list[str]:
    """The flags for those settings that are not the default."""
    fields = model.model_fields
    return [
        with_flags(option(name, "off" if value is None else value))
        for name, value in settings.items()
        if name in fields and name != "csv" and value != fields[name].default
    ]


def _paths(locations: Sequence[str], names: Mapping[str, str]) -> list[str]:
    short = [names.get(each, each) for each in locations]
    return [shlex.quote("./" * each.startswith("-") + each) for each in short]


def _commands(contents: ExportContents, names: Mapping[str, str], format: str) -> list[str]:
    """The commands that make the results and the export again, from the inputs' folder."""
    made, results = contents.manifest.provenance, contents.results
    later = {each for update in made.updates for each in update.inputs}
    first = [each for at, each in enumerate(made.inputs) if not at or each not in later]
    distinct = dict.fromkeys(tuple(each.inputs) for each in made.updates)
    updates = [own for own in distinct if not set(own) <= set(first)]
    settings = {name: getattr(made.options, name) for name in IndexOptions.model_fields}
    build = [*(_paths(first, names) or ["PRICES"]), "-o", _RESULTS]
    build += _flags(_renamed(settings, names), IndexOptions)
    whole = results.analysis_settings
    study = _flags(_renamed(dict(whole), names), AnalysisOptions)
    if results.sections and not updates:
        commands = [["run", *build, *study]]
    else:
        commands = [
            ["index", *build],
            *(["update", _RESULTS, *_paths(own, names)] for own in updates),
        ]
        commands += [["analyze", _RESULTS, *study]] if results.sections else []
    for name, section in results.sections.items():
        if (own := {**whole, **section.recipe.settings}) != whole:
            flags = _flags(_renamed(own, names), AnalysisOptions)
            commands.append(["analyze", _RESULTS, *flags, "--only", name])
    commands.append(["export", _RESULTS, "-o", "tables", "--format", format])
    return [" ".join(["fcix", *words]) for words in commands]


def record_of(contents: ExportContents, inputs: Inputs, format: str) -> dict[str, Any]:
    """The contents of record.json, but for the checksums of the export's own files."""
    results, manifest = contents.results, contents.manifest
    of_index = manifest.provenance.options.model_dump(exclude={"inputs", "output", "overwrite"})
    return {
        "made_by": MADE_BY,
        "method": method_paragraph(results, manifest),
        "commands": _commands(contents, inputs.names, format),
        "inputs": list(map(asdict, inputs.checksums)),
        "inputs_confirmed": inputs.are_confirmed,
        "caveats": inputs.caveats,
        "settings": _renamed(
            {"index": of_index, "analysis": dict(results.analysis_settings)}, inputs.names
        ),
        "seed": results.analysis_settings.get("seed"),
        "versions": {"python": platform.python_version(), **versions(manifest)},
    }


def readme_text(record: Mapping[str, Any], titles: Mapping[str, str]) -> str:
    """The record for a reader, with the title of each file by its path."""
    confirmed = "They were read again, and are those that the results were made from."
    parts = {
        "Method": [record["method"]],
        "To repeat the run": [
            "Put the inputs in one folder, and run this there:",
            "\n".join(f"    {each}" for each in record["commands"]),
        ],
        "Inputs, with their SHA-256": [
            "\n".join(f"    {each['sha256']}  {each['file']}" for each in record["inputs"]),
            " ".join([confirmed] if record["inputs_confirmed"] else record["caveats"]),
        ],
        "Files": [
            f"{RECORD} has all settings, the seed, the versions, and the SHA-256 of each file.",
            "\n".join(f"    {path}: {title}" for path, title in titles.items()),
        ],
    }
    blocks = ["Financial Chaos Index: tables, figures and their record"]
    for heading, own in parts.items():
        blocks += [f"{heading}\n{'-' * len(heading)}", *filter(None, own)]
    return printable("\n\n".join(map(_filled, blocks))) + "\n"


def _filled(block: str) -> str:
    """A paragraph in lines of a usual length. Headings and indented lines stay as they are."""
    return (
        block
        if "\n" in block or block.startswith(" ")
        else textwrap.fill(block, 100, break_on_hyphens=False)
    )
