"""Filling the templates. They escape all text, so nothing that a user wrote can run."""

from collections.abc import Iterable
from functools import partial

from fcix_dask._version import __version__
from fcix_dask.messages import printable
from fcix_dask.paths import without_folders


def _shown(value: object) -> object:
    """A value that is safe to show. Escaping alone leaves the characters that reorder text."""
    is_text = isinstance(value, str) and not hasattr(value, "__html__")
    return printable(str(value)) if is_text else value


def render(template: str, locations: Iterable[str], **values: object) -> str:
    """The filled template. Its filter `without_folders` cuts `locations` to their last names."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("fcix_dask.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_shown,
    )
    environment.filters["without_folders"] = partial(without_folders, known=list(locations))
    return environment.get_template(template).render(version=__version__, **values)
