"""What the reader did with odd rows and cells, counted over all pieces and said once."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from fcix_dask.errors import Diagnostics, counted, some


@dataclass(frozen=True)
class Remark:
    """`text` has {} where the count of `noun` and the files go."""

    text: str
    noun: str = "row"
    warns: bool = True


def report(tallies: Iterable[tuple[str, Mapping[Remark, int]]], diagnostics: Diagnostics) -> None:
    """Each tally comes with the name of its file."""
    counts: dict[Remark, Counter[str]] = {}
    for file, tally in tallies:
        for remark, count in tally.items():
            counts.setdefault(remark, Counter())[file] += count
    for remark, files in counts.items():
        where = f"{counted(files.total(), remark.noun)} of {some(files, 3)}"
        (diagnostics.warn if remark.warns else diagnostics.note)(
            remark.text.replace("{}", where, 1)
        )
