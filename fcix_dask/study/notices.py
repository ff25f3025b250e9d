"""What a call of the study tells the user: what it keeps, what it loses, and what failed."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from fcix_dask.errors import Diagnostics, InputError, counted, log, some, warn_caller
from fcix_dask.folder.manifest import AnalysisManifest
from fcix_dask.folder.sections import Section
from fcix_dask.messages import option, template_of
from fcix_dask.study.catalogue import CATALOGUE
from fcix_dask.study.context import PARTNER, Study
from fcix_dask.study.plan import Plan
from fcix_dask.study.spec import Need


def warn_of_losses(
    earlier: AnalysisManifest, stored: Mapping[str, Section], plan: Plan, study: Study
) -> None:
    """Tell of all that the folder holds, and that the call neither keeps nor computes again."""
    if study.options.only and not stored:
        warn_caller(
            "The other stored analyses are damaged or of an earlier index, so this drops them. For "
            f"all of them, leave out {option('only')}."
        )
    settings = plan.settings
    lost = {
        "vix": [name for name in [earlier.settings.get("vix")] if name and not settings["vix"]],
        "compare": [
            name for name in earlier.settings.get("compare", {}) if name not in settings["compare"]
        ],
    }
    for name in (name for name in lost if lost[name]):
        warn_caller(
            f"This drops the stored analyses against {some(lost[name])}. For those, pass "
            f"{option(name)}{' for each series' * (name == 'compare')}."
        )
    had_vix = {
        name for name, each in stored.items() if "vix" in each.recipe.settings and not each.skipped
    }
    narrowed = [spec.title for spec in plan.compute if spec.name in had_vix and study.vix is None]
    if narrowed and not lost["vix"]:
        warn_caller(
            f"These are computed again, and lose their parts on the {PARTNER}: {some(narrowed)}. "
            f"For those, pass {option('vix')}."
        )


def tell_of_kept(plan: Plan, folder: str) -> None:
    count = sum(not section.skipped for section in plan.current.values())
    if not plan.compute:
        log.info(f"{folder} already holds these analyses.")
    elif count:
        log.info(f"Kept {counted(count, 'section')} whose inputs and options have not changed.")
    if titles := [section.title for section in plan.left.values() if not section.skipped]:
        log.info(
            f"Kept with the series and options of an earlier call: {some(titles, len(CATALOGUE))}."
        )


def tell_of_logs(study: Study, diagnostics: Diagnostics) -> None:
    if not study.options.logs:
        return
    if left_out := len(study.fcix) - len(study.analysed_fcix):
        diagnostics.warn(
            f"The index is not positive on {counted(left_out, 'date')}, which the analyses of its "
            "logarithm leave out."
        )
    if study.has_pair and not study.pairing.is_in_logs:
        diagnostics.warn(
            f"{PARTNER} is not always positive, so it is analysed as it is, not in logs."
        )


def without_useless_vix(study: Study, stored: Mapping[str, Section]) -> Study:
    """The study without a VIX that cannot be paired, if that would wipe out sound sections."""
    paired = (stored.get(spec.name) for spec in CATALOGUE if Need.VIX in spec.needs)
    if study.vix is not None and any(each and not each.skipped for each in paired):
        try:
            _ = study.pairing  # The sections then reuse it.
        except InputError as error:
            warn_caller(
                f"{template_of(error)} So this ignores {option('vix')}, and keeps the analyses "
                "against the earlier series."
            )
            return replace(study, vix=None)
    return study


def warn_of_failures(sections: Iterable[Section], diagnostics: Diagnostics) -> None:
    titles = dict[str, list[str]]()
    for section in (each for each in sections if each.has_failed):
        titles.setdefault(section.skipped, []).append(section.title)
    for reason, own in titles.items():
        diagnostics.warn(f"Could not compute: {', '.join(own)}. {reason}")
