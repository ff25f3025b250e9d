"""The reading of a date in labelled lines and two tables, for the terminal, note and page."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from fcix_dask.analysis.level_forecast import COVERAGE
from fcix_dask.errors import counted
from fcix_dask.readings.known_values import NO_WARNING, subject_of
from fcix_dask.readings.records import Today
from fcix_dask.readings.verdict import moved
from fcix_dask.report.doubts import all_clear, date_doubts
from fcix_dask.report.portfolio_lines import (
    active_parts,
    comparison,
    contributors,
    direction,
    largest_parts,
    lead_over_benchmark,
    market_move,
)
from fcix_dask.report.summary import listed
from fcix_dask.report.tables import TextTable, basis_points, signed
from fcix_dask.stamps import day_text

_MOST_GROUPS, _MOST_HOLDINGS = 3, 5
# With longer names, the overview of several folders is wider than 80 columns.
_LONGEST_NAME = 12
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
    date = f"Holdings of {found.weights_date}" if found.weights_date else "The same on all dates"
    return f"{date}; as concentrated as {found.effective_assets:,.1f} equal ones"


def how_unusual(found: Today) -> float | None:
    """The higher of the two percentiles by which the verdict goes."""
    own = found.session or found
    return max(
        (each for each in (own.percentile, own.market_percentile) if each is not None), default=None
    )


def percentile_text(percentile: float) -> str:
    """Rounded down, so that only the highest of all reads as 100."""
    return f"{int(10 * percentile) / 10:.1f}"


def _percentiles(found: Today) -> Line:
    halves = {"the spread": found.percentile, "the move": found.market_percentile}
    said = [f"{percentile_text(own)} for {name}" for name, own in halves.items() if own is not None]
    if found.session and found.percentile is not None:
        said.append("in the last bar")
    figure, _, words = ", ".join(said).partition(" ")
    return Line("Percentile", words, figure)


def _overnight(found: Today) -> str:
    if (
        (session := found.session) is None
        or session.overnight_return is None
        or session.overnight_share is None
    ):
        return ""
    share = f"{session.overnight_share:.0%} of the day's variance"
    subject = subject_of(found.weighted).capitalize()
    return f"{subject} {moved(session.overnight_return)}; {share}, and left out"


def _shared(found: Today) -> str:
    parts = {
        "{:.0%} of the month's variance was the assets moving as one": found.comovement,
        "{:.0%} of the date's spread was whole groups moving apart": found.between_share,
    }
    return "; ".join(words.format(share) for words, share in parts.items() if share is not None)


def _with_a_share(assets: pd.DataFrame) -> pd.DataFrame:
    """The leader, and the others whose share is worth showing."""
    known = assets.dropna(subset=["share", "return"])
    return known[known["share"] >= min(_LEAST_SHARE, known["share"].max())]


def _leaders(label: str, span: str, assets: pd.DataFrame) -> Line:
    leaders = ", ".join(_asset(*each) for each in _with_a_share(assets).iterrows())
    return Line(label, leaders and f"Shares of the spread {span}, with returns: {leaders}")


def _listed(label: str, texts: list[str]) -> list[Line]:
    return [Line(*each) for each in listed(label, texts)]


def _with_text(*lines: Line) -> list[Line]:
    return [line for line in lines if line.text]


def _figure_lines(found: Today) -> list[Line]:
    state = (
        Line("State", "among the last five years' levels", found.state)
        if found.state
        else Line("", "")
    )
    return [_level(found), _percentiles(found), Line("In common", _shared(found)), state]


def _last_value_lines(found: Today) -> list[Line]:
    """Who made the spread of the date, or on intraday data of the last bar."""
    groups = [_group(*each) for each in _with_assets(found.groups)[:_MOST_GROUPS].iterrows()]
    return [
        _leaders("Assets", "in the last bar" if found.session else "on this date", found.assets),
        *_listed("Groups", groups),
    ]


def _with_assets(groups: pd.DataFrame) -> pd.DataFrame:
    """The groups with a return or a share. Cash, and those of a benchmark alone, have neither."""
    return groups[groups["return"].notna() | groups["share"].notna()]


def _contribution_lines(found: Today, top: int) -> list[Line]:
    labels, sign = {-1: "Cost most", 1: "Added most"}, direction(found)
    return [Line(labels[way], contributors(found, way, top)) for way in (sign, -sign)]


def date_line(found: Today) -> Line:
    date, age = day_text(found.date.to_datetime64()), found.checks.age_days or 0
    old = f"; the folder's last date is {counted(age, 'day')} old" * (age > 1)
    return Line("Date", f"{date}, {counted(found.n_assets, 'asset')}{old}")


def terminal_lines(found: Today, top: int) -> list[Line]:
    """All that `fcix today` prints of one folder, with its `top` contributions each way."""
    session = []
    if so_far := found.session:
        session = [
            _leaders("Session", f"in the {counted(so_far.n_bars, 'bar')} so far", so_far.assets),
            Line("Overnight", _overnight(found)),
        ]
    return _with_text(
        *(Line("ALERT", alert) for alert in found.alerts),
        date_line(found),
        *(Line("CHECK", doubt) for doubt in date_doubts(found.checks)),
        Line("Verdict", found.verdict),
        *_contribution_lines(found, top),
        *_listed("Benchmark", [comparison(found), *active_parts(found)]),
        Line("Data", all_clear(found.checks)),
        Line("Weights", _weights(found)),
        *_figure_lines(found),
        *session,
        *_last_value_lines(found),
        *_listed("Notes", list(found.notes)),
    )


def note_lines(found: Today) -> list[Line]:
    """The `terminal_lines` that a page's heading, verdict and tables leave unsaid."""
    bars = (
        [Line("Overnight", _overnight(found)), *_last_value_lines(found)] if found.session else []
    )
    return _with_text(
        *_figure_lines(found),
        Line("Weights", _weights(found)),
        *bars,
        *_listed("Notes", list(found.notes)),
    )


