"""Tables that go into a manuscript as they are."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import market, study_of, typeset

from fcix_dask import build_index
from fcix_dask.folder.sections import SectionTable, tables_of
from fcix_dask.report.export.latex import table_source
from fcix_dask.study import averages, comparisons, fcvar
from fcix_dask.study import transfer_entropy as flows

DATES = pd.bdate_range("2020", periods=400)
NOISE = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 2)), DATES)


def body(name, frame):
    source = table_source(name, SectionTable("", frame))
    return source.partition("\\midrule\n")[2].partition("\n\\bottomrule")[0].splitlines()


def test_numbers_have_true_signs_and_no_rounding_error():
    roots = pd.DataFrame({"real": [-1.5, 1234.0], "imaginary": [5.55e-17, -1e-9]})
    assert body("fcvar/roots", roots) == [
        r"1 & $-1.500$ & $0.000$ \\",
        r"2 & $1{,}234.000$ & $0.000$ \\",
    ]
    levels = pd.DataFrame({"mean": [0.000442, 19.49, -3e-17, np.nan]}, [*"abcd"])
    cells = [row.split(" & ")[1] for row in body("correlation/levels", levels)]
    assert cells == [r"$0.000442$ \\", r"$19.5$ \\", r"$0$ \\", r" \\"]
    tests = pd.DataFrame({"p_value": [2e-9, 0.5]}, [*"ab"])
    assert body("fcvar/restrictions", tests) == [r"a & ${<}0.001$ \\", r"b & $0.500$ \\"]


def test_the_estimates_have_symbols_and_say_what_was_not_found():
    walks = NOISE.cumsum()
    table = fcvar.compute(study_of(walks[0], walks[1], lags=1, max_lags=1, draws=19))
    source = table_source("fcvar/estimates", table.tables["estimates"])
    gammas = table.tables["estimates"].frame.loc[["gamma[1, FCIX, VIX]", "gamma[1, VIX, VIX]"]]
    cells = " & ".join(f"${value:z.3f}$" for value in gammas.to_numpy().ravel())
    assert rf"$\Gamma_{{1}}$, on VIX &  &  & {cells} \\" in source
    assert "neither established nor disproved" in source and "lies on a bound" in source


@pytest.mark.parametrize("name", ['The "fear" gauge', "Śląski « Þór » „Đ“"])
def test_a_name_prints_in_a_plain_article(here, name):
    table = comparisons.compute(study_of(NOISE[0], compared={name: NOISE[1]})).tables["table"]
    assert ('"fear"' in typeset(table_source("comparisons/table", table))) == ('"' in name)


def test_a_long_table_of_long_names_fits_its_pages(here):
    table = comparisons.compute(study_of(NOISE[0], None, NOISE[1], {"X": NOISE[1] ** 2}))
    table = table.tables["table"]
    names = [f"Electronic Equipment, Instruments and Components, class {at}" for at in range(45)]
    rows = pd.concat([table.frame] * len(names)).set_axis(names)
    text = typeset(table_source("comparisons/table", SectionTable("", rows, note=table.note)))
    assert text.count("400 dates") == 2 * len(names) and text.count("Notes:") == 1
    assert "continued" in text


@pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")
@pytest.mark.parametrize(
    ("n_dates", "n_ended", "said"),
    [(800, 0, "None of the 60 series ends"), (800, 1, "Only 1 of"), (800, 6, ""), (300, 0, "")],
)
def test_the_findings_and_the_method_tell_of_survivors(here, monkeypatch, n_dates, n_ended, said):
    monkeypatch.setattr("fcix_dask.report.export.package.all_pictures", lambda events: [])
    prices = market(n_dates, 60)
    prices.iloc[200:, :n_ended] = np.nan
    prices.iloc[100, -1] *= 2
    results = build_index(prices, "out")
    headline = results.analyze(only=averages.SECTION.name)["averages"].attrs["headline"]
    results.export("package", format="latex")
    method = (here / "package/method.tex").read_text()
    for text in (headline, method):
        assert said in text and ("the sample is of survivors" in text) == bool(said)
    assert "which the audit lists: 2 returns of wrong prices" in method


@pytest.mark.parametrize("rank", [0, 1, 2])
def test_no_note_describes_a_bootstrap_that_did_not_run(here, rank):
    study = study_of(NOISE[0], NOISE[1], lags=0, max_lags=0, draws=0, rank=rank)
    tables = tables_of({"fcvar": fcvar.compute(study), "transfer_entropy": flows.compute(study)})
    text = typeset("".join(table_source(*each) for each in tables.items()))
    assert not re.search("0 draws|--draws|ild bootstrap|ieve", text) and "is untested" in text
