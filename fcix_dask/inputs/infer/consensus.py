"""Settle what no single piece can: the order of dates, the decimal mark, daily or intraday."""

from collections.abc import Sequence

from fcix_dask.errors import Diagnostics, InputError, some
from fcix_dask.inputs.reader.piece_values import ParsedPiece
from fcix_dask.messages import option

Answers = dict[str, str]
_OPTIONS = {"dates": "date_format", "decimal": "decimal"}


def settle(
    files: Sequence[str], readings: Sequence[ParsedPiece], intraday: bool, diagnostics: Diagnostics
) -> tuple[list[Answers], set[int]]:
    """The answers for each piece, and the pieces that used another and must be read again."""
    by_file: dict[str, Answers] = {file: {} for file in files}
    for question in _OPTIONS:
        for file, answer in _answers(question, files, readings, diagnostics).items():
            by_file[file][question] = answer
    if intraday or any(reading.fits.get("clock") == ["intraday"] for reading in readings):
        for answers in by_file.values():
            answers["clock"] = "intraday"
    dissent = {
        number
        for number, (file, reading) in enumerate(zip(files, readings, strict=True))
        for question, fitting in reading.fits.items()
        if by_file[file].get(question, fitting[0]) != fitting[0]
    }
    return [by_file[file] for file in files], dissent


def _answers(
    question: str, files: Sequence[str], readings: Sequence[ParsedPiece], diagnostics: Diagnostics
) -> dict[str, str]:
    fitting: dict[str, list[str]] = {}
    ambiguous_cells: dict[str, str] = {}
    for file, reading in zip(files, readings, strict=True):
        if own := reading.fits.get(question):
            earlier = fitting.get(file, own)
            # Where pieces disagree, the second reading fails at the cell that is to blame.
            fitting[file] = [each for each in earlier if each in own] or earlier[:1]
            ambiguous_cells.setdefault(file, reading.ambiguous_cells[question])
    evident = {options[0] for options in fitting.values() if len(options) == 1}
    doubtful = [file for file, options in fitting.items() if len(options) > 1]
    for file in doubtful:
        if len(evident) != 1 or not evident <= set(fitting[file]):
            flags = " or ".join(option(_OPTIONS[question], each) for each in fitting[file])
            raise InputError(
                f"{file}: {ambiguous_cells[file]!r} can be read in more than one way, and so "
                f"can every cell like it. Pass {flags}."
            )
        fitting[file] = list(evident)
    if doubtful:
        diagnostics.note(
            f"Read {some(doubtful)} with {option(_OPTIONS[question], next(iter(evident)))}, "
            "as the other files show it to be."
        )
    return {file: options[0] for file, options in fitting.items()}
