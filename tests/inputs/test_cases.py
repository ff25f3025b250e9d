"""Small files in vendors' layouts, each against its right reading."""

import json
from pathlib import Path

import numpy as np
import pytest

from fcix_dask import InputError, read_prices

FOLDER = Path(__file__).parent / "cases"
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
REFUSED = {
    "merged_close_columns.csv": "several columns of one field",
    "b3_cotahist.txt": "a file of fixed-width fields",
}


@pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_reading(name):
    case = EXPECTED[name]
    if name in REFUSED:
        with pytest.raises(InputError, match=REFUSED[name]):
            read_prices(FOLDER / name)
        return
    found = read_prices(FOLDER / name, **case.get("options", {}))
    assert found.name == case["kind"]
    assert list(found.indexes["time"].astype(str)) == case["dates"]
    if not case.get("names_free"):
        assert found["asset"].values.tolist() == case["assets"]
    np.testing.assert_allclose(found, np.array(case["values"], dtype=float), rtol=1e-9)
