import json
from pathlib import Path

import pytest
from helpers import market

from fcix_dask import FcixWarning, InputError, chaos_index, explain
from fcix_dask.messages import for_command, option

NAME = "A\x1b]0;x\x07\u202eB\x9b\u2066"


def is_clean(text):
    return not set(text) & set("\x1b\x07\u202e\x9b\u2066")


@pytest.fixture
def prices():
    table = market().rename(columns={"A00": NAME})
    table[NAME] *= [1, 1.4] * 30
    return table


@pytest.mark.slow
def test_the_commands_and_the_report(here, fcix, prices):
    prices.to_parquet("p.parquet")
    said = [
        fcix("index", "p.parquet", "-o", "out"),
        fcix("explain", "out", "2020-02"),
        fcix("report", "out"),
        fcix("explain", "out", "2020-02", "--json"),
    ]
    assert all(is_clean(each.out + each.err) for each in said)
    assert json.loads(said[-1].out)["assets"][0]["asset"] == NAME
    found = explain("out", "2020-02")
    assert is_clean(repr(found) + found._repr_html_())
    page = Path("out/report.html").read_text()
    assert "A?]0;x??B??" in page and "\u202eB" not in page and "u202eB" not in page


def test_warnings_and_errors_in_python(prices):
    with pytest.warns(FcixWarning) as caught:
        chaos_index(prices.assign(**{NAME: prices[NAME] ** 2}))
    said = "".join(str(each.message) for each in caught)
    assert "A?]0;x??B??" in said and is_clean(said)
    with pytest.raises(InputError, match="only one asset") as error:
        chaos_index(prices[[NAME]])
    assert is_clean(str(error.value))


def test_a_remedy_still_names_the_ticker():
    assert for_command(option("exclude", ["A\u202e"])) == r"--exclude $'A\xe2\x80\xae'"
