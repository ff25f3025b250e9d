"""Tables for a manuscript, with booktabs, and a document that shows them all."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from fcix_dask.folder.sections import SectionTable
from fcix_dask.messages import one_line
from fcix_dask.report.tables import as_text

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
# A float cannot break across pages, so its later rows would fall off the paper.
_MOST_FLOATING_ROWS = 30
_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage[landscape, margin=15mm]{geometry}
\usepackage{booktabs, graphicx, lmodern, longtable}
"""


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
        return written
    decimals = max(2, 2 - int(np.floor(np.log10(sizes.median()))), -int(np.log10(sizes.min())) + 2)
    return ["" if pd.isna(value) else f"{value:,.{decimals}f}" for value in column]


def _body(frame: pd.DataFrame) -> list[str]:
    _, rows, is_text = as_text(frame)
    columns: list[Iterable[str]] = []
    for at, written in enumerate(zip(*rows, strict=True)):
        is_real = at and frame.dtypes.iloc[at - 1].kind == "f"
        cells = _aligned(frame.iloc[:, at - 1], written) if is_real else written
        columns.append(map(escaped if is_text[at] else _number, cells))
    return list(map(_row, zip(*columns, strict=True)))


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def table_source(label: str, table: SectionTable) -> str:
    """A table to \\input. It needs booktabs, and longtable if it has many rows."""
    header, rows, is_text = as_text(table.frame)
    columns = "{" + "".join("l" if each else "r" for each in is_text) + "}"
    caption = rf"\caption{{{escaped(table.title)}}}\label{{tab:{label}}}"
    head = [r"\toprule", _row(map(escaped, header)), r"\midrule"]
    if len(rows) > _MOST_FLOATING_ROWS:
        start = [r"\begingroup\small", rf"\begin{{longtable}}{columns}", caption + r" \\"]
        head = [*head, r"\endfirsthead", *head, r"\endhead"]
        end = [r"\end{longtable}", r"\endgroup"]
    else:
        start = [
            r"\begin{table}[htbp]",
            r"\centering\small",
            caption + r"\smallskip",
            rf"\begin{{tabular}}{columns}",
        ]
        end = [r"\end{tabular}", r"\end{table}"]
    return "\n".join([*start, *head, *_body(table.frame), r"\bottomrule", *end, ""])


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
    for path, source in inputs.items():
        # A long table does not float, so it would overtake those that wait for a page.
        lines += [r"\clearpage"] * ("{longtable}" in source) + [rf"\input{{{path}}}"]
    lines.append(r"\clearpage")
    for path, caption in figures.items():
        lines += [
            r"\begin{figure}[htbp]",
            rf"\centering\includegraphics{{{path}}}\caption{{{escaped(caption)}}}",
            r"\end{figure}",
        ]
    return "\n".join([*lines, r"\end{document}", ""])
