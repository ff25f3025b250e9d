"""Sphinx's settings, for `make docs`.

The source folder is the top of the repository, so that a link between a page, a notebook and a job
file is the same in plain Markdown as on the site.
"""

from fcix_dask import __version__

project, release = "fcix-dask", __version__
copyright = "The fcix-dask developers"

extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_click",
    "sphinx_copybutton",
    "sphinx_external_toc",
]
include_patterns = ["docs/**", "notebooks/*", "CHANGELOG.md", "CONTRIBUTING.md"]
exclude_patterns = [".*", "build", "**/.ipynb_checkpoints"]
external_toc_path = "docs/site/toc.yml"
nitpicky = True

myst_heading_anchors = 3
smartquotes = False  # It would turn the two hyphens of a flag into a dash.

nb_execution_mode = "cache"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_merge_streams = True

default_role = "autolink"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"fcix-dask {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_extra_path = ["root"]
html_copy_source = False
