"""Names of files that hold a part of one asset's history, such as BTCUSDT-1d-2021-03."""

import re

from fcix_dask.inputs.infer.calendars import month_named

# A year, alone or run together with its month, day or quarter; or the number of a part.
_PERIOD = re.compile(
    r"(19|20)\d\d(\d\d|\d{4}|[qhwm]\d\d?)?|(\d{4}|[qh]\d)(19|20)\d\d|fy\d\d"
    r"|(part|page|chunk)\d+|\(\d+\)",
    re.I,
)
# Beside a period, these belong to it: a month, a day, a quarter, or the length of the bars.
_BESIDE_A_PERIOD = re.compile(r"\d{1,3}|[qh]\d|fy|to|from|\d+(s|m|min|h|d|w|mo)", re.I)
_BETWEEN_WORDS = re.compile(r"([-_ ]+|\.(?=\d)|(?<=[A-Za-z])(?=(?:19|20)\d\d))")


def without_period(stem: str) -> str:
    """The name less the period that it covers. It is empty if the name is nothing else."""
    pieces = ["", *_BETWEEN_WORDS.split(re.sub(r"(?i)(part|page|chunk)[-_ ](?=\d)", r"\1", stem))]
    gaps, words = pieces[::2], pieces[1::2]
    is_period = [bool(_PERIOD.fullmatch(word)) for word in words]
    # MAR and 05 are tickers too, so the first word that is no period always stays.
    ticker = next((at for at, word in enumerate(words) if not is_period[at]), None)
    if ticker and words[ticker].isdecimal() and len(words[ticker]) < 3:
        ticker = next((at for at, word in enumerate(words) if not word.isdecimal()), None)
    for order in (range(1, len(words)), range(len(words) - 2, -1, -1)):
        for at in order:
            if at != ticker and is_period[at - order.step]:
                is_period[at] |= bool(
                    _BESIDE_A_PERIOD.fullmatch(words[at]) or month_named(words[at])
                )
    if not any(is_period):
        return stem
    kept = (gap + word for gap, word, out in zip(gaps, words, is_period, strict=True) if not out)
    return "".join(kept).strip("-_ ")
