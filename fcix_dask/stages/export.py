"""The command export: stored results in, a workbook or a replication package out."""

from dataclasses import replace

from fcix_dask.errors import InputError, log, warn_caller, without_secrets
from fcix_dask.folder.location import ON_A_COPY, Folder
from fcix_dask.folder.migrate import outdated
from fcix_dask.folder.snapshot import Snapshot, read_folder
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.readings.history import History, all_readings, read_history
from fcix_dask.readings.known_values import POINT_IN_TIME
from fcix_dask.report.export import workbook
from fcix_dask.report.export.contents import ExportContents
from fcix_dask.report.export.package import IF_IN_THE_WAY, write_package
from fcix_dask.store.file_systems import is_web
from fcix_dask.store.files import is_file, is_folder
from fcix_dask.store.user_files import check_replaceable, write_user_file

_WORKBOOK, _FORMATS = "xlsx", ("csv", "latex")
# A name that ends in one of these is meant for one file, and no folder.
_FILE_ENDINGS = (".xls", ".xlsm", ".ods", ".csv", ".tex", ".zip", ".pdf", ".html", ".json")


def _format_of(output: str, given: str | None) -> str:
    name, ending = without_secrets(output), output.lower()
    if given not in (None, *_FORMATS):
        raise InputError(
            f"{option('format')} is {given!r}, but must be csv or latex. For a workbook, leave it "
            "out and give a name that ends in .xlsx."
        )
    if ".zarr/" in f"{ending}/":
        raise InputError(
            f"{name} is a Zarr store or lies in one, which must hold nothing else. Give the export "
            "a name outside it."
        )
    if not ending.endswith(".xlsx"):
        if (
            not output
            or is_file(output)
            or (ending.endswith(_FILE_ENDINGS) and not is_folder(output))
        ):
            raise InputError(
                f"{name!r} is no name for an export. Give a workbook that ends in .xlsx, or a "
                "folder for CSV or LaTeX files."
            )
        return given or "csv"
    if given:
        raise InputError(
            f"{name} is a workbook, so {option('format')} cannot apply. Leave it out, or give a "
            "folder."
        )
    if is_folder(output):
        raise InputError(f"{name} is a folder. Give the workbook another name.")
    return _WORKBOOK


def _read(
    snapshot: Snapshot, for_workbook: bool, executor: Executor
) -> tuple[ExportContents, History | None]:
    """The contents, and what the readings are made from if the folder can have any."""
    contents = ExportContents.read(snapshot)
    if for_workbook:
        workbook.check_fits(contents)
    index = contents.results.index
    has_readings = POINT_IN_TIME in index and index[POINT_IN_TIME].notnull().any()
    return contents, read_history(snapshot, executor) if has_readings else None


def _left_out(contents: ExportContents) -> list[str]:
    """A sentence on each part that the folder cannot give."""
    lacks = {
        "The readings are left out, as they need a month of the point-in-time series, which "
        f"{option('point_in_time', True)} adds.": "readings" not in contents.records,
        f"The study's tables are left out. {contents.results.no_analysis}": (
            contents.results.no_analysis
        ),
    }
    return [sentence for sentence, holds in lacks.items() if holds]


def _cautions(contents: ExportContents, folder: Folder) -> list[str]:
    """A sentence on each reason to doubt the tables."""
    said = []
    if not contents.manifest.fit.converged:
        said.append("The fit did NOT converge, so do not trust these tables.")
    if advice := outdated(contents.results.sections):
        said.append(f"{advice} Do that {ON_A_COPY}." if is_web(folder.url) else advice)
    return said


def run_export(
    folder: Folder, output: str, format: str | None, overwrite: bool, executor: Executor
) -> str:
    """Write the export, and give its name."""
    format, output = _format_of(output, format), output.rstrip("/") or output
    is_workbook = format == _WORKBOOK

    def may_replace(earlier: bytes) -> bool:
        return overwrite or workbook.is_untouched(earlier)

    if is_workbook:
        check_replaceable(output, may_replace, IF_IN_THE_WAY)
    contents, history = read_folder(folder, lambda own: _read(own, is_workbook, executor))
    if history:
        readings = all_readings(history).rename_axis("date")
        contents = replace(contents, records={"readings": readings} | contents.records)
    left_out, cautions = _left_out(contents), _cautions(contents, folder)
    for sentence in left_out:
        log.info(sentence)
    for caution in cautions:
        warn_caller(caution)
    if is_workbook:
        data = workbook.workbook_bytes(contents, [*cautions, *left_out])
        write_user_file(output, data, may_replace, IF_IN_THE_WAY)
    else:
        write_package(output, contents, format, overwrite)
    return without_secrets(output)
