"""The page is meant to be sent on, so files go by their names alone."""

import re
from collections.abc import Iterable

from fcix_dask.messages import with_flags

_NAME = r"[^\s/'\"]+"
# A URL, a path from the root, or a relative one that ends in a file. EUR/USD is none of them.
_FOLDERS = re.compile(
    rf"(?<![^\s'\"(=])(?:(?:\w+://|~?/|\.\.?/)(?:{_NAME}/)*(?={_NAME})"
    rf"|(?:{_NAME}/)+(?={_NAME}\.[a-z]{{2,}}))"
)


def file_name(location: str) -> str:
    return location.rstrip("/").rpartition("/")[2]


def without_folders(text: str, known: Iterable[str] = ()) -> str:
    """The text with each path cut to its last name. Paths with spaces must be among `known`."""
    text, tails = with_flags(text), set()
    for location in known:
        parts = location.rstrip("/").split("/")[:-1]
        tails |= {"/".join(parts[first:]) + "/" for first in range(len(parts))}
    for tail in sorted(tails - {"/"}, key=len, reverse=True):
        text = re.sub(rf"(?<![^\s'\"(=])(?:\.\.?/)*{re.escape(tail)}", "", text)
    return _FOLDERS.sub("", text)
