"""The factored layout's work as plain loops, for Numba. A row is read once, and stays in cache.

Returns are C-ordered (dates, assets), and NaN is absent. `compiled.py` builds each function alone,
so they cannot call one another. Sums may be reordered, which lets them use vector instructions.

`weights` and `rows` are those of a `BlockWeights`. Where they are None, Numba makes a build of its
own without them, so that weights cost nothing to those who give none.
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


def growth(returns: Floats, products: Floats) -> None:
    """Multiply each asset's entry in `products` by all its returns."""
    for t in range(returns.shape[0]):
        for i in range(returns.shape[1]):
            products[i] *= returns[t, i] if returns[t, i] > 0 else 1.0


def sweep(
    returns: Floats,
    weights: Floats | None,
    rows: Ints,
    x: Floats,
    y: Floats,
    normal: Floats,
    scores: Floats,
    inverse: Floats,
) -> tuple[float, float]:
    """Add to `normal` and fill `scores`, by date. Gives the fit's energy, and the data's."""
    fitted = energy = 0.0
    for t in range(returns.shape[0]):
        row = 0 if weights is None else rows[t]
        count = total = mm = rx = sy = xx = yy = xy = rr = ss = 0.0
        for i in range(returns.shape[1]):
            w = 1.0 if weights is None else weights[row, i]
            present = 1.0 if returns[t, i] > 0 else 0.0
            r = returns[t, i] if returns[t, i] > 0 else 0.0
            s = present / (returns[t, i] if returns[t, i] > 0 else 1.0)
            m, inverse[i] = w * present, w * s
            count += present
            total += m
            mm += w * m
            rx += w * r * x[i]
            sy += w * s * y[i]
            xx += m * x[i] * x[i]
            yy += m * y[i] * y[i]
            xy += m * x[i] * y[i]
            rr += w * r * r
            ss += w * s * s
        if count < 2:
            continue
        # This scales the weights to add up to the count.
        scale = count / total
        z, pair = rx * sy / (xx * yy), scale * scale
        scores[t, 0], scores[t, 1], scores[t, 2], scores[t, 3] = z, z * xy * scale, count, mm * pair
        fitted += pair * z * rx * sy
        energy += pair * rr * ss
        to_x, to_y = pair * z * sy, pair * z * rx
        under_x, under_y = pair * z * z * yy, pair * z * z * xx
        for i in range(returns.shape[1]):
            w = 1.0 if weights is None else weights[row, i]
            m = w if returns[t, i] > 0 else 0.0
            normal[0, i] += to_x * w * (returns[t, i] if returns[t, i] > 0 else 0.0)
            normal[1, i] += under_x * m
            normal[2, i] += to_y * inverse[i]
            normal[3, i] += under_y * m
    return fitted, energy


def lowest_without(
    returns: Floats,
    weights: Floats | None,
    rows: Ints,
    x: Floats,
    y: Floats,
    assets: Ints,
    lowest: Floats,
    scores: Floats,
    without: Floats,
) -> None:
    """Each date's lowest indices without one asset. `scores` takes its own, and its count."""
    top = assets.shape[1]
    for t in range(returns.shape[0]):
        row = 0 if weights is None else rows[t]
        count = total = mm = rx = sy = xx = yy = xy = 0.0
        for i in range(returns.shape[1]):
            w = 1.0 if weights is None else weights[row, i]
            present = 1.0 if returns[t, i] > 0 else 0.0
            m = w * present
            without[i] = m * y[i] / (returns[t, i] if returns[t, i] > 0 else 1.0)
            count += present
            total += m
            mm += w * m
            rx += w * (returns[t, i] if returns[t, i] > 0 else 0.0) * x[i]
            sy += without[i]
            xx += m * x[i] * x[i]
            yy += m * y[i] * y[i]
            xy += m * x[i] * y[i]
        if count < 3:
            continue
        scores[0, t], scores[1, t] = (
            (rx * sy * xy / (xx * yy) - total) / (total - mm / total),
            count,
        )
        for i in range(returns.shape[1]):
            w = 1.0 if weights is None else weights[row, i]
            # An absent asset gets NaN, which is never the lowest.
            r = returns[t, i] if returns[t, i] > 0 else np.nan
            cross = (rx - w * r * x[i]) * (sy - without[i]) * (xy - w * x[i] * y[i])
            norms, rest = (xx - w * x[i] * x[i]) * (yy - w * y[i] * y[i]), total - w
            # This is `inconsistency`, rearranged to need one division.
            pairs = rest * rest - (mm - w * w)
            without[i] = (cross - rest * norms) * rest / (norms * pairs + 1e-300)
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


def totals(returns: Floats, weights: Floats | None, rows: Ints, found: Floats) -> None:
    """Fill the rows of `found` with the fields of `Totals`."""
    for t in range(returns.shape[0]):
        row = 0 if weights is None else rows[t]
        count = rose = 0
        total = gross = 0.0
        for i in range(returns.shape[1]):
            w = 1.0 if weights is None else weights[row, i]
            r = returns[t, i] if returns[t, i] > 0 else 0.0
            count += returns[t, i] > 0
            rose += returns[t, i] > 1
            total += w * (returns[t, i] > 0)
            gross += w * r
        found[0, t], found[1, t], found[2, t], found[3, t] = count, rose, total, gross


def spread(
    returns: Floats, periods: Ints, by_date: Floats, by_period: Floats, logs: np.ndarray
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
        mean, weight, period = np.float32(total / max(count, 1)), 1 / max(count - 1, 1), periods[t]
        for i in range(returns.shape[1]):
            logs[i] = (logs[i] - mean) * (logs[i] - mean) if returns[t, i] > 0 else np.float32(0)
            squares += logs[i]
            by_period[period, i] += weight * logs[i]
        # Squares are ordered as their bits are, and the largest integer is quicker to find.
        bits, largest, widest = logs.view(np.int32), np.int32(0), 0
        for i in range(returns.shape[1]):
            largest = max(largest, bits[i])
        while bits[widest] != largest:
            widest += 1
        by_date[0, t], by_date[1, t], by_date[2, t] = count, unchanged, mean
        by_date[3, t], by_date[4, t], by_date[5, t] = squares, widest, logs[widest]
