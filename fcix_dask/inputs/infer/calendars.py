"""The names of months in many languages, and the years of other calendars than the Western one."""

# ruff: noqa: RUF001
import re
import unicodedata
from collections.abc import Sequence

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "jänner feber mrz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januari februari mrt april maj juni juli augusti september oktober november december",
    "januar februar marts april maj juni juli august september oktober november desember",
    "januari februari maret april mei juni juli agustus september oktober november desember",
    "styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik listopad "
    "grudzień",
    "stycznia lutego marca kwietnia maja czerwca lipca sierpnia września października listopada "
    "grudnia",
    "ocak şubat mart nisan mayıs haziran temmuz ağustos eylül ekim kasım aralık",
    "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь",
    "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
)
_SHORTEST_NAME = 3

TAIWAN_YEAR_0 = 1911
# Thailand's year 2564 is 2021.
BUDDHIST_YEARS, BUDDHIST_LEAD = range(2443, 2700), 543
# Japan's eras, by their initials too, and Taiwan's.
_YEAR_0 = {"s": 1925, "昭和": 1925, "h": 1988, "平成": 1988, "r": 2018, "令和": 2018}
_YEAR_0["民國"] = TAIWAN_YEAR_0
_ERA = re.compile(rf"^({'|'.join(_YEAR_0)})(\d{{1,3}}|元)(?=[-/.年])")


def _plain(word: str) -> str:
    letters = unicodedata.normalize("NFKD", word.lower().replace("ı", "i"))
    return "".join(letter for letter in letters if letter.isalpha())


def _abbreviations() -> dict[str, int]:
    """Every beginning of a month's name that is no other month's, in any of the languages."""
    months: dict[str, set[int]] = {}
    for names in _MONTH_NAMES:
        for number, name in enumerate(map(_plain, names.split()), start=1):
            for length in range(_SHORTEST_NAME, len(name) + 1):
                months.setdefault(name[:length], set()).add(number)
    return {start: numbers.pop() for start, numbers in months.items() if len(numbers) == 1}


_MONTHS = _abbreviations()


def month_named(word: str) -> int | None:
    return _MONTHS.get(_plain(word))


def month_number(text: str) -> int | None:
    """The month of a cell that holds its number or its name."""
    if re.fullmatch(r"[0-9]{1,2}", text):
        return int(text)
    return month_named(text) if text.rstrip(".").isalpha() else None


def in_western_form(text: str) -> str:
    """'2021-3-15' for 2021年3月15日, 2021년 3월 15일 or Japan's r3.3.15, given in lower case."""
    if era := _ERA.match(text):
        year = _YEAR_0[era[1]] + int(era[2].replace("元", "1"))
        text = f"{year}{text[era.end() :]}"
    if text.isascii():
        return text
    text = unicodedata.normalize("NFC", text)
    return re.sub(r" ?[年月년월] ?(?=\d)", "-", text).rstrip("月日월일")


def is_taiwanese(headings: Sequence[str]) -> bool:
    """Whether a header has words in the script and usage of Taiwan's exchanges."""
    return bool(re.search("收盤|開盤|證券代號", "".join(headings[:40])))
