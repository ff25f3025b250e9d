"""The reading of a date in labelled lines and two tables, for the terminal, note and page."""

from typing import NamedTuple

import pandas as pd

from fcix_dask.analysis.level_forecast import COVERAGE
from fcix_dask.errors import counted, some
from fcix_dask.readings.known_values import NO_WARNING, chance_text
from fcix_dask.readings.records import Checks, SessionSoFar, Today
from fcix_dask.readings.verdict import moved
from fcix_dask.report.summary import listed
from fcix_dask.report.tables import TextTable, signed
from fcix_dask.returns.suspect_wording import KINDS
from fcix_dask.returns.verdicts import WHOLE_SESSIONS
from fcix_dask.stamps import day_text

_MOST_GROUPS, _MOST_NAMES = 3, 5
_KINDS = {name: kind.seen for name, kind in KINDS.items()} | {
    "reversal": "undoes the date before",
    "screened": "set aside",
}
# A smaller share would be shown as 0%.
_LEAST_SHARE = 0.005


# How the columns of a reading's tables are headed and written.
_COLUMNS = {
    "return": ("Return", signed),
    "share": ("Share", "{:.0%}".format),
    "usual_share": ("Usually", "{:.0%}".format),
    "percentile": ("Percentile", "{:.0f}".format),
}


class Line(NamedTuple):
    """A labelled line. Its `figure` comes before its `words`, and a page shows it large."""

    label: str
    words: str
    figure: str = ""

    @property
    def text(self) -> str:
        return f"{self.figure} {self.words}".strip()


def _level(found: Today) -> Line:
    if found.level is None:
        return Line("Level", "")
    changes = {"since the previous close": found.change, "over a month": found.change_month}
    said = [f"{value:+.1f} {words}" for words, value in changes.items() if value is not None]
    return Line("Level", f"({', '.join(said)})" if said else "", f"{found.level:.1f}% a year")


def _asset(name: object, row: pd.Series) -> str:
    return f"{name} {row['share']:.0%} ({signed(row['return'])})"


def _group(name: object, row: pd.Series) -> str:
    said = (
        f"{heading.lower()} {say(row[key])}".removeprefix("return ")
        for key, (heading, say) in _COLUMNS.items()
        if pd.notna(row[key])
    )
    return f"{name}: {', '.join(said)}"


def _weights(found: Today) -> str:
    if not found.weighted:
        return ""
    said = [
        f"Of {found.weights_date}" if found.weights_date else "The same on all dates",
        f"as concentrated as {found.effective_assets:,.1f} equal ones",
    ]
    if unpriced := found.unpriced_weight:
        share = f"{unpriced:.1%}" if unpriced >= 0.001 else "under 0.1%"
        said.append(f"{share} of the weight has no return in the index")
    return "; ".join(said)


def percentile_text(percentile: float) -> str:
    """Rounded down, so that only the highest of all reads as 100."""
    return f"{int(10 * percentile) / 10:.1f}"


def _percentiles(found: Today) -> Line:
    halves = {"the spread": found.percentile, "the market's move": found.market_percentile}
    said = [f"{percentile_text(own)} for {name}" for name, own in halves.items() if own is not None]
    if found.session and found.percentile is not None:
        said.append("in the last bar")
    figure, _, words = ", ".join(said).partition(" ")
    return Line("Percentile", words, figure)


def _overnight(session: SessionSoFar) -> str:
    if session.overnight_return is None or session.overnight_share is None:
        return ""
    share = f"{session.overnight_share:.0%} of the day's variance"
    return f"The market {moved(session.overnight_return)}; {share}, and left out"


def _shared(found: Today) -> str:
    parts = {
        "{:.0%} of the month's variance was the market moving as one": found.comovement,
        "{:.0%} of the date's spread was whole groups moving apart": found.between_share,
    }
    return "; ".join(words.format(share) for words, share in parts.items() if share is not None)


def _with_a_share(assets: pd.DataFrame) -> pd.DataFrame:
    """The leader, and the others whose share is worth showing."""
    known = assets.dropna()
    return known[known["share"] >= min(_LEAST_SHARE, known["share"].max())]


def _leaders(label: str, span: str, assets: pd.DataFrame) -> Line:
    leaders = ", ".join(_asset(*each) for each in _with_a_share(assets).iterrows())
    return Line(label, leaders and f"Shares of the spread {span}, with returns: {leaders}")


def _usual(found: Today) -> list[str]:
    has_usual = found.groups["usual_share"].notna().any()
    return [f"The usual shares are means {found.usual_period}."] if has_usual else []


def _listed(label: str, texts: list[str]) -> list[Line]:
    return [Line(*each) for each in listed(label, texts)]


def _with_text(*lines: Line) -> list[Line]:
    return [line for line in lines if line.text]


