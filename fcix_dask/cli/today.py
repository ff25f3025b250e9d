"""The one screen of `fcix today`, in plain text that fits an e-mail."""

import textwrap

import click
import pandas as pd

from fcix_dask.analysis.level_forecast import COVERAGE
from fcix_dask.errors import counted, some
from fcix_dask.messages import one_line
from fcix_dask.report.summary import listed
from fcix_dask.report.today import Checks, Today
from fcix_dask.stamps import day_text
from fcix_dask.study.known_values import NO_WARNING, chance_text

_WIDTH, _LABEL, _MOST_GROUPS, _MOST_NAMES = 80, 11, 3, 5
_KINDS = {
    "split": "like a split",
    "reversal": "undoes the date before",
    "screened": "too large, so left out",
}


def _level(found: Today) -> str:
    if found.level is None:
        return ""
    changes = {"since the previous close": found.change, "over a month": found.change_month}
    said = [f"{value:+.1f} {words}" for words, value in changes.items() if value is not None]
    return f"{found.level:.1f}% a year" + (f" ({', '.join(said)})" if said else "")


def _asset(name: object, row: pd.Series) -> str:
    return f"{name} {row['share']:.0%} (return {row['return']:+.1%})"


def _group(name: object, row: pd.Series) -> str:
    forms = {
        "share": "{:.0%} of the date",
        "usual_share": "usually {:.0%}",
        "percentile": "own percentile {:.0f}",
    }
    said = [form.format(row[key]) for key, form in forms.items() if pd.notna(row[key])]
    return f"{name}: {', '.join(said)}"


def _checks(checks: Checks) -> list[tuple[str, str]]:
    if checks.suspects is None or checks.missing is None:
        return []
    suspects = [
        "the session is outside the usual hours"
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
    rows += [("Verdict", found.verdict), ("Level", _level(found))]
    if found.percentile is not None:
        rows.append(("Percentile", f"{int(10 * found.percentile) / 10:.1f}"))
    if found.state is not None:
        chance = chance_text(found.probability or 0)
        rows.append(("State", f"{found.state} (probability {chance})"))
    if found.forecast is not None:
        span = f"{COVERAGE:.0%} range {found.forecast_low:.1f} to {found.forecast_high:.1f}"
        rows.append(("Forecast", f"a level of {found.forecast:.1f} in a month ({span})"))
    if len(found.assets):
        leaders = ", ".join(_asset(*each) for each in found.assets.iterrows())
        rows.append(("Assets", f"Shares of the date: {leaders}"))
    rows += listed("Groups", [_group(*each) for each in found.groups[:_MOST_GROUPS].iterrows()])
    rows += _checks(found.checks)
    rows.append(("Data", f"The last date is {counted(found.checks.age_days or 0, 'day')} old."))
    return rows + listed("Notes", [*found.notes, NO_WARNING])


def show_today(found: Today) -> None:
    for label, text in _rows(found):
        for at, line in enumerate(textwrap.wrap(one_line(text), _WIDTH - _LABEL)):
            click.echo(click.style(("" if at else label).ljust(_LABEL), bold=True) + line)
