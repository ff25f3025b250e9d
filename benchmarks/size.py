"""How often every test rejects at the 5% level. The scripts that it calls also run alone."""

import numpy as np
import size_clock
import size_direction
import size_fcvar
from common import scaled
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from fcix_dask import analysis

if __name__ == "__main__":
    threadpool_limits(1)
    size_direction.quick_tests()
    size_direction.bootstrap_tests()
    for part in (*size_clock.PARTS.values(), *size_fcvar.PARTS.values()):
        part()
    shocks = np.random.default_rng(0).normal(size=(scaled(400), 2, 3000))
    tests = [analysis.forecast_test(*pair) for pair in lfilter([1], [1, -0.95], shocks)]
    size_fcvar.share(
        "Clark-West, unrelated AR(1) series", [each.clark_west_p_value for each in tests]
    )
