"""A reading in words. It has two halves: what the market did, and how far apart assets moved."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from fcix_dask.analysis.seasons import Rank
from fcix_dask.analysis.styles import Styles
from fcix_dask.errors import counted, some
from fcix_dask.folder.days import pause_text
from fcix_dask.readings.groups import UsualShares
from fcix_dask.readings.periods import LargeMove
from fcix_dask.tensor.als import TOLERANCE

_UNUSUAL, _NOTABLE = 95, 80
# From these shares on, an asset, a group or the night is named. A group must also beat its usual.
_ASSET_SHARE, _GROUP_SHARE, _NIGHT_SHARE, _ABOVE_USUAL = 0.2, 1 / 3, 0.25, 0.15
# Among fewer assets, one often makes half of a date by chance.
_MANY_ASSETS = 10
_MOST_NAMES = 3
# A rotation is named from this share of the spread on, if that has under this chance.
_STYLE_SHARE, _STYLE_CHANCE = 0.25, 0.01


@dataclass(frozen=True, kw_only=True)
class Facts:
    """What is known of one day, bar or session, which is the `unit`. Its returns span `lag` units.

    `values` and `moves` are the index and the market's net return up to it. `assets` and `groups`
    have each one's `share` and `return`, with the largest share first. A unit that is not over
    has data `short_until` a stamp. A session's `moves` may be `with_night`, and a bar may end a
    pause of `pause_minutes`. Only a portfolio has `holdings`, with each one's `contribution`.
    """

    unit: str
    lag: int
    market: str
    values: pd.Series
    rank: Rank | None
    moves: pd.Series | None
    market_rank: Rank | None
    breadth: float | None
    share_down: float | None
    assets: pd.DataFrame
    groups: pd.DataFrame
    holdings: pd.DataFrame | None
    styles: Styles | None
    between_share: float | None
    usual: UsualShares | None
    large_moves: Sequence[LargeMove]
    short_until: str = ""
    with_night: bool = False
    pause_minutes: int = 0


def moved(net_return: float) -> str:
    """'rose 1.2%' or 'fell 0.04%'."""
    size, verb = abs(net_return), "rose" if net_return > 0 else "fell"
    if size <= TOLERANCE:
        return "was unchanged"
    if size < 0.00005:
        return f"{verb} by under 0.01%"
    decimals = 2 if size < 0.00095 else 1 if size < 0.3 or 0.995 <= size < 1 else 0
    return f"{verb} {size:,.{decimals}%}"


def _share(share: float) -> str:
    """A whole percent, which is 0 or 100 only if it is so exactly."""
    return f"{share if share in (0, 1) else min(max(share, 0.01), 0.99):.0%}"


def verdict(facts: Facts, is_state_high: bool, apart_from: str = "") -> list[str]:
    """The sentences. `apart_from` is something large that the figures leave out."""
    apart_from = "what was set aside" if facts.large_moves else apart_from
    headline = _headline(facts, is_state_high, apart_from)
    if facts.short_until:
        headline += (
            f" It has data until {facts.short_until}, and is ranked among whole {facts.unit}s, so "
            "its percentiles are too low."
        )
    said = [
        headline,
        _market_half(facts),
        _holdings(facts),
        _spread_half(facts),
        _where(facts),
        _set_aside(facts),
    ]
    return [sentence for sentence in said if sentence]


def last_bar(facts: Facts) -> str:
    """Both halves of one bar in a sentence, to follow the verdict of its session."""
    if facts.pause_minutes:
        return f"The last bar ends a pause of {pause_text(facts.pause_minutes)}, and is not ranked."
    halves = []
    if facts.moves is not None:
        rank = f" (percentile {int(facts.market_rank.percentile)})" if facts.market_rank else ""
        halves.append(f"{facts.market} {moved(facts.moves.iloc[-1])}{rank}")
    if facts.rank:
        halves.append(f"assets {_apart(facts.rank)} (percentile {int(facts.rank.percentile)})")
    return f"In the last bar {', and '.join(halves)}."


def _headline(facts: Facts, is_state_high: bool, apart_from: str) -> str:
    unit = f"{facts.unit} so far" if facts.unit == "session" or facts.short_until else facts.unit
    unit = f"run of {facts.lag} {unit}s" if facts.lag > 1 else unit
    spread, move = (rank.percentile if rank else 0 for rank in (facts.rank, facts.market_rank))
    if (highest := max(spread, move)) >= _NOTABLE:
        is_rally = spread < _NOTABLE and facts.moves is not None and facts.moves.iloc[-1] > 0
        degree = "An unusually" if highest >= _UNUSUAL else "A fairly"
        return f"{degree} {'strong' if is_rally else 'turbulent'} {unit}."
    if facts.short_until:
        return f"It is too early to say whether this {facts.unit} is unusual."
    if facts.rank is None:
        return f"There is too little history to say whether this {facts.unit} is unusual."
    if facts.market_rank is None:
        return ""  # Half of the picture cannot show that nothing happened.
    is_calm = highest <= 100 - _NOTABLE and not (is_state_high or apart_from)
    return (
        f"{'A calm' if is_calm else 'An ordinary'} {unit}"
        + (f", apart from {apart_from}" if apart_from else "")
        + (", though the state is high." if is_state_high else ".")
    )


def _among(rank: Rank, facts: Facts) -> str:
    is_year = 350 <= (facts.values.index[-1] - rank.since).days <= 366
    units = "runs" if facts.lag > 1 else f"{facts.unit}s"
    among = f"the past year's {units}" if is_year else f"the {rank.count:,} {units} before it"
    return among + (", to the same time" if facts.unit == "session" else "")


def _record(values: pd.Series, words: str) -> str:
    """', the highest since 2008-10-10', if no value of the past year reaches the last."""
    last, earlier = values.index[-1], values.iloc[:-1]
    as_high = earlier.index[earlier >= values.iloc[-1]]
    since = as_high[-1] if len(as_high) else values.index[0]
    if since >= last - pd.DateOffset(years=1) or values.iloc[-1] <= TOLERANCE:
        return ""
    years = counted(max(1, round((last - since).days / 365.25)), "year")
    when = f"{since:%Y-%m-%d}" if len(as_high) else f"the series began {years} before"
    return f", {words} since {when}"


def _market_half(facts: Facts) -> str:
    if facts.moves is None:
        return ""
    move, rank = facts.moves.iloc[-1], facts.market_rank
    text = f"{facts.market.capitalize()} {moved(move)}"
    text += f" over {counted(facts.lag, facts.unit)}" if facts.lag > 1 else ""
    if facts.with_night:
        text += " since the previous close"
    elif move < 0 and facts.share_down is not None:
        text += f", with {_share(facts.share_down)} of assets down"
    elif facts.breadth is not None:
        text += f", with {_share(facts.breadth)} of assets up"
    if rank is not None:
        text += f": a move at percentile {int(rank.percentile)} of {_among(rank, facts)}"
        sign, kind = (1, "rise") if move > 0 else (-1, "fall")
        text += _record(sign * facts.moves, f"and the largest {kind}")
    return f"{text}."


def _holdings(facts: Facts) -> str:
    """The sentence on the holdings that did most to move a portfolio the way it went."""
    if facts.holdings is None or facts.moves is None:
        return ""
    is_loss = facts.moves.iloc[-1] < 0
    parts = facts.holdings["contribution"] * (-1 if is_loss else 1)
    names = [
        f"{name} (short)" if facts.holdings["weight"][name] < 0 else str(name)
        for name in parts[parts > TOLERANCE].nlargest(_MOST_NAMES).index
    ]
    if not names:
        return ""
    listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    return f"{listed} {'cost' if is_loss else 'added'} most."


def _apart(rank: Rank) -> str:
    if rank.percentile >= _NOTABLE:
        return f"moved {'unusually' if rank.percentile >= _UNUSUAL else 'fairly'} far apart"
    is_usual = rank.percentile > 100 - _NOTABLE
    return "moved about as far apart as usual" if is_usual else "moved closely together"


def _spread_half(facts: Facts) -> str:
    if (rank := facts.rank) is None:
        return ""
    among = _among(rank, facts)
    is_said = facts.market_rank and _among(facts.market_rank, facts) == among
    return (
        f"Assets {_apart(rank)}: percentile {int(rank.percentile)}"
        + ("" if is_said else f" of {among}")
        + (f", allowing for the {rank.season}" if rank.season else "")
        + f"{_record(facts.values, 'and the highest')}."
    )


def _where(facts: Facts) -> str:
    """The sentence on where the spread came from: one asset, a rotation, one group or everywhere.

    If an asset and a group both stand out, the asset leads when it makes over half as much.
    """
    assets, groups = facts.assets.dropna(subset="share"), facts.groups
    if assets.empty:
        return ""
    top, group, usual = assets["share"].iloc[0], _leading_group(facts), facts.usual
    if rotation := _rotation(facts, max(top, facts.between_share or 0)):
        return rotation
    alone = " alone" if top > 0.5 and len(assets) >= _MANY_ASSETS else ""
    name = f"{assets.index[0]}{_and_moved(assets['return'].iloc[0])}{alone} made {_share(top)}"
    if usual is not None and group is not None and top <= 0.5:
        share, net_return = groups.loc[group, ["share", "return"]]
        made = f"{group}{_and_moved(net_return)} made {_share(share)}"
        before = f"(usually {usual.shares[group]:.0%}, {usual.period})"
        if 2 * top > share:
            return f"{name} of the spread; {made} {before}."
        return f"{made} of the spread {before}."
    if top >= _ASSET_SHARE:
        return f"{name} of the spread."
    by_group = (
        f", and no group more than {_share(groups['share'].max())}" if len(groups) > 1 else ""
    )
    return (
        f"The spread came from everywhere: no asset made more than {_share(top)} of it{by_group}."
    )


def _rotation(facts: Facts, other_share: float) -> str:
    """The sentences on a rotation, if it explains much of the spread, more than all else."""
    styles = facts.styles
    if (
        not styles
        or styles.share <= max(other_share, _STYLE_SHARE)
        or styles.p_value > _STYLE_CHANCE
    ):
        return ""
    if abs(styles.momentum) >= abs(styles.beta):
        sides = ["the past year's winners", "its losers"]
        if styles.momentum > 0:
            sides = ["the past year's losers", "its winners"]
        fifths = (
            f"the best fifth of that year {moved(styles.winners)}, and the worst "
            f"{moved(styles.losers)}"
        )
    else:
        sides = ["the assets that swing most with the rest", "steadier ones"]
        if styles.beta > 0:
            sides = ["steady assets", "those that swing most with the rest"]
        fifths = (
            f"the fifth with the highest beta {moved(styles.high_beta)}, and that with the lowest "
            f"{moved(styles.low_beta)}"
        )
    return (
        f"It was a rotation out of {sides[0]} and into {sides[1]}: {fifths}. Momentum and beta "
        f"explain {_share(styles.share)} of the spread."
    )


def _leading_group(facts: Facts) -> str | None:
    """The group whose share is furthest above its usual one, if that is far."""
    if facts.usual is None:
        return None
    shares = facts.groups["share"]
    excess = shares.where(shares >= _GROUP_SHARE) - facts.usual.shares
    return str(excess.idxmax()) if excess.max() >= _ABOVE_USUAL else None


def _and_moved(net_return: float) -> str:
    return "" if pd.isna(net_return) else f" {moved(net_return)} and"


def _set_aside(facts: Facts) -> str:
    if not facts.large_moves:
        return ""
    moves = some(
        (f"{each.asset} {moved(each.net_return)}" for each in facts.large_moves), _MOST_NAMES
    )
    return f"{moves}, which was set aside as an error."


def overnight(net_return: float | None, share: float | None, market: str) -> str:
    """What the breaks in trading held, if that is a large part of the day."""
    if net_return is None or share is None or share < _NIGHT_SHARE:
        return ""
    return (
        f"Of the day's variance, {_share(share)} came overnight or in a break, which the index "
        f"leaves out; {market} {moved(net_return)} then."
    )
