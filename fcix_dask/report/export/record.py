"""The record of a replication package: the inputs, the settings, and how to repeat the run."""

import glob
import platform
import shlex
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fcix_dask.errors import some
from fcix_dask.folder.commands import Checksum, Command, chosen_options
from fcix_dask.folder.manifest import IN_MEMORY
from fcix_dask.folder.migrate import analysis_options
from fcix_dask.folder.other_series import GivenSeries
from fcix_dask.messages import option, printable, with_flags
from fcix_dask.paths import file_name
from fcix_dask.report.export.contents import ExportContents
from fcix_dask.report.export.method import method_paragraphs
from fcix_dask.report.versions import versions
from fcix_dask.settings import AnalysisOptions, validated
from fcix_dask.study.catalogue import CATALOGUE
from fcix_dask.study.run import is_optional

RECORD, MADE_BY = "record.json", "fcix export"
_RESULTS, _TABLES = "results", "tables"


@dataclass
class _Script:
    """Commands that run in one folder, the `inputs` that must lie there, and what they lack."""

    lines: list[str] = field(default_factory=list)
    inputs: list[Checksum] = field(default_factory=list)
    without_checksum: list[str] = field(default_factory=list)
    in_memory: list[str] = field(default_factory=list)
    is_recorded: bool = True
    # The names in use in that folder, each with its files' checksums. An output has None.
    _taken: dict[str, object] = field(default_factory=lambda: {_RESULTS: None, _TABLES: None})

    def write(self, name: str, words: Sequence[str], options: Mapping[str, Any]) -> None:
        """Add the line of one command, with its positional `words` and its options as flags."""
        paths = [shlex.quote(f"./{word}" if word.startswith("-") else word) for word in words]
        flags = [option(key, "off" if value is None else value) for key, value in options.items()]
        self.lines.append(with_flags(" ".join(["fcix", name, *paths, *flags])))

    def place(self, role: str, names: Sequence[str], checksums: Sequence[Checksum]) -> list[str]:
        """Where to put these inputs: under their `names`, or in a subfolder if others have them."""
        own = [each for each in checksums if each.role == role]
        beneath: dict[str, set[object]] = {}
        for each in (each for each in own if "://" not in each.file):
            beneath.setdefault(each.file.partition("/")[0], set()).add(each[1:])
        is_taken = any(self._taken.get(top, files) != files for top, files in beneath.items())
        # A pattern would also match the other inputs.
        is_apart = is_taken or any(map(glob.has_magic, names))
        subfolder = self._free_name(f"{role}-{len(self.lines) + 1}") if is_apart else ""
        self._taken |= {} if is_apart else beneath

        def placed(name: str) -> str:
            return f"{subfolder}/{name}" if subfolder and "://" not in name else name

        self.inputs += [each._replace(file=placed(each.file)) for each in own]
        self.without_checksum += [each.file for each in own if not each.sha256] if own else names
        return list(map(placed, names))

    def _free_name(self, name: str) -> str:
        while name in self._taken:
            name += "-2"
        self._taken[name] = None
        return name

    def make_folder(self, folder: str, commands: Sequence[Command]) -> None:
        """Add the commands that make a results folder."""
        for command in commands:
            options = {key: value for key, value in command.options.items() if key != "inputs"}
            inputs = self.place("prices", command.inputs, command.checksums)
            for role, name in command.files.items():
                (options[role],) = self.place(role, [name], command.checksums)
            for role in command.in_memory:
                inputs += ["PRICES"] if role == "prices" else []
                options |= {} if role == "prices" else {role: role.upper()}
            self.in_memory += command.in_memory
            self.is_recorded &= command.is_recorded
            if command.name == "index":
                self.write("index", inputs, {"output": folder} | options)
            else:
                self.write(command.name, [folder, *inputs], options)

    def place_series(self, role: str, given: GivenSeries) -> dict[str, str]:
        """The source of each series, by name. A compared results folder is made first."""
        files = {name: text for name, text in given.files.items() if name not in given.commands}
        if held := [name for name, text in files.items() if text == IN_MEMORY]:
            self.in_memory.append(role)
        files = {name: text for name, text in files.items() if name not in held}
        sources = dict(
            zip(files, self.place(role, [*files.values()], given.checksums), strict=True)
        )
        for name, commands in given.commands.items():
            folder, colon, column = file_name(given.files[name]).partition(":")
            self.make_folder(folder := self._free_name(folder), commands)
            sources[name] = f"{folder}{colon}{column}"
        return {name: sources.get(name, role.upper()) for name in given.files}

    def analyze(self, contents: ExportContents) -> None:
        """Add the one command that makes the stored study."""
        sections, settings = contents.results.sections, contents.results.analysis_settings
        options = chosen_options(validated(AnalysisOptions, analysis_options(settings)))
        for role, given in _other_series(contents).items():
            sources = self.place_series(role, given)
            options[role] = sources["vix"] if role == "vix" else sources
        if any(spec.name not in sections and not is_optional(spec) for spec in CATALOGUE):
            computed = (name for name, own in sections.items() if own.has_failed or not own.skipped)
            options["only"] = list(computed)
        self.write("analyze", [_RESULTS], options)

    @property
    def caveats(self) -> list[str]:
        sentences = {
            f"These inputs have no SHA-256: {some(dict.fromkeys(self.without_checksum), 20)}.": (
                self.without_checksum
            ),
            "These were tables in memory, which the commands name in capitals: "
            f"{some(dict.fromkeys(self.in_memory), 9)}.": self.in_memory,
            "An earlier release ran some of these commands, and did not record them. The first has "
            "the options that the folder had at the end.": not self.is_recorded,
        }
        return [sentence for sentence, holds in sentences.items() if holds]


