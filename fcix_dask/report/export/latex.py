"""Tables for a manuscript, with booktabs, and a document that shows them all."""

import re
import string
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from fcix_dask.folder.sections import SectionTable
from fcix_dask.messages import one_line
from fcix_dask.report.export.layouts import LAYOUTS, Column
from fcix_dask.report.tables import file_stem

# What TeX would take for markup, or would join into a dash or a quotation mark.
_ESCAPES = {char: f"\\{char}" for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",  # LaTeX's default encoding has this mark only in its typewriter font.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_LIGATURE = re.compile(r"([-,'])(?=\1)")
# The commands behind letters that LaTeX's default encoding, OT1, lacks. It would stop at them.
_BEYOND_OT1 = {
    "Ð": "DH", "ð": "dh", "Đ": "DJ", "đ": "dj", "Ŋ": "NG", "ŋ": "ng", "Þ": "TH", "þ": "th",
    "«": "guillemetleft", "»": "guillemetright", "„": "quotedblbase",
    "\N{SINGLE LOW-9 QUOTATION MARK}": "quotesinglbase",
    "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}": "guilsinglleft",
    "\N{SINGLE RIGHT-POINTING ANGLE QUOTATION MARK}": "guilsinglright",
}  # fmt: skip
_WITH_OGONEK = "ĄąĘęĮįŲųǪǫ"
# Widths in digits. The room is that of a plain article, and the gap lies between columns.
_ROOM, _GAP, _NARROWEST_TEXT, _WIDEST_HEADING = 79, 1.5, 12, 14
# A float cannot break across pages, so its later rows would fall off the paper.
_MOST_LINES, _HEAD_LINES = 50, 7
_ROUNDING = 1e-12
_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage[margin=25mm]{geometry}
\usepackage{booktabs, graphicx, lmodern}
"""


class _Row(NamedTuple):
    """A row as LaTeX, and the `lines` that it takes."""

    source: str
    lines: int


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is. The arrow in our tests' names becomes a real one."""
    text = _LIGATURE.sub(r"\1{}", "".join(_ESCAPES.get(char, char) for char in one_line(text)))
    return text.replace(r" -\textgreater{} ", r" $\rightarrow$ ")


def _decimals(size: float) -> int:
    """The decimals that show three digits of a number of this size."""
    return max(0, 2 - int(np.floor(np.log10(size)))) if 0 < size < np.inf else 0


def _written(value: object, style: str, largest: float) -> str:
    """A cell as plain text. `largest` is the largest size in its column and panel."""
    if pd.isna(value):
        return ""
    if style == "text":
        return str(value).removesuffix(" 00:00:00")
    number = float(str(value))
    if style == "sign":
        return "+" if number > 0 else "-"
    if style == "p":
        return "<0.001" if number < 0.001 else f"{number:.3f}"
    if style == "percent":
        return f"{100 * number:z.2f}"
    if style == "each" and abs(number) <= _ROUNDING * largest:
        return "0"
    if style in ("even", "each"):
        style = f",.{_decimals(abs(number) if style == 'each' else largest)}f"
    return f"{number:z{style}}"


def _cells(column: pd.Series, style: str) -> list[str]:
    """The column as plain text. The first level of its index names the panels."""
    sizes = pd.to_numeric(column, errors="coerce").astype(float).abs().replace(np.inf, np.nan)
    largest = sizes.groupby(level=0).transform("max")
    return [_written(value, style, size) for value, size in zip(column, largest, strict=True)]


def _math(number: str) -> str:
    """A written number in math mode, which has a true minus sign."""
    number = number.replace(",", "{,}").replace("<", "{<}").replace("inf", r"\infty")
    return number and f"${number}$"


def _heading_lines(column: Column) -> list[str]:
    return textwrap.wrap(
        column.heading, _WIDEST_HEADING, break_long_words=False, break_on_hyphens=False
    ) or [""]


def _width(column: Column, cells: Sequence[str]) -> int:
    headings = (re.sub(r"[$\\]", "", line) for line in _heading_lines(column))
    return max(map(len, [*cells, *headings]))


def _head(columns: Sequence[Column]) -> list[str]:
    """The lines from the start of the tabular to the rule under its headings."""
    sides = ["l" if column.style == "text" else "r" for column in columns]
    groups, rules, first = [], [], 1
    for group, members in groupby(column.group for column in columns):
        count = len(list(members))
        groups.append(rf"\multicolumn{{{count}}}{{c}}{{{group}}}" if group else " & " * (count - 1))
        rules += [rf"\cmidrule(l){{{first}-{first + count - 1}}}"] if group else []
        first += count
    headings = [
        rf"\shortstack[{side}]{{" + r"\\".join(lines) + "}" if lines[1:] else lines[0]
        for side, lines in zip(sides, map(_heading_lines, columns), strict=True)
    ]
    return [
        rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{''.join(sides)}@{{}}}}",
        r"\toprule",
        *([" & ".join(groups) + r" \\", "".join(rules)] if rules else []),
        " & ".join(headings) + r" \\",
        r"\midrule",
    ]


def _rows(frame: pd.DataFrame, columns: Sequence[Column], has_symbols: bool) -> list[_Row]:
    """The rows of a frame whose first column has the labels. The widest text wraps if it must."""
    texts = [_cells(frame.iloc[:, at], column.style) for at, column in enumerate(columns)]
    widths = list(map(_width, columns, texts))
    of_text = [at for at, column in enumerate(columns) if column.style == "text"]
    widest = max(of_text, key=widths.__getitem__)
    room = max(_NARROWEST_TEXT, int(_ROOM - sum(widths) + widths[widest] - _GAP * len(widths)))
    rows = []
    for plain in zip(*texts, strict=True):
        cells = [escaped(text) if at in of_text else _math(text) for at, text in enumerate(plain)]
        cells[0] = plain[0] if has_symbols else cells[0]
        if widths[widest] > room:
            box = rf"\parbox[t]{{\dimexpr\linewidth*{room}/{_ROOM}}}"
            cells[widest] = rf"{box}{{\raggedright\hangindent1em {cells[widest]}\strut}}"
        lines = len(textwrap.wrap(plain[widest], room - 2)) if widths[widest] > room else 1
        rows.append(_Row(" & ".join(cells) + r" \\", lines))
    return rows


def _floats(panels: Sequence[str], rows: Sequence[_Row], width: int, room: int) -> list[list[str]]:
    """The rows under their panels' headings, in bodies of at most `room` lines."""
    letters = dict(zip(dict.fromkeys(panels), string.ascii_uppercase, strict=False))
    bodies: list[list[str]] = [[]]
    heights = pd.Series([row.lines for row in rows]).groupby(list(panels)).sum()
    used, current = 0, ""
    for panel, row in zip(panels, rows, strict=True):
        # A panel begins a new float unless all of it fits in this one.
        needed = row.lines if panel == current else heights[panel] + 2
        if used and used + needed > room:
            bodies.append([])
            used, current = 0, ""
        if panel != current:
            title = rf"\emph{{Panel {letters[panel]}: {escaped(panel)}}}"
            bodies[-1] += [r"\addlinespace"] if used else []
            bodies[-1].append(rf"\multicolumn{{{width}}}{{@{{}}l}}{{{title}}} \\")
            used, current = used + 2, panel
        bodies[-1].append(row.source)
        used += row.lines
    return bodies


def _borrowed_letters(text: str) -> Iterator[str]:
    """Lines that take this text's letters from the encoding T1, where the document's lacks them."""
    if not set(text).isdisjoint(_WITH_OGONEK):
        yield r"\ProvideTextCommandDefault{\k}{\UseTextAccent{T1}{\k}}"
    for name in (name for letter, name in _BEYOND_OT1.items() if letter in text):
        yield rf"\ProvideTextCommandDefault{{\{name}}}{{\UseTextSymbol{{T1}}{{\{name}}}}}"


def table_source(name: str, table: SectionTable) -> str:
    """A table to \\input, which needs only booktabs. A long one goes on in further floats."""
    layout, label = LAYOUTS[name], f"tab:{file_stem(name)}"
    frame = layout.arrange(table.frame)
    frame = frame if frame.index.nlevels > 1 else pd.concat({"": frame})
    filled = frame.columns[frame.notna().any()]
    shown = {key: column for key, column in layout.columns.items() if key in filled}
    columns = [Column(layout.labels, "text"), *shown.values()]
    frame = frame[list(shown)]
    frame.insert(0, "", frame.index.get_level_values(1))
    rows, note = _rows(frame, columns, layout.has_symbols), escaped(table.note)
    room = _MOST_LINES - _HEAD_LINES - len(note) // _ROOM
    bodies = _floats(list(frame.index.get_level_values(0)), rows, len(columns), room)
    caption = rf"\caption{{{escaped(layout.caption)}}}\label{{{label}}}"
    lines = []
    for body in bodies:
        lines += [
            r"\begin{table}[htbp]",
            caption if body is bodies[0] else r"\centerline{\tablename~\thetable, continued}",
            r"\smallskip\footnotesize\setlength{\tabcolsep}{3pt}",
            *_head(columns),
            *body,
            r"\bottomrule",
            r"\end{tabular*}",
            *([rf"\par\smallskip\emph{{Notes:}} {note}"] if note and body is bodies[-1] else []),
            r"\end{table}",
        ]
    return with_its_letters("\n".join(lines))


def with_its_letters(source: str) -> str:
    """A file's source, after what a plain article needs to print its letters."""
    return "\n".join([*_borrowed_letters(source), source, ""])


def _stand_ins(sources: Iterable[str]) -> list[str]:
    """Lines that let pdfLaTeX print the code of a letter that it lacks, where it would stop."""
    letters = sorted({char for text in sources for char in text if not char.isascii()})
    lines = [
        rf"\ifcsname u8:\detokenize{{{char}}}\endcsname\else"
        rf"\DeclareUnicodeCharacter{{{ord(char):04X}}}{{{{[U+{ord(char):04X}]}}}}\fi"
        for char in letters
    ]
    return [r"\ifdefined\DeclareUnicodeCharacter", *lines, r"\fi"] if lines else []


def document_source(parts: Mapping[str, Mapping[str, str]], figures: Mapping[str, str]) -> str:
    """A document of all files. Each part has its sources by path, and `figures` has captions."""
    sources = [source for inputs in parts.values() for source in inputs.values()]
    lines = [_PREAMBLE, *_stand_ins(sources), r"\begin{document}"]
    for title, inputs in parts.items():
        if inputs:
            lines += [rf"\section*{{{title}}}\suppressfloats[t]"]
            lines += [*(rf"\input{{{path}}}" for path in inputs), r"\clearpage"]
    for path, caption in figures.items():
        lines += [
            r"\begin{figure}[htbp]",
            rf"\centering\includegraphics[scale=0.67]{{{path}}}\caption{{{escaped(caption)}}}",
            r"\end{figure}",
        ]
    return "\n".join([*lines, r"\end{document}", ""])
