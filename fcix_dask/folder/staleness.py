"""Whether the analysis and the report still describe the index, and making them say so."""

import json
import re

from fcix_dask.folder.manifest import AnalysisManifest, fingerprint_of, is_readable
from fcix_dask.store.files import read_bytes, remove_partials, write_whole
from fcix_dask.store.schema import ANALYSIS, INDEX, REPORT
from fcix_dask.store.view import View

_MADE_FROM = re.compile(rb'<meta name="fcix-sources" content="(\w*) (\w*)">')
_BANNERS = {False: b'<p id="stale" hidden>', True: b'<p id="stale">'}


def staleness(view: View) -> dict[str, bool]:
    """Whether each of the analysis and the report is stale, for those that exist."""
    index, analysis = view.store(INDEX), view.store(ANALYSIS)
    current_index = fingerprint_of(index) if is_readable(index, "index") else None
    found, current_analysis = {}, ""
    if is_readable(analysis, "analysis"):
        analysed = AnalysisManifest.of(analysis)
        found[ANALYSIS] = analysed.index_fingerprint != current_index
        current_analysis = "" if found[ANALYSIS] else analysed.fingerprint
    if sources := _MADE_FROM.search(view.read(REPORT, 1000) or b""):
        made_from = [each.decode() for each in sources.groups()]
        found[REPORT] = made_from != [current_index, current_analysis]
    return found


def refresh_marks(folder: str, view: View) -> None:
    """Mark the stale files themselves, for those who open them without us."""
    for name, is_stale in staleness(view).items():
        mark = _mark_report if name == REPORT else _mark_analysis
        mark(f"{folder}/{name}", is_stale)


def _mark_report(url: str, is_stale: bool) -> None:
    remove_partials(url)
    page = read_bytes(url)
    if _BANNERS[not is_stale] in page:
        write_whole(url, page.replace(_BANNERS[not is_stale], _BANNERS[is_stale], 1), durable=True)


def _mark_analysis(url: str, is_stale: bool) -> None:
    for name in (".zattrs", ".zmetadata"):
        remove_partials(f"{url}/{name}")
    whole = json.loads(read_bytes(f"{url}/.zmetadata"))
    attrs = whole["metadata"][".zattrs"]
    if attrs.get("stale", False) != is_stale:
        attrs["stale"] = is_stale
        write_whole(f"{url}/.zattrs", json.dumps(attrs).encode(), durable=True)
        write_whole(f"{url}/.zmetadata", json.dumps(whole).encode(), durable=True)
