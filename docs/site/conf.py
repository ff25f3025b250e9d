"""Sphinx's settings, for `make docs`.

The source folder is the top of the repository, so that a link between a page, a notebook and a job
file is the same in plain Markdown as on the site.
"""

import inspect

from docutils import nodes
from pygments.lexers.special import TextLexer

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

nb_execution_mode = "force"  # A cache would miss a change in the package.
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_merge_streams = True
nb_output_stderr = "remove"  # The warnings on 20 stocks, which each notebook states in words.

default_role = "code"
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


def list_members(app, kind, name, module, options, lines):
    """Open a module's page with a table of its functions and classes."""
    if kind == "module":
        tests = (inspect.isfunction, inspect.isclass)
        names = [each for test in tests for each in module.__all__ if test(getattr(module, each))]
        lines += ["", ".. autosummary::", "   :signatures: none", ""]
        lines += [f"   {each}" for each in names]


def drop_empty_outputs(app, page, name):
    """A call in a notebook clears its progress when it ends, which would leave an empty box."""
    for block in list(page.findall(nodes.literal_block)):
        if not block.astext().strip():
            block.parent.remove(block)


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-process-docstring", list_members, priority=900)  # After numpydoc.
    app.connect("doctree-resolved", drop_empty_outputs)
