"""Whether the analysis and the report still describe the index, and making them say so."""

import json
import re

from fcix_dask.errors import InputError
from fcix_dask.store.datasets import attributes
from fcix_dask.store.files import exists, read_bytes, write_whole
from fcix_dask.store.schema import ANALYSIS, INDEX, REPORT

_MADE_FROM = re.compile(rb'<meta name="fcix-sources" content="(\w*) (\w*)">')
_BANNERS = {False: b'<p id="stale" hidden>', True: b'<p id="stale">'}


def _attributes(url: str) -> dict[str, object]:
    try:
        return attributes(url) or {}
    except InputError:
        return {}


def staleness(folder: str) -> dict[str, bool]:
    """For the analysis and the report, where they exist. Each records what it was made from."""
    index, analysis = (_attributes(f"{folder}/{name}") for name in (INDEX, ANALYSIS))
    found = {}
    if analysis:
        found[ANALYSIS] = analysis["index_fingerprint"] != index.get("fingerprint")
    report = f"{folder}/{REPORT}"
    if exists(report) and (sources := _MADE_FROM.search(read_bytes(report, 0, 1000))):
        current = analysis["fingerprint"] if found.get(ANALYSIS) is False else ""
        found[REPORT] = [each.decode() for each in sources.groups()] != [
            index.get("fingerprint"),
            current,
        ]
    return found


def refresh_marks(folder: str) -> None:
    """Put the verdict into the files themselves, for those who open them without us."""
    for name, is_stale in staleness(folder).items():
        url = f"{folder}/{name}"
        if name == REPORT:
            page = read_bytes(url)
            if _BANNERS[not is_stale] in page:
                write_whole(url, page.replace(_BANNERS[not is_stale], _BANNERS[is_stale], 1))
            continue
        whole = json.loads(read_bytes(f"{url}/.zmetadata"))
        attrs = whole["metadata"][".zattrs"]
        if attrs.get("stale", False) != is_stale:
            attrs["stale"] = is_stale
            write_whole(f"{url}/.zattrs", json.dumps(attrs).encode())
            write_whole(f"{url}/.zmetadata", json.dumps(whole).encode())
