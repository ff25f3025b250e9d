"""What a folder has published at one moment, for a reader that takes no lock.

Once a journal is written, the new results are whole, though they may still lie among the staged
work. A view finds them there. A writer may move them meanwhile, so a reader checks `is_current`
after reading, and begins again if it is not.
"""

from collections.abc import Sequence
from typing import Any

from fcix_dask.store.files import exists, file_info, is_file, read_if_present
from fcix_dask.store.publish import Journal
from fcix_dask.store.reading import Store


class View:
    """The stores and files of the folder at `url`. Each publication changes a `watched` store."""

    def __init__(self, url: str, watched: Sequence[str]) -> None:
        self._url, self._watched = url, watched
        # In this order, and in the other in `is_current`, so that no publication can slip between.
        self._versions = self._read_versions()
        self._journal = Journal.read(url)
        self._steps = {step.name: step for step in self._journal.steps} if self._journal else {}
        self._stores: dict[str, Store] = {}

    def _read_versions(self) -> list[dict[str, Any] | None]:
        return [file_info(f"{self._url}/{name}/.zmetadata") for name in self._watched]

    def is_current(self) -> bool:
        """Whether nothing has been published, or moved on, since the view was taken."""
        return Journal.read(self._url) == self._journal and self._read_versions() == self._versions

    def _places(self, name: str) -> list[str]:
        """Where a store or file may lie, in the order in which to look."""
        final, step = f"{self._url}/{name}", self._steps.get(name)
        if self._journal is None or step is None:
            return [final]
        staged = f"{self._journal.staged}/{name}"
        if step.action == "replace":
            return [staged if self._journal.is_waiting(step) else final]
        return [] if step.action == "remove" else [staged, final]

    def has(self, name: str) -> bool:
        return any(map(exists, self._places(name)))

    def place(self, name: str) -> str | None:
        """The URL at which a file lies; or None if there is no such file."""
        return next(filter(is_file, self._places(name)), None)

    def store(self, name: str) -> Store:
        """A store, which need not exist. It is kept, so that its metadata are read once."""
        if name not in self._stores:
            self._stores[name] = Store(*self._places(name) or [f"{self._url}/{name}"])
        return self._stores[name]

    def read(self, name: str, stop: int | None = None) -> bytes | None:
        """A file's bytes, up to `stop`; or None if there is no such file."""
        found = (read_if_present(place, stop) for place in self._places(name))
        return next((data for data in found if data is not None), None)