def page_lines(found: Today) -> list[Line]:
    """The `note_lines`, with the forecast and the explanations that a report has room for."""
    forecast, notes, age = Line("", ""), [], counted(found.checks.age_days or 0, "day")
    if found.forecast is not None:
        span = f"{COVERAGE:.0%} range {found.forecast_low:.1f} to {found.forecast_high:.1f}"
        forecast = Line("Forecast", f"in a month ({span})", f"a level of {found.forecast:.1f}")
    if found.groups["usual_share"].count():
        notes.append(f"The usual shares are means {found.usual_period}.")
    if found.groups["percentile"].count():
        notes.append("A group's percentile is that of the spread within it.")
    data = f"{all_clear(found.checks)} The last date was {age} old when this page was made."
    return _with_text(
        *_contribution_lines(found, _MOST_HOLDINGS if found.weighted else 0),
        *note_lines(replace(found, notes=())),
        forecast,
        Line("Data", data),
        *_listed("Notes", [*notes, *found.notes, NO_WARNING]),
    )


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}."


def overview(readings: Sequence[tuple[str, Today]]) -> TextTable:
    """A row for each of several folders, by its name. Columns that would be empty are left out."""

    def cells(name: str, found: Today) -> dict[str, str]:
        move, lead, rank = market_move(found), lead_over_benchmark(found), how_unusual(found)
        leader = largest_parts(found, direction(found))["contribution"][:1]
        return {
            "Folder": name,
            "Return": "" if move is None else signed(move),
            "Ahead, bp": "" if lead is None else basis_points(lead),
            "Percentile": "" if rank is None else str(int(rank)),
            "State": found.state or "",
            "Most from": "".join(
                f"{_shortened(str(name))} {basis_points(part)} bp" for name, part in leader.items()
            ),
            "Data": "CHECK" if doubts_among(found, readings) else "ok",
        }

    table = pd.DataFrame([cells(*each) for each in readings])
    table = table.loc[:, (table != "").any()]
    is_text = [name not in ("Return", "Ahead, bp", "Percentile") for name in table]
    return TextTable(list(table), table.to_numpy().tolist(), is_text)


def latest_day(readings: Sequence[tuple[str, Today]]) -> str:
    return f"{max(found.date for _, found in readings):%Y-%m-%d}"


def doubts_among(found: Today, readings: Sequence[tuple[str, Today]]) -> list[str]:
    """The doubts about one of several readings, which may be older than the others."""
    day = f"{found.date:%Y-%m-%d}"
    is_older = day < latest_day(readings)
    return [f"This reading is of {day}."] * is_older + date_doubts(found.checks)


def _leading_table(title: str, frame: pd.DataFrame) -> TextTable:
    columns = {key: own for key, own in _COLUMNS.items() if key in frame and frame[key].count()}

    def cells(row: pd.Series) -> list[str]:
        return ["" if pd.isna(row[key]) else say(row[key]) for key, (_, say) in columns.items()]

    rows = [[str(name), *cells(row)] for name, row in frame.iterrows()]
    header = [title, *(heading for heading, _ in columns.values())]
    return TextTable(header, rows, [True] + [False] * len(columns))


def leading_tables(found: Today) -> dict[str, TextTable]:
    """The `groups` and `assets` that made the date, or the session. Either may be absent."""
    own = found.session or found
    span = f" of the {counted(found.session.n_bars, 'bar')} so far" if found.session else ""
    frames = {
        "groups": _with_assets(own.groups)[:_MOST_GROUPS],
        "assets": _with_a_share(own.assets),
    }
    return {
        kind: _leading_table(f"Leading {kind}{span}", frame)
        for kind, frame in frames.items()
        if len(frame)
    }
