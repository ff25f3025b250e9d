"""The factored layout's work as plain loops, for Numba. A row is read once, and stays in cache.

Returns are C-ordered (dates, assets), and NaN is absent. `compiled.py` builds each function alone,
so they cannot call one another. Sums may be reordered, which lets them use vector instructions.
"""

import numpy as np

from fcix_dask._types import Bools, Floats, Ints


def mark_rows_beyond(returns: Floats, limit: float, marked: Bools) -> None:
    low = 1 / limit
    for t in range(returns.shape[0]):
        found = 0
        for i in range(returns.shape[1]):
            found += (returns[t, i] < low) | (returns[t, i] > limit)
        marked[t] = found > 0


def sweep(
    returns: Floats, x: Floats, y: Floats, normal: Floats, scores: Floats, inverse: Floats
) -> tuple[float, float]:
    """Add to `normal` and fill `scores`, as in `Sums`. Gives the fit's energy, and the data's."""
    fitted = energy = 0.0
    for t in range(returns.shape[0]):
        count = rx = sy = xx = yy = xy = rr = ss = 0.0
        for i in range(returns.shape[1]):
            m = 1.0 if returns[t, i] > 0 else 0.0
            r = returns[t, i] if returns[t, i] > 0 else 0.0
            inverse[i] = s = m / (returns[t, i] if returns[t, i] > 0 else 1.0)
            count += m
            rx += r * x[i]
            sy += s * y[i]
            xx += m * x[i] * x[i]
            yy += m * y[i] * y[i]
            xy += m * x[i] * y[i]
            rr += r * r
            ss += s * s
        if count < 2:
            continue
        z = rx * sy / (xx * yy)
        scores[0, t], scores[1, t], scores[2, t] = z, z * xy, count
        fitted += z * rx * sy
        energy += rr * ss
        to_x, under_x, to_y, under_y = z * sy, z * z * yy, z * rx, z * z * xx
        for i in range(returns.shape[1]):
            m = 1.0 if returns[t, i] > 0 else 0.0
            normal[0, i] += to_x * (returns[t, i] if returns[t, i] > 0 else 0.0)
            normal[1, i] += under_x * m
            normal[2, i] += to_y * inverse[i]
            normal[3, i] += under_y * m
    return fitted, energy


def lowest_without(
    returns: Floats,
    x: Floats,
    y: Floats,
    assets: Ints,
    lowest: Floats,
    scores: Floats,
    without: Floats,
) -> None:
    """Each date's lowest eigenvalues without one asset. `scores` takes its own, and its count."""
    top = assets.shape[1]
    for t in range(returns.shape[0]):
        count = rx = sy = xx = yy = xy = 0.0
        for i in range(returns.shape[1]):
            m = 1.0 if returns[t, i] > 0 else 0.0
            without[i] = m * y[i] / (returns[t, i] if returns[t, i] > 0 else 1.0)
            count += m
            rx += (returns[t, i] if returns[t, i] > 0 else 0.0) * x[i]
            sy += without[i]
            xx += m * x[i] * x[i]
            yy += m * y[i] * y[i]
            xy += m * x[i] * y[i]
        if count < 3:
            continue
        scores[0, t], scores[1, t] = rx * sy * xy / (xx * yy), count
        for i in range(returns.shape[1]):
            # An absent asset gets NaN, which is never the lowest.
            cross = (rx - (returns[t, i] if returns[t, i] > 0 else np.nan) * x[i]) * (
                sy - without[i]
            )
            norms = (xx - x[i] * x[i]) * (yy - y[i] * y[i])
            without[i] = cross * (xy - x[i] * y[i]) / (norms + 1e-300)
        bar = np.inf
        for first in range(0, returns.shape[1], 128):
            # Most runs of assets hold none below the bar, and counting them is vectorised.
            run, below = without[first : first + 128], 0
            for i in range(len(run)):
                below += run[i] < bar
            for i in range(len(run) if below else 0):
                if run[i] < bar:
                    place = top - 1
                    while place > 0 and run[i] < lowest[t, place - 1]:
                        lowest[t, place] = lowest[t, place - 1]
                        assets[t, place] = assets[t, place - 1]
                        place -= 1
                    lowest[t, place], assets[t, place] = run[i], first + i
                    bar = lowest[t, top - 1]


def spread(
    returns: Floats, years: Ints, by_date: Floats, by_year: Floats, logs: np.ndarray
) -> None:
    """Fill the arrays of a `Spread`. `logs` is a row in single precision."""
    one, two = np.float32(1), np.float32(2)
    c3, c5, c7, c9 = np.float32(1 / 3), np.float32(1 / 5), np.float32(1 / 7), np.float32(1 / 9)
    for t in range(returns.shape[0]):
        count = unchanged = far = 0
        for i in range(returns.shape[1]):
            r = returns[t, i] if returns[t, i] > 0 else 1.0
            count += returns[t, i] > 0
            unchanged += returns[t, i] == 1
            far += (r < 2 / 3) | (r > 1.5)
            # Up to a factor of 1.5 this series is the logarithm, and it can be vectorised.
            u = np.float32(r - 1)
            s = u / (u + two)
            q = s * s
            logs[i] = two * s * (one + q * (c3 + q * (c5 + q * (c7 + q * c9))))
        if far:
            for i in range(returns.shape[1]):
                if 0 < returns[t, i] < 2 / 3 or returns[t, i] > 1.5:
                    logs[i] = min(max(np.log(returns[t, i]), -80.0), 80.0)
        total = squares = np.float32(0)
        for i in range(returns.shape[1]):
            total += logs[i]
        mean, weight, year = np.float32(total / max(count, 1)), 1 / max(count - 1, 1), years[t]
        for i in range(returns.shape[1]):
            logs[i] = (logs[i] - mean) * (logs[i] - mean) if returns[t, i] > 0 else np.float32(0)
            squares += logs[i]
            by_year[year, i] += weight * logs[i]
        # Squares are ordered as their bits are, and the largest integer is quicker to find.
        bits, largest, widest = logs.view(np.int32), np.int32(0), 0
        for i in range(returns.shape[1]):
            largest = max(largest, bits[i])
        while bits[widest] != largest:
            widest += 1
        by_date[0, t], by_date[1, t], by_date[2, t] = count, unchanged, mean
        by_date[3, t], by_date[4, t], by_date[5, t] = squares, widest, logs[widest]
