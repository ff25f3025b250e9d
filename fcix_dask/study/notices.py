"""What a call of the study tells the user: what it keeps, what it loses, and what failed."""

from collections.abc import Iterable, Mapping

from fcix_dask.errors import Diagnostics, InputError, counted, log, some
from fcix_dask.folder.sections import Section
from fcix_dask.messages import option, template_of
from fcix_dask.study.catalogue import CATALOGUE
from fcix_dask.study.context import PARTNER, Study
from fcix_dask.study.plan import Plan
from fcix_dask.study.spec import Need


def tell_of_plan(plan: Plan, study: Study, folder: str, drops_earlier: bool) -> None:
    """Say what is kept. `drops_earlier` says that the stored sections are of no more use."""
    only = study.options.only
    count = sum(not section.skipped for section in plan.current.values())
    if not plan.compute:
        log.info(f"{folder} already holds these analyses.")
    elif count:
        log.info(f"Kept {counted(count, 'section')} whose inputs and options have not changed.")
    if only and (titles := [spec.title for spec in plan.compute if spec.name not in only]):
        log.info(f"These are out of date too, and are computed again: {some(titles)}.")
    if only and drops_earlier:
        log.info(
            "The other stored analyses are damaged or of an earlier index, so this drops them. For "
            f"all of them, leave out {option('only')}."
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


def check_vix_can_be_paired(study: Study, stored: Mapping[str, Section]) -> None:
    """Refuse a VIX that cannot be paired with the index, if it would wipe out sound sections."""
    paired = (stored.get(spec.name) for spec in CATALOGUE if Need.VIX in spec.needs)
    if study.vix is not None and any(each and not each.skipped for each in paired):
        try:
            _ = study.pairing  # The sections then reuse it.
        except InputError as error:
            raise InputError(
                f"{template_of(error)} Check the series of {option('vix')}. Nothing was changed."
            ) from None


def warn_of_failures(sections: Iterable[Section], diagnostics: Diagnostics) -> None:
    titles = dict[str, list[str]]()
    for section in (each for each in sections if each.has_failed):
        titles.setdefault(section.skipped, []).append(section.title)
    for reason, own in titles.items():
        diagnostics.warn(f"Could not compute: {', '.join(own)}. {reason}")
