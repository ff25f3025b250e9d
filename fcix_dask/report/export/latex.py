"""Tables for a manuscript, with booktabs, and a document that shows them all."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from fcix_dask.folder.sections import SectionTable
from fcix_dask.messages import one_line
from fcix_dask.report.tables import as_text, column_runs

# What TeX would take for markup, or would join into a dash or a quotation mark.
_ESCAPES = {char: f"\\{char}" for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\textquotedbl{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_LIGATURE = re.compile(r"([-,'])(?=\1)")
# Widths in characters. The room is that of a plain article, and the gap lies between columns.
_ROOM, _GAP, _WIDEST_CELL, _NARROWEST_HEADING = 80, 2, 38, 8
# A float cannot break across pages, so its later rows would fall off the paper.
_MOST_LINES, _HEAD_LINES = 48, 4
_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage[margin=20mm]{geometry}
\usepackage{booktabs, graphicx, lmodern}
"""
_FILES_BETWEEN_BREAKS = 12  # LaTeX holds only so many floats that wait for a page.
# What a reader of the rank or restriction tests must know to cite the right column.
_NOTES = {
    "bootstrap_p_value": "The bootstrap p-value is the one to cite. The plain p-value is "
    "asymptotic, and rejects too often if the variance changes over time.",
    "approximate": "It is marked as approximate where theory does not cover it.",
    "bootstrap_LR": "The bootstrap holds the first rows fixed, and so has an LR of its own.",
    "paper_p_value": "The paper p-value is by the test of Ataei et al., which rejects too often.",
}


class _Column(NamedTuple):
    """A column as LaTeX, with its `width` in characters and the `lines` that each cell takes."""

    kind: str
    heading: str
    cells: list[str]
    width: int
    lines: list[int]


class _Panel(NamedTuple):
    source: list[str]
    lines: int


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is. The arrow in our tests' names becomes a real one."""
    text = _LIGATURE.sub(r"\1{}", "".join(_ESCAPES.get(char, char) for char in one_line(text)))
    return text.replace(r" -\textgreater{} ", r" $\rightarrow$ ")


def _number(text: str) -> str:
    """A written number in math mode, which has a true minus sign."""
    text = re.sub(r"e\+?(-?)0*(\d+)$", r" \\times 10^{\1\2}", text)
    return text and "$" + text.replace(",", "{,}").replace("inf", r"\infty") + "$"


def _aligned(column: pd.Series, written: Sequence[str]) -> Sequence[str]:
    """The numbers with equally many decimals, unless their sizes differ too much for that."""
    sizes = column.abs()[np.isfinite(column) & (column != 0)]
    if str(column.name).endswith("p_value"):
        return ["" if pd.isna(p) else "< 0.001" if 0 < p < 0.001 else f"{p:.3f}" for p in column]
    if sizes.empty or sizes.min() < 1e-6 or sizes.max() > 1000 * sizes.min():
        return [
            f"{value:.2e}" if 0 < abs(value) < 1e-4 else text
            for value, text in zip(column, written, strict=True)
        ]
    decimals = max(2, 2 - int(np.floor(np.log10(sizes.median()))), -int(np.log10(sizes.min())) + 2)
    return ["" if pd.isna(value) else f"{value:,.{decimals}f}" for value in column]


