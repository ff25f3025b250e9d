"""A message names an option once. Python spells it as a keyword, and the command as a flag.

Messages are composed in many places, workers among them, that cannot know who is asking. So an
option travels inside the text as a token, fenced by characters that Unicode reserves for a
program's own use, and is spelled out where the message is shown.
"""

import json
import re
import shlex
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import Self

_OPEN, _CLOSE = "\ufdd0", "\ufdd1"
_TOKEN = re.compile(f"{_OPEN}([^{_OPEN}{_CLOSE}]*){_CLOSE}")

Value = str | float | bool | list[str] | dict[str, str] | None


def _is_harmless(char: str) -> bool:
    return char.isprintable() or char in (_OPEN, _CLOSE) or unicodedata.category(char) == "Zs"


def _harmless(text: str) -> str:
    """The text with '?' for whatever could command a terminal, or reorder or break a line."""
    if text.isprintable():
        return text
    return "".join(char if _is_harmless(char) else "?" for char in text)


def with_flags(text: str) -> str:
    """The text with its tokens spelled as the command's flags, and nothing else changed."""
    return _fill(text, _flag, lambda flags, _: flags) if _OPEN in text else text


def one_line(text: str) -> str:
    """A line that is safe to show. All text leaves the program through here, so no token does."""
    return _harmless(with_flags(text))


def printable(text: str) -> str:
    """`one_line` for a text of several lines."""
    return "\n".join(map(one_line, text.split("\n")))


def _quoted(word: str) -> str:
    """For a shell. A word that cannot be shown is given by its bytes, so that it still works."""
    if _harmless(word) == word:
        return shlex.quote(word)
    data = word.encode(errors="backslashreplace")
    return "$'" + "".join(chr(b) if bytes([b]).isalnum() else f"\\x{b:02x}" for b in data) + "'"


def _token(*parts: object) -> str:
    return f"{_OPEN}{json.dumps(parts)}{_CLOSE}"


def option(name: str, value: Value = None) -> str:
    """`max_move=3` in Python, `--max-move 3` on the command line. A list repeats the flag."""
    return _token("option", name, value)


def either(shell: str, python: str) -> str:
    """Advice that differs by more than an option's spelling. Both may name options."""
    return _token("either", shell, python)


def command(name: str, folder: str = "") -> str:
    """`fcix analyze out`, or the Python call that does the same."""
    if name == "index":
        return either("fcix index", "build_index")
    results = f"open_results({folder!r})" if folder else "Results"
    return either(f"fcix {name} {folder}".rstrip(), f"{results}.{name}()")


def _flag(name: str, value: Value) -> str:
    flag = "-o" if name == "output" else "--" + name.replace("_", "-")
    if value is None or value is True:
        return flag
    if isinstance(value, dict):
        value = [f"{key}={each}" for key, each in value.items()]
    values = value if isinstance(value, list) else [value]
    return " ".join(f"{flag} {_quoted(str(each))}" for each in values)


def _keyword(name: str, value: Value) -> str:
    return f"`{name}`" if value is None else f"{name}={value!r}"


def _fill(text: str, spell: Callable[[str, Value], str], choose: Callable[[str, str], str]) -> str:
    def filled(match: re.Match[str]) -> str:
        try:
            kind, first, second = json.loads(match[1])
            if kind == "option":
                return spell(first, second)
            return choose(_fill(first, spell, choose), _fill(second, spell, choose))
        except (ValueError, TypeError, AttributeError):
            return match[0]  # A user's text that happens to hold the fences.

    return _TOKEN.sub(filled, text)


class Message(str):
    """The text as Python spells it. `template` still has its tokens."""

    template: str

    def __new__(cls, template: str) -> Self:
        template = template_of(template)
        text = _fill(template, _keyword, lambda _, python: python)
        message = super().__new__(cls, printable(text))
        message.template = template
        return message


def template_of(said: object) -> str:
    """The text of a message, error or warning with its tokens, to quote in another message."""
    if isinstance(said, BaseException) and said.args and isinstance(said.args[0], Message):
        said = said.args[0]
    return said.template if isinstance(said, Message) else str(said)


def for_command(said: object) -> str:
    """A message, error or warning with flags. Stored text is spelled this way too."""
    return printable(template_of(said))


def with_options_renamed(said: object, names: Mapping[str, str]) -> str:
    """For a caller that hands its own options on under other names."""
    return _fill(
        template_of(said), lambda name, value: option(names.get(name, name), value), either
    )


def without_advice_on(said: object, names: Collection[str]) -> str:
    """The message without the later sentences that name one of these options."""
    first, *later = re.split(r"(?<=\.) (?=[A-Z])", template_of(said))
    starts = [option(name).rpartition(",")[0] for name in names]
    return " ".join([first, *(each for each in later if not any(map(each.__contains__, starts)))])
