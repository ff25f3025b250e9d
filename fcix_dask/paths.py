"""Results are meant to be shared, so the text in them gives files by their names alone.

A folder may have been made on Windows and be reported elsewhere, so both kinds of slash count.
"""

import re
from collections.abc import Iterable

from fcix_dask.messages import with_flags

# Python doubles a backslash when it quotes a path.
_SLASH = r"(?:/|\\{1,2})"
_START = r"(?<![^\s'\"(=])"
_NAME = r"[^\s/\\'\"]+"
# A drive or a share, after which a folder such as "Ann Lee" is plainly part of the path.
_WINDOWS_ROOT = rf"(?:(?:\\{{2,4}}\?{_SLASH})?[A-Za-z]:{_SLASH}|\\{{2,4}}|//)"
_WINDOWS_FOLDER = rf"(?:{_NAME}|[\w&'-]+(?: [\w&'-]+){{1,4}}){_SLASH}"
# A URL, a path from a root, or a relative one that ends in a file. EUR/USD is none of them.
_FOLDERS = re.compile(
    rf"{_START}(?:{_WINDOWS_ROOT}(?:{_WINDOWS_FOLDER})*(?={_NAME})"
    rf"|(?:\w+://|/|(?:~|\.\.?){_SLASH})(?:{_NAME}{_SLASH})*(?={_NAME})"
    rf"|(?!\()(?:{_NAME}{_SLASH})+(?={_NAME}\.[a-z]{{2,}}))"
)


def _parts(location: str) -> list[str]:
    return re.split(r"[/\\]", location.rstrip("/\\"))


def file_name(location: str) -> str:
    return _parts(location)[-1]


def without_folders(text: str, known: Iterable[str] = ()) -> str:
    """The text with each path cut to its last name. Paths with spaces must be among `known`."""
    return _FOLDERS.sub("", without_folders_of(with_flags(text), known))


def without_folders_of(text: str, known: Iterable[str]) -> str:
    """The text with the `known` locations cut to their last names."""
    tails = set()
    for location in known:
        folders = _parts(location)[:-1]
        tails |= {tuple(folders[first:]) for first in range(len(folders)) if any(folders[first:])}
    for tail in sorted(tails, key=len, reverse=True):
        if tail[-1] not in text:
            continue
        pattern = "".join(re.escape(each) + _SLASH for each in tail)
        text = re.sub(rf"{_START}(?:\.\.?{_SLASH})*{pattern}", "", text)
    return text
