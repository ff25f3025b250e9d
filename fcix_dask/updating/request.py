"""An update's `exclude` and `rename`, which apply to the folder as well as to its input."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

from fcix_dask.errors import Diagnostics, InputError
from fcix_dask.inputs.names import match_names
from fcix_dask.inputs.panel import Panel
from fcix_dask.messages import command, option
from fcix_dask.settings import FitOptions, UpdateOptions, validated


@dataclass(frozen=True)
class AssetEdits:
    """`names` renames stored assets. `unknown` are names that only the input can still supply."""

    settings: dict[str, object]
    renames: dict[str, str]
    names: dict[str, str]
    excluded: list[str]
    unknown: dict[str, tuple[str, str]]

    @classmethod
    def of(
        cls,
        stored: FitOptions,
        given: UpdateOptions,
        assets: list[str],
        folder: str,
        diagnostics: Diagnostics,
    ) -> Self:
        renames = {old: new for old, new in given.rename.items() if stored.rename.get(old) != new}
        olds = match_names(renames, assets, option("rename"), diagnostics)
        names = {olds[old]: new for old, new in renames.items() if old in olds}
        final = [names.get(asset, asset) for asset in assets]
        for twice in (name for name, count in Counter(final).items() if count > 1):
            raise InputError(
                f"{option('rename')} would join two assets that {folder} already stores, as "
                f"{twice}. Take back the update that added one with {command('undo', folder)} and "
                f"repeat it with {option('rename')}, or leave one out with {option('exclude')}."
            )
        wanted = [name for name in given.exclude if name not in stored.exclude]
        found = match_names(wanted, final, option("exclude"), diagnostics)
        already = [names.get(asset, asset) for asset in stored.exclude]
        excluded = [own for name in wanted if (own := found.get(name, name)) not in already]
        unknown = {old: ("rename", new) for old, new in renames.items() if old not in olds}
        unknown |= {name: ("exclude", name) for name in wanted if name not in found}
        chained = {old: renames.get(new, new) for old, new in stored.rename.items()} | renames
        settings: dict[str, object] = {}
        if given.point_in_time and not stored.point_in_time:
            settings["point_in_time"] = True
            validated(FitOptions, {"point_in_time": True, "missing": stored.missing})
        if renames:
            settings["rename"] = {old: new for old, new in chained.items() if old != new}
        if renames or excluded:
            settings["exclude"] = [*already, *excluded]
        return cls(settings, renames, names, excluded, unknown)

    def check(self, panel: Panel | None, folder: str) -> None:
        known = {*panel.assets, *panel.excluded} if panel else set()
        for name, (flag, wanted) in self.unknown.items():
            if not match_names([wanted], known, option(flag), Diagnostics()):
                raise InputError(
                    f"{option(flag)} names {name!r}, which is no asset of {folder} or of the new "
                    "input. Check its spelling."
                )
