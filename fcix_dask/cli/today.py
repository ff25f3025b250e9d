"""The one screen of `fcix today`, in plain text that fits an e-mail."""

import textwrap

import click
import pandas as pd

from fcix_dask.analysis.level_forecast import COVERAGE
from fcix_dask.errors import counted, some
from fcix_dask.messages import one_line
from fcix_dask.readings.known_values import NO_WARNING, chance_text
from fcix_dask.readings.records import Checks, SessionSoFar, Today
from fcix_dask.readings.verdict import moved
from fcix_dask.report.summary import listed
from fcix_dask.returns.suspect_wording import KINDS
from fcix_dask.stamps import day_text

_WIDTH, _LABEL, _MOST_GROUPS, _MOST_NAMES = 80, 11, 3, 5
_KINDS = KINDS | {"reversal": "undoes the date before", "screened": "too large, so left out"}


def _level(found: Today) -> str:
    if found.level is None:
        return ""
    changes = {"since the previous close": found.change, "over a month": found.change_month}
    said = [f"{value:+.1f} {words}" for words, value in changes.items() if value is not None]
    return f"{found.level:.1f}% a year" + (f" ({', '.join(said)})" if said else "")


def _asset(name: object, row: pd.Series) -> str:
    return f"{name} {row['share']:.0%} ({row['return']:+.1%})"


def _group(name: object, row: pd.Series) -> str:
    forms = {
        "return": "{:+.1%}",
        "share": "share {:.0%}",
        "usual_share": "usually {:.0%}",
        "percentile": "percentile {:.0f}",
    }
    said = [form.format(row[key]) for key, form in forms.items() if pd.notna(row[key])]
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


def _percentiles(found: Today) -> str:
    halves = {"the spread": found.percentile, "the market's move": found.market_percentile}
    said = (
        f"{int(10 * own) / 10:.1f} for {name}" for name, own in halves.items() if own is not None
    )
    return ", ".join(said) + (
        ", in the last bar" if found.session and found.percentile is not None else ""
    )


def _overnight(session: SessionSoFar) -> str:
    if session.overnight_return is None or session.overnight_share is None:
        return ""
    share = f"{session.overnight_share:.0%} of the day's variance"
    return f"The market {moved(session.overnight_return)}; {share}, and left out"


def _shared(found: Today) -> str:
    parts = {
        "{:.0%} of the month's variance": found.comovement,
        "{:.0%} of the date's spread, by group": found.between_share,
    }
    return "; ".join(words.format(share) for words, share in parts.items() if share is not None)


def _leaders(label: str, span: str, assets: pd.DataFrame) -> list[tuple[str, str]]:
    leaders = ", ".join(_asset(*each) for each in assets.dropna().iterrows())
    return [(label, f"Shares of the {span}, and returns: {leaders}")] if leaders else []


def _groups(found: Today) -> list[tuple[str, str]]:
    lines = [_group(*each) for each in found.groups[:_MOST_GROUPS].iterrows()]
    if found.groups["usual_share"].notna().any():
        lines.append(f"The usual shares are means {found.usual_period}.")
    return listed("Groups", lines)


def _checks(checks: Checks) -> list[tuple[str, str]]:
    if checks.suspects is None or checks.missing is None:
        return []
    suspects = [
        f"{'the session is' if each['kind'] == 'session' else 'a date'} {_KINDS[str(each['kind'])]}"
        if each["return"] is None
        else f"{each['asset']} {each['return']:+.0%} ({_KINDS[str(each['kind'])]})"
        for each in checks.suspects
    ]
    return [
        ("Suspects", some(suspects, _MOST_NAMES) or "none"),
        ("Missing", some(checks.missing, _MOST_NAMES) or "none"),
    ]


def _rows(found: Today) -> list[tuple[str, str]]:
    rows = [("ALERT", alert) for alert in found.alerts]
    rows += [
        ("Date", f"{day_text(found.date.to_datetime64())}, {counted(found.n_assets, 'asset')}")
    ]
    rows += [("Weights", _weights(found)), ("Verdict", found.verdict), ("Level", _level(found))]
    rows += [("Percentile", _percentiles(found)), ("In common", _shared(found))]
    if found.state is not None:
        chance = chance_text(found.probability or 0)
        rows.append(("State", f"{found.state} (probability {chance})"))
    if found.forecast is not None:
        span = f"{COVERAGE:.0%} range {found.forecast_low:.1f} to {found.forecast_high:.1f}"
        rows.append(("Forecast", f"a level of {found.forecast:.1f} in a month ({span})"))
    if found.session:
        rows += _leaders(
            "Session", f"{counted(found.session.n_bars, 'bar')} so far", found.session.assets
        )
        rows.append(("Overnight", _overnight(found.session)))
    rows += _leaders("Assets", "last bar" if found.session else "date", found.assets)
    rows += _groups(found) + _checks(found.checks)
    rows.append(("Data", f"The last date is {counted(found.checks.age_days or 0, 'day')} old."))
    return rows + listed("Notes", [*found.notes, NO_WARNING])


def show_today(found: Today) -> None:
    for label, text in _rows(found):
        for at, line in enumerate(textwrap.wrap(one_line(text), _WIDTH - _LABEL)):
            click.echo(click.style(("" if at else label).ljust(_LABEL), bold=True) + line)