def _columns(frame: pd.DataFrame) -> Iterator[_Column]:
    header, rows, is_text = as_text(frame)
    for at, name in enumerate(header):
        written: Sequence[str] = [row[at] for row in rows]
        if at and frame.dtypes.iloc[at - 1].kind == "f":
            written = _aligned(frame.iloc[:, at - 1], written)
        longest, side = max(map(len, written), default=0), "l" if is_text[at] else "r"
        width = min(longest, _WIDEST_CELL)
        words = textwrap.wrap(name, max(width, _NARROWEST_HEADING), break_long_words=False)
        stacked = r"\\".join(map(escaped, words))
        yield _Column(
            kind=side if longest == width else r"p{0.45\linewidth}",
            heading=rf"\shortstack[{side}]{{{stacked}}}" if len(words) > 1 else stacked,
            cells=list(map(escaped if is_text[at] else _number, written)),
            width=max([width, *map(len, words)]) + _GAP,
            lines=[len(textwrap.wrap(each, _WIDEST_CELL)) or 1 for each in written],
        )


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _panels(frame: pd.DataFrame) -> Iterator[_Panel]:
    """The table in pieces that each fit a page. A wide one repeats its labels in each."""
    columns = list(_columns(frame))
    for run in column_runs([each.width for each in columns], _ROOM):
        own = [columns[at] for at in run]
        kinds, headings = "".join(each.kind for each in own), _row(each.heading for each in own)
        rows = list(map(_row, zip(*(each.cells for each in own), strict=True)))
        lines = np.max([each.lines for each in own], axis=0, initial=1)
        pages = (lines.cumsum() - 1) // (_MOST_LINES - _HEAD_LINES)
        for page in np.unique(pages) if rows else [0]:
            body = compress(rows, pages == page)
            source = [rf"\begin{{tabular}}{{{kinds}}}", r"\toprule", headings, r"\midrule", *body]
            height = _HEAD_LINES + int(lines[pages == page].sum())
            yield _Panel([r"\par\smallskip", *source, r"\bottomrule", r"\end{tabular}"], height)


def table_source(label: str, table: SectionTable) -> str:
    """A table to \\input, which needs only booktabs. A long one goes on in further floats."""
    start = [r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
    source = [*start, rf"\caption{{{escaped(table.title)}}}\label{{tab:{label}}}"]
    used = 0
    for panel in _panels(table.frame):
        if used and used + panel.lines > _MOST_LINES:
            source, used = (
                [*source, r"\end{table}", *start, rf"Table~\ref{{tab:{label}}}, continued"],
                0,
            )
        source, used = source + panel.source, used + panel.lines
    return "\n".join([*source, *_note(table.frame), r"\end{table}", ""])


def _note(frame: pd.DataFrame) -> list[str]:
    """The lines under a table that has the p-values of several tests."""
    if "bootstrap_p_value" not in frame:
        return []
    text = " ".join(sentence for column, sentence in _NOTES.items() if column in frame)
    return [rf"\par\smallskip\parbox{{0.85\linewidth}}{{{escaped(text)}}}"]


def _stand_ins(sources: Iterable[str]) -> list[str]:
    """Lines that let pdfLaTeX print the code of a letter that it lacks, where it would stop."""
    letters = sorted({char for text in sources for char in text if not char.isascii()})
    lines = [
        rf"\ifcsname u8:\detokenize{{{char}}}\endcsname\else"
        rf"\DeclareUnicodeCharacter{{{ord(char):04X}}}{{{{[U+{ord(char):04X}]}}}}\fi"
        for char in letters
    ]
    return [r"\ifdefined\DeclareUnicodeCharacter", *lines, r"\fi"] if lines else []


def document_source(inputs: Mapping[str, str], figures: Mapping[str, str]) -> str:
    """A document of all files. By their paths, `inputs` has sources, and `figures` captions."""
    lines = [_PREAMBLE, *_stand_ins(inputs.values()), r"\begin{document}"]
    for number, path in enumerate(inputs, 1):
        lines += [rf"\input{{{path}}}", *[r"\clearpage"] * (number % _FILES_BETWEEN_BREAKS == 0)]
    lines.append(r"\clearpage")
    for path, caption in figures.items():
        lines += [
            r"\begin{figure}[htbp]",
            rf"\centering\includegraphics[scale=0.7]{{{path}}}\caption{{{escaped(caption)}}}",
            r"\end{figure}",
        ]
    return "\n".join([*lines, r"\end{document}", ""])
