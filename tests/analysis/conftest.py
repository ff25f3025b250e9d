import json
from pathlib import Path

import pandas as pd
import pytest

SIMULATED = Path(__file__).parent / "reference"
# These are other people's data or come from it, so the repository does not hold them.
REAL = ("us_", "voting", "fcvar_a_voting")


@pytest.fixture
def reference(request):
    """Load a file of the peers' results, or of the series that they were given."""

    def load(name):
        is_real = name.startswith(REAL)
        path = (request.getfixturevalue("shared") / "reference" if is_real else SIMULATED) / name
        return json.loads(path.read_text()) if name.endswith("json") else pd.read_csv(path)

    return load
