import json
import pickle
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from helpers import has_token, market

from fcix_dask import InputError, build_index
from fcix_dask.folder.sections import Section, SectionTable, as_tree
from fcix_dask.messages import command, for_command, one_line, option, printable
from fcix_dask.study import fcvar


def test_python_names_the_keyword_and_the_command_the_flag():
    error = InputError(f"Pass {option('max_move', 3)} or {option('exclude', ['A B', 'C'])}.")
    for each in (error, pickle.loads(pickle.dumps(error))):
        assert str(each) == "Pass max_move=3 or exclude=['A B', 'C']."
        assert for_command(each) == "Pass --max-move 3 or --exclude 'A B' --exclude C."


def test_a_users_text_that_looks_like_a_flag_or_a_token_is_left_alone():
    text = "--lag \ufdd0[1]\ufdd1"
    assert str(InputError(text)) == for_command(InputError(text)) == text


def test_no_text_is_shown_or_stored_with_a_token():
    said, spelled = (
        f"Run {command('analyze', 'out')} {option('draws', 4)}",
        "Run fcix analyze out --draws 4",
    )
    assert one_line(said) == printable(said) == spelled
    table = SectionTable(said, pd.DataFrame({"note": [said]}, pd.Index([said], name="row")))
    section = Section([said], xr.Dataset(attrs={"note": said}), {"table": table}, said, said, said)
    tree = as_tree({"section": section}, xr.Dataset(attrs={"warnings": [said]}))
    stored = json.dumps([node.to_dataset().to_dict() for node in tree.subtree])
    assert not has_token(stored) and stored.count(spelled) == 9


@pytest.mark.slow
def test_a_report_without_analyses_and_a_study_with_too_few_draws(here, fcix, monkeypatch):
    monkeypatch.setattr("fcix_dask.study.plan.CATALOGUE", [fcvar.SECTION])
    build_index(market(130), "out")
    market(130, 1, seed=1).to_csv("vix.csv")
    assert "Run fcix analyze out" in fcix("report", "out").err
    assert "Run fcix analyze out" in Path("out/report.html").read_text()
    flags = ["--vix", "vix.csv", "--draws", 4, "--max-lags", 0]
    assert "set --draws to" in " ".join(fcix("analyze", "out", *flags).out.split())
    fcix("report", "out")
    for file in ("report.html", "analysis.zarr/.zmetadata"):
        text = Path("out", file).read_text()
        assert "set --draws to" in text and not has_token(text)
