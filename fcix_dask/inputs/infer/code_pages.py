"""Text that is not Unicode: decode it, and notice when the code page was the wrong one."""

import codecs
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

from fcix_dask.errors import Diagnostics, some
from fcix_dask.messages import option

CODE_PAGES = ("cp932", "gbk", "cp949", "big5", "cp1251")
_SIGNS = "\u201aƒ„†‡\u02c6‰\u2039\u203a•\u02dc¡¢¤¥¦§¨ª«»¬¯±²³µ¶\xb8¹¼½¾¿\xd7÷"
# Some of the bytes can be UTF-8 by chance, which sets another script beside Latin letters.
_MIXED = "[\xc0-\xff][\u0370-\u1dff\u3000-\uffff]|[\u0370-\u1dff\u3000-\uffff][\xc0-\xff]"
_HIGH = "[\x80-\xffŒœŠšŽžŸ€…\u2018\u2019“”\u2013—™]"


def decode(data: bytes, encoding: str | None) -> str:
    """Bytes that are not UTF-8 are taken for Windows-1252, unless a code page was named.

    They are taken one by one, or a single stray byte would respell the tickers of a whole piece.
    """
    try:
        return data.decode("utf-8", "strict" if encoding else "fcix-windows")
    except UnicodeDecodeError:
        return data.decode(encoding or "utf-8", errors="replace")


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("fcix-windows", _as_windows)


def label_text(label: object, encoding: str | None = None) -> str:
    """A label as text. HDF5, NetCDF and SAS give theirs as bytes, padded to one length."""
    return decode(label, encoding).rstrip("\0 ") if isinstance(label, bytes) else str(label)


def looks_garbled(name: str) -> bool:
    """Whether this is what another code page gives when it is read as Windows-1252."""
    if name.isascii() or "\ufffd" in name:
        return not name.isascii()
    if re.search("[\u3040-\ud7a3]{2}", name):
        return False
    name = re.sub("«(.*)»", r"\1", name)
    is_word = name.isalpha() and name.istitle() and re.search("[a-z]", name)
    n_high = 0 if is_word else len(re.findall(_HIGH, name))
    return bool(re.search(f"[{_SIGNS}]|{_HIGH}{{3}}|{_MIXED}", name)) or n_high >= max(
        2, len(name) / 2
    )


def other_readings(data: bytes) -> Iterator[tuple[str, str]]:
    """Each common code page that fits the bytes, and the text that it makes of them."""
    for page in CODE_PAGES:
        with suppress(UnicodeDecodeError):
            yield page, data.decode(page)


def encoding_remedy() -> str:
    return (
        f"Name the code page with {option('encoding')}: cp932 for Japanese, gbk or big5 for "
        "Chinese, cp949 for Korean, cp1251 for Cyrillic. Or save the file as UTF-8."
    )


def warn_if_garbled(names: Iterable[str], encoding: str | None, diagnostics: Diagnostics) -> None:
    garbled = [name for name in names if ("\ufffd" in name if encoding else looks_garbled(name))]
    if garbled:
        diagnostics.warn(f"Some tickers look garbled: {some(garbled, 3)}. {encoding_remedy()}")
