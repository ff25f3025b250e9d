"""The manual's site, as `make docs` builds it."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from helpers import ROOT

from fcix_dask import __version__

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def make_docs(source, site):
    """Run the Makefile's command in `source`, with another folder for the site."""
    (flags,) = re.findall(r"sphinx-build (.*) build/site", (ROOT / "Makefile").read_text())
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    del variables["MPLBACKEND"]
    command = [sys.executable, "-m", "sphinx", *shlex.split(flags), site]
    return subprocess.run(command, cwd=source, env=variables, capture_output=True, text=True)


def promised(pattern):
    return set(re.findall(pattern, (ROOT / "tests/release/surface.txt").read_text(), re.MULTILINE))


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_site_has_the_notebooks_figures_and_the_whole_surface(tmp_path):
    site = tmp_path / "site"
    done = make_docs(ROOT, site)
    assert done.returncode == 0, done.stderr

    for notebook in NOTEBOOKS:
        page = (site / f"notebooks/{notebook.stem}.html").read_text()
        assert "_images/" in page and "text_html" in page
    api = "".join(each.read_text() for each in site.glob("docs/reference/api/*.html"))
    anchors = set(re.findall(r'id="(fcix_dask[\w.]+)"', api))
    assert promised(r"^(fcix_dask[\w.]+)$") - anchors == {
        f"fcix_dask.{name}" for name in ("__version__", "analysis", "plot")
    }
    assert promised(r"^([A-Z]\w+)\.") <= {each.rpartition(".")[2] for each in anchors}
    flags = (site / "docs/reference/flags.html").read_text()
    assert all(f">{flag}<" in flags for flag in promised(r"^fcix \w+ (--.*)"))


@pytest.mark.slow
def test_each_kind_of_broken_link_fails_the_build(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "docs/site", source / "docs/site")
    (source / "docs/site/toc.yml").write_text("root: docs/index")
    links = "[a](no-page.md) [b](#no-heading) ![c](no-picture.png) {func}`no_function`"
    (source / "docs/index.md").write_text(f"# Title\n\n{links}\n")
    done = make_docs(source, tmp_path / "site")
    assert done.returncode == 1
    assert all(name in done.stderr for name in re.findall(r"no[-_]\w+", links))


def test_the_readmes_links_lead_somewhere():
    """It is the one page that is not on the site."""
    text = (ROOT / "README.md").read_text()
    for target, heading in re.findall(r'(?:\]\(|src=")(?!http)([^)#"]+)#?([^)"]*)', text):
        assert (ROOT / target).is_file()
        if heading:
            titles = re.findall("^#+ (.*)", (ROOT / target).read_text().lower(), re.MULTILINE)
            assert heading in [re.sub("[?,]", "", title).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda path: path.name)
def test_a_notebook_is_kept_without_output_and_uses_python_alone(file):
    assert "subprocess" not in file.read_text()
    assert not any(cell.get("outputs") for cell in nbformat.read(file, 4).cells)


def test_the_version_is_the_same_everywhere():
    assert re.search("^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.M)[1] == __version__
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"fcix_dask-{__version__}-py3" in (ROOT / "docs/start/tutorial.md").read_text()