def _other_series(contents: ExportContents) -> dict[str, GivenSeries]:
    """The study's other series. Format 1 has only their paths."""
    settings = contents.results.analysis_settings
    paths = {"vix": {"vix": settings.get("vix")}, "compare": settings.get("compare") or {}}
    names = {
        role: {name: file_name(path) for name, path in own.items() if path}
        for role, own in paths.items()
    }
    return contents.other_series or {
        role: GivenSeries(files=files) for role, files in names.items() if files
    }


def record_of(contents: ExportContents, format: str) -> dict[str, Any]:
    """The contents of record.json, but for the checksums of the export's own files."""
    results, manifest, script = contents.results, contents.manifest, _Script()
    script.make_folder(_RESULTS, contents.commands)
    if results.sections:
        script.analyze(contents)
    script.write("export", [_RESULTS], {"output": _TABLES, "format": format})

    of_index = manifest.provenance.options.model_dump(exclude={"inputs", "output", "overwrite"})
    of_study = dict(results.analysis_settings)
    for role, given in _other_series(contents).items():
        of_study[role] = given.files["vix"] if role == "vix" else given.files
    return {
        "made_by": MADE_BY,
        "method": "\n\n".join(method_paragraphs(contents)),
        "commands": script.lines,
        "inputs": [checksum._asdict() for checksum in dict.fromkeys(script.inputs)],
        "inputs_confirmed": not script.caveats,
        "caveats": script.caveats,
        "settings": {"index": of_index, "analysis": of_study},
        "seed": results.analysis_settings.get("seed"),
        "versions": {"python": platform.python_version(), **versions(manifest)},
    }


def readme_text(record: Mapping[str, Any], titles: Mapping[str, str]) -> str:
    """The record for a reader, with the title of each file by its path."""
    confirmed = "Each was taken as the results were made."
    parts = {
        "Method": record["method"].split("\n\n"),
        "To repeat the run": [
            "Put the inputs in one folder, under the names below, and run this there:",
            "\n".join(f"    {each}" for each in record["commands"]),
        ],
        "Inputs, with their SHA-256": [
            "\n".join(
                f"    {each['sha256']}  {each['file']}"
                for each in record["inputs"]
                if each["sha256"]
            ),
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