def _figure_lines(found: Today) -> list[Line]:
    lines = [_level(found), _percentiles(found), Line("In common", _shared(found))]
    if found.state is not None:
        chance = chance_text(found.probability or 0)
        lines.append(
            Line("State", f"(probability {chance}), compared with earlier years", found.state)
        )
    if found.forecast is not None:
        span = f"{COVERAGE:.0%} range {found.forecast_low:.1f} to {found.forecast_high:.1f}"
        lines.append(Line("Forecast", f"in a month ({span})", f"a level of {found.forecast:.1f}"))
    return lines


def _last_value_lines(found: Today) -> list[Line]:
    """Who made the date, or on intraday data the last bar."""
    groups = [_group(*each) for each in found.groups[:_MOST_GROUPS].iterrows()]
    return [
        _leaders("Assets", "in the last bar" if found.session else "on this date", found.assets),
        *_listed("Groups", groups + _usual(found)),
    ]


def _suspects(checks: Checks) -> str:
    said = (
        f"{'a session' if each['kind'] in WHOLE_SESSIONS else 'a date'} {_KINDS[str(each['kind'])]}"
        if each["return"] is None
        else f"{each['asset']} {each['return']:+.0%} ({_KINDS[str(each['kind'])]})"
        for each in checks.suspects or []
    )
    return some(said, _MOST_NAMES)


def _check_lines(checks: Checks) -> list[Line]:
    if checks.suspects is None or checks.missing is None:
        return []
    return [
        Line("Suspects", _suspects(checks) or "none"),
        Line("Missing", some(checks.missing, _MOST_NAMES) or "none"),
    ]


def date_line(found: Today) -> Line:
    date = day_text(found.date.to_datetime64())
    return Line("Date", f"{date}, {counted(found.n_assets, 'asset')}")


def terminal_lines(found: Today) -> list[Line]:
    """All that `fcix today` prints."""
    session, age = [], counted(found.checks.age_days or 0, "day")
    if so_far := found.session:
        session = [
            _leaders("Session", f"in the {counted(so_far.n_bars, 'bar')} so far", so_far.assets),
            Line("Overnight", _overnight(so_far)),
        ]
    return _with_text(
        *(Line("ALERT", alert) for alert in found.alerts),
        Line("Date", f"{date_line(found).text}; the folder's last date is {age} old"),
        Line("Weights", _weights(found)),
        Line("Verdict", found.verdict),
        *_figure_lines(found),
        *session,
        *_last_value_lines(found),
        *_check_lines(found.checks),
        *_listed("Notes", [*found.notes, NO_WARNING]),
    )


def page_lines(found: Today) -> list[Line]:
    """The `terminal_lines` that a page's heading, verdict and `leading_tables` leave unsaid."""
    bars, age = [], counted(found.checks.age_days or 0, "day")
    if found.session:
        bars = [Line("Overnight", _overnight(found.session)), *_last_value_lines(found)]
    notes = [] if bars else _usual(found)
    if found.groups["percentile"].count():
        notes.append("A group's percentile is that of the spread within it.")
    return _with_text(
        *_figure_lines(found),
        Line("Weights", _weights(found)),
        *bars,
        *_check_lines(found.checks),
        Line("Data", f"The last date was {age} old when this page was made."),
        *_listed("Notes", [*notes, *found.notes, NO_WARNING]),
    )


def date_doubts(checks: Checks) -> list[str]:
    """The date's suspects and missing assets, in sentences. A clean date has none."""
    found = {
        "Suspect on this date": _suspects(checks),
        "Missing on this date": some(checks.missing or [], _MOST_NAMES),
    }
    return [f"{what}: {names}." for what, names in found.items() if names]


def market_move(found: Today) -> float | None:
    """The move that the verdict tells of: the date's, or that since the previous close."""
    return found.session.since_close if found.session else found.market_return


def _leading_table(title: str, frame: pd.DataFrame) -> TextTable:
    columns = {key: own for key, own in _COLUMNS.items() if key in frame and frame[key].count()}

    def cells(row: pd.Series) -> list[str]:
        return ["" if pd.isna(row[key]) else say(row[key]) for key, (_, say) in columns.items()]

    rows = [[str(name), *cells(row)] for name, row in frame.iterrows()]
    header = [title, *(heading for heading, _ in columns.values())]
    return TextTable(header, rows, [True] + [False] * len(columns))


def leading_tables(found: Today, most_groups: int = _MOST_GROUPS) -> dict[str, TextTable]:
    """The `groups` and `assets` that made the date, or the session. Either may be absent."""
    own = found.session or found
    span = f" of the {counted(found.session.n_bars, 'bar')} so far" if found.session else ""
    frames = {"groups": own.groups[:most_groups], "assets": _with_a_share(own.assets)}
    return {
        kind: _leading_table(f"Leading {kind}{span}", frame)
        for kind, frame in frames.items()
        if len(frame)
    }
