"""What can be said of the market on one date, from that date and earlier ones alone."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask.analysis.level import comovement, dates_in_a_month, level_of
from fcix_dask.analysis.level_forecast import level_forecasts
from fcix_dask.analysis.seasons import FEWEST_VALUES, Rank, rank_of_last
from fcix_dask.analysis.states import states_of_level
from fcix_dask.folder.manifest import has_converged, is_weighted, lag_of
from fcix_dask.market_hours import has_bars, market_days, pause_lengths, periods_per_year_so_far
from fcix_dask.readings import verdict
from fcix_dask.readings.contributions import Contributions, largest_holdings
from fcix_dask.readings.evidence import Evidence
from fcix_dask.readings.groups import group_readings, usual_shares
from fcix_dask.readings.known_values import (
    NO_STATES,
    is_point_in_time,
    rank_of_last_move,
    subject_of,
)
from fcix_dask.readings.records import SessionSoFar, Today, no_holdings
from fcix_dask.readings.sessions import SessionReturns, to_the_same_time
from fcix_dask.readings.verdict import Facts
from fcix_dask.tensor.als import TOLERANCE

_UNITS = {365: "day", 252: "day", 52: "week", 12: "month"}


def _number(value: float | xr.DataArray | None) -> float | None:
    return None if value is None or np.isnan(value) else float(value)


def _percentile(rank: Rank | None) -> float | None:
    return rank.percentile if rank else None


def _comovement(facts: Facts) -> float | None:
    """The last date's comovement, from the values that were known then.

    The stored series rests on later loadings too.
    """
    if facts.moves is None:
        return None
    values = facts.values[facts.moves.index[0] :] if len(facts.moves) > 1 else facts.values
    per_year = periods_per_year_so_far(values.index.to_numpy())
    return _number(comovement(values, facts.moves.reindex(values.index).to_numpy(), per_year)[-1])


def _date_facts(evidence: Evidence) -> Facts:
    index, values, date = evidence.index, evidence.values, evidence.date
    times = index["time"].values
    usual = usual_shares(index) if "contribution" in index else None
    moves, breadth = None, date.breadth
    if "market_return" in index:
        moves, breadth = index["market_return"].to_series(), float(index["breadth"][-1])
    elif date.market_return is not None:
        moves = pd.Series([date.market_return], times[-1:])
    pause, parts = int(pause_lengths(times)[-1]), evidence.contributions
    return Facts(
        unit="bar"
        if has_bars(times)
        else _UNITS.get(int(periods_per_year_so_far(times)[-1]), "period"),
        lag=lag_of(index),
        market=subject_of(is_weighted(index)),
        values=values,
        rank=None if pause else rank_of_last(values),
        moves=moves,
        market_rank=None if moves is None or pause else rank_of_last_move(moves),
        breadth=breadth,
        share_down=date.share_down,
        assets=date.assets,
        groups=group_readings(index, usual),
        holdings=parts.holdings if parts and is_weighted(index) else None,
        styles=date.styles,
        between_share=_number(index["between_share"][-1]) if "between_share" in index else None,
        usual=usual,
        large_moves=date.large_moves,
        short_until=evidence.short_until,
        pause_minutes=pause,
    )


def _session_facts(bar: Facts, session: SessionReturns, evidence: Evidence) -> Facts:
    """The last day's bars as one, among earlier days' up to the same time."""
    period, values = session.period, to_the_same_time(bar.values).sum()
    index, parts = evidence.index, evidence.since_close
    moves = pd.Series([session.since_close], values.index[-1:])
    if bar.moves is not None and len(bar.moves) > 1:
        logs = to_the_same_time(np.log1p(bar.moves)).sum()
        if "overnight_return" in index and session.overnight_return is not None:
            logs += np.log1p(index["overnight_return"].to_series()).reindex(logs.index).fillna(0)
        moves = pd.concat([np.expm1(logs.iloc[:-1]), moves])
    return replace(
        bar,
        unit="session",
        short_until="",
        with_night=session.overnight_return is not None,
        values=values,
        rank=rank_of_last(values),
        moves=moves,
        market_rank=rank_of_last_move(moves),
        breadth=float((period.assets["return"] > TOLERANCE).mean()),
        share_down=float((period.assets["return"] < -TOLERANCE).mean()),
        assets=period.assets.drop(columns="contribution"),
        groups=period.groups.drop(columns="contribution"),
        holdings=parts.holdings if parts and bar.holdings is not None else None,
        large_moves=[*session.breaks.large_moves, *period.large_moves],
    )


def _session_so_far(
    facts: Facts, session: SessionReturns, parts: Contributions | None, top: int
) -> SessionSoFar:
    return SessionSoFar(
        n_bars=session.n_bars,
        market_return=session.period.market_return,
        breadth=facts.breadth or 0.0,
        percentile=_percentile(facts.rank),
        market_percentile=_percentile(facts.market_rank),
        overnight_return=session.overnight_return,
        overnight_share=session.overnight_share,
        assets=facts.assets.head(top),
        groups=parts.beside(facts.groups) if parts else facts.groups,
        holdings=largest_holdings(parts.holdings, top) if parts else no_holdings(),
        benchmark_return=parts.benchmark_return if parts else None,
    )


def _verdict(
    facts: Facts, evidence: Evidence, is_state_high: bool, top: int
) -> tuple[str, SessionSoFar | None]:
    """The verdict, and on intraday data the session with which it begins."""
    so_far = None
    if session := evidence.session:
        whole = _session_facts(facts, session, evidence)
        so_far = _session_so_far(whole, session, evidence.since_close, top)
        night = verdict.overnight(session.overnight_return, session.overnight_share, facts.market)
        said = verdict.verdict(whole, is_state_high, "the night" if night else "")
        said += [night, verdict.last_bar(facts)]
    else:
        said = verdict.verdict(facts, is_state_high)
    if evidence.date.looks_wrong or evidence.date.checks.unchanged:
        said.append("Some of its prices look wrong.")
    return " ".join(filter(None, said)), so_far


def reading(evidence: Evidence, top: int = 5) -> Today:
    """Read the last date of the evidence, and list its `top` assets."""
    index, date = evidence.index, evidence.date
    facts, last = _date_facts(evidence), index.isel(time=-1)
    values, rank, lag = facts.values, facts.rank, facts.lag
    times = values.index.to_numpy()
    days, per_year = market_days(times), periods_per_year_so_far(times)
    levels, month = level_of(values, lag, per_year), dates_in_a_month(per_year[-1])
    level = _number(levels.iloc[-1])
    states, parts = states_of_level(levels, last_day_only=True), evidence.contributions
    state = None if states.empty else str(states.iloc[-1])
    forecasts = level_forecasts(values, lag, last_day_only=True).reindex(days[-1:]).iloc[0]
    said, session = _verdict(facts, evidence, state == "high", top)
    lacks = {
        "The level needs a month of values.": level is None,
        f"The percentile needs {FEWEST_VALUES} earlier values.": not (rank or facts.pause_minutes),
        "The season is not taken out: that needs two years of monthly or faster values, or ten "
        "days of bars.": rank is not None and rank.season is None,
        NO_STATES: states.empty,
        "The fit did NOT converge, so do not trust this reading.": not (
            is_point_in_time(index) or has_converged(index)
        ),
    }
    return Today(
        date=values.index[-1],
        verdict=said,
        fcix=float(values.iloc[-1]),
        point_in_time=is_point_in_time(index),
        level=level,
        change=_number(levels.diff(int((days == days[-1]).sum())).iloc[-1]),
        change_month=_number(levels.diff(month).iloc[-1]),
        percentile=_percentile(rank),
        season=rank.season if rank else None,
        state=state,
        forecast=_number(forecasts["forecast"]),
        forecast_low=_number(forecasts["low"]),
        forecast_high=_number(forecasts["high"]),
        n_assets=int(last["n_assets"]),
        top_share=float(date.assets["share"].iloc[0]) if len(date.assets) else None,
        assets=date.assets.head(top),
        groups=parts.beside(facts.groups) if parts else facts.groups,
        checks=date.checks,
        notes=(*(note for note, holds in lacks.items() if holds), *evidence.notes),
        market_return=None if facts.moves is None else float(facts.moves.iloc[-1]),
        market_percentile=_percentile(facts.market_rank),
        breadth=facts.breadth,
        comovement=_comovement(facts),
        between_share=facts.between_share,
        usual_period=facts.usual.period if facts.usual else None,
        weighted=is_weighted(index),
        effective_assets=_number(last.get("effective_assets")),
        unpriced_weight=date.unpriced_weight,
        weights_date=date.weights_date,
        session=session,
        holdings=largest_holdings(parts.holdings, top) if parts else no_holdings(),
        benchmark=parts.benchmark if parts else None,
        benchmark_return=parts.benchmark_return if parts else None,
        styles=date.styles,
    )
