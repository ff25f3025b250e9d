"""What the reader did with odd rows and cells, counted over all pieces and said once."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from fcix_dask.errors import Diagnostics, counted, some


@dataclass(frozen=True)
class Oddity:
    """A kind of odd row or cell. Its `text` has {} where the count of `noun` and the files go."""

    text: str
    noun: str = "row"
    warns: bool = True


def report_counts(
    tallies: Iterable[tuple[str, Mapping[Oddity, int]]], diagnostics: Diagnostics
) -> None:
    """Tell the user of each oddity once. Each tally comes with the name of its file."""
    counts: dict[Oddity, Counter[str]] = {}
    for file, tally in tallies:
        for oddity, count in tally.items():
            counts.setdefault(oddity, Counter())[file] += count
    for oddity, files in counts.items():
        where = f"{counted(files.total(), oddity.noun)} of {some(files, 3)}"
        (diagnostics.warn if oddity.warns else diagnostics.note)(
            oddity.text.replace("{}", where, 1)
        )
