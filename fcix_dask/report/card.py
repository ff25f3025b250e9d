"""A results folder as Jupyter shows it: the summary and the chart."""

import base64
from html import escape

from fcix_dask.errors import InputError
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import Manifest
from fcix_dask.folder.snapshot import read_folder
from fcix_dask.messages import Message, printable
from fcix_dask.report.figures import INDEX_PICTURE, LEVEL_PICTURE
from fcix_dask.report.summary import index_summary, listed


def card(folder: Folder) -> str:
    try:
        index = read_folder(folder, lambda snapshot: snapshot.index)
    except InputError as error:
        return f"<p>{escape(str(error))}</p>"
    rows = [*index_summary(index, folder.name), *listed("Warnings", Manifest.of(index).warnings)]
    left = 'style="text-align: left"'
    table = "".join(
        f"<tr><th {left}>{label}</th><td {left}>{escape(printable(Message(text)))}</td></tr>"
        for label, text in rows
    )
    picture = LEVEL_PICTURE if index["level"].notnull().any() else INDEX_PICTURE
    chart = base64.b64encode(picture.render(index, "svg")["svg"]).decode()
    return (
        f'<table>{table}</table><img alt="{escape(picture.caption)}" '
        f'style="max-width: 100%" src="data:image/svg+xml;base64,{chart}">'
    )
