"""A simulated market with planted crises, listings and delistings."""

from dataclasses import dataclass

import numpy as np

from fcix_dask._types import Bools, Floats, Ints, Times

# Random numbers come in pages of dates, each with its own seed, so chunking cannot change them.
_PAGE = 64
_BARS_A_DAY = 390
_DAILY_SPREAD, _CRISIS_FACTOR = 0.018, 2.5
_TURNOVER = 0.15
_OVERNIGHT_SHARE = 0.2


@dataclass(frozen=True)
class Assets:
    seed: int
    beta: Floats
    risk: Floats
    first: Ints
    stop: Ints

    def returns(self, start: int, volatility: Floats) -> Floats:
        """Gross returns from row `start` on, for as many dates as `volatility` has."""
        stop = start + len(volatility)
        out = np.empty((len(volatility), len(self.beta)))
        for page in range(start // _PAGE, (stop - 1) // _PAGE + 1):
            random = np.random.default_rng([self.seed, 1, page])
            shocks = random.standard_normal((_PAGE, len(self.beta) + 1))
            low, high = max(start, page * _PAGE), min(stop, (page + 1) * _PAGE)
            shocks, part = shocks[low % _PAGE :][: high - low], out[low - start : high - start]
            np.multiply(shocks[:, 1:], self.risk, out=part)
            part += 0.5 * shocks[:, :1] * self.beta
            part *= volatility[low - start : high - start, None]
            np.exp(part, out=part)
            rows = np.arange(low, high)[:, None]
            part[(rows < self.first) | (rows >= self.stop)] = np.nan
        return out


@dataclass(frozen=True)
class Market:
    times: Times
    names: list[str]
    volatility: Floats
    crisis: Bools
    assets: Assets


def _shares_of_a_day() -> Floats:
    """Each bar's share of a day's variance: a U, with the night's move in the first bar."""
    minutes = np.arange(_BARS_A_DAY)
    shape = 1 + 4 * np.exp(-minutes / 30) + 2 * np.exp(-minutes[::-1] / 30)
    shares: Floats = (1 - _OVERNIGHT_SHARE) * shape / shape.sum()
    shares[0] += _OVERNIGHT_SHARE
    return shares


def plan_market(n_assets: int, n_steps: int, seed: int, intraday: bool) -> Market:
    random = np.random.default_rng([seed, 0])
    risk = random.lognormal(0, 0.3, n_assets)
    first = np.where(
        random.random(n_assets) < _TURNOVER, random.integers(n_steps, size=n_assets), 0
    )
    leaves = random.random(n_assets) < _TURNOVER
    stop = np.where(leaves, random.integers(first + 1, n_steps + 1), n_steps)
    first[:2], stop[:2] = 0, n_steps
    beta = random.normal(1, 0.3, n_assets)
    assets = Assets(seed, beta, risk / np.sqrt(np.mean(risk**2)), first, stop)

    crisis = np.zeros(n_steps, dtype=bool)
    for centre in (np.array([0.2, 0.5, 0.8]) + random.uniform(-0.08, 0.08, 3)) * n_steps:
        crisis[int(centre) : int(centre + random.uniform(0.03, 0.06) * n_steps) + 1] = True
    steps = np.arange(n_steps)
    # Slow waves of several lengths give volatility a long memory.
    drift = sum(
        np.interp(
            steps / length,
            np.arange(n_steps // length + 2),
            random.normal(0, 0.05, n_steps // length + 2),
        )
        for length in (1, 4, 16, 64, 256)
    )
    volatility = _DAILY_SPREAD * np.exp(drift) * np.where(crisis, _CRISIS_FACTOR, 1)

    bars = _BARS_A_DAY if intraday else 1
    first_day = np.array(["1990-01-02"], dtype="datetime64[D]")
    times = np.busday_offset(first_day, steps // bars).astype("datetime64[ns]")
    if intraday:
        times += (14 * 60 + 31 + steps % bars).astype("timedelta64[m]")
        volatility *= np.sqrt(_shares_of_a_day())[steps % bars]
    names = [f"S{number:0{len(str(n_assets))}}" for number in range(1, n_assets + 1)]
    return Market(times, names, volatility, crisis, assets)
